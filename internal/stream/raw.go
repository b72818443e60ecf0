package stream

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/varint"
)

// A Raw is one message of the RAW stream.
type Raw struct {
	Position uint64
	Received time.Time
	Subject  string
	// Size is what the message takes of the stream.
	Size int
	// Sections is the content of a message from Annal itself.
	Sections []Section
	// Otherwise the message is what a producer published: JSON, if all is well,
	// for the tenant that its subject named. Neither has been checked.
	Tenant  string
	Payload []byte
}

func rawSubjects(partition int) string { return fmt.Sprintf("annal.raw.%d.>", partition) }

func batchSubject(partition int) string { return fmt.Sprintf("annal.raw.%d.batch", partition) }

// A Place is a section of a message in RAW. A producer's own message is one section.
type Place struct {
	Position uint64
	Index    int
}

// Before reports whether p comes before other.
func (p Place) Before(other Place) bool {
	return p.Position < other.Position || p.Position == other.Position && p.Index < other.Index
}

// messageOverhead is about what NATS stores for a message beside its content.
const messageOverhead = 100

func readRaw(position uint64, received time.Time, subject string, data []byte) (*Raw, error) {
	raw := &Raw{Position: position, Received: received, Subject: subject, Size: len(data) + messageOverhead}
	if _, tenant, direct := strings.Cut(subject, ".direct."); direct {
		raw.Tenant, raw.Payload = tenant, data
		return raw, nil
	}
	sections, err := readSections(data)
	switch {
	case errors.Is(err, varint.ErrMalformed):
		raw.Payload = data // it becomes a reject of no tenant
	case err != nil:
		return nil, fmt.Errorf("message %d of %s: %w", position, RawName, err)
	default:
		raw.Sections = sections
	}
	return raw, nil
}

// A RawReader reads one partition of RAW in order.
type RawReader struct{ *follower }

// ReadRaw reads the messages after a position.
func (b *Streams) ReadRaw(ctx context.Context, partition int, after uint64) (*RawReader, error) {
	f, err := b.follow(ctx, RawName, rawSubjects(partition), after+1)
	return &RawReader{f}, err
}

// Next returns the next message, or nil if none came within wait.
func (r *RawReader) Next(ctx context.Context, wait time.Duration) (*Raw, error) {
	msg, meta, err := r.next(ctx, wait)
	if msg == nil {
		return nil, err
	}
	return readRaw(meta.Sequence.Stream, meta.Timestamp, msg.Subject(), msg.Data())
}

// FetchRaw reads a message again.
func (b *Streams) FetchRaw(ctx context.Context, position uint64) (*Raw, error) {
	msg, err := b.raw.GetMsg(ctx, position)
	if err != nil {
		return nil, fmt.Errorf("fetching message %d of %s: %w", position, RawName, err)
	}
	return readRaw(position, msg.Time, msg.Subject, msg.Data)
}

// PurgeRaw removes a partition's messages up to and including a position. subjects
// are theirs, or nil if they are not known.
func (b *Streams) PurgeRaw(ctx context.Context, partition int, through uint64, subjects []string) error {
	state, err := b.State(ctx, RawName)
	if err != nil {
		return err
	}
	// For a wildcard the server decrypts the whole backlog, and for a plain subject only what it removes.
	const bytesPerPurge = 512 << 10 // what it decrypts in the time of one purge
	if subjects == nil || len(subjects) > 1 && uint64(len(subjects))*bytesPerPurge > state.Bytes {
		subjects = []string{rawSubjects(partition)}
	}
	for _, subject := range subjects {
		if err := b.raw.Purge(ctx, jetstream.WithPurgeSubject(subject), jetstream.WithPurgeSequence(through+1)); err != nil {
			return err
		}
	}
	return nil
}

// DeleteRaw removes one message, unless it has gone already.
func (b *Streams) DeleteRaw(ctx context.Context, position uint64) error {
	return deleteMessage(ctx, b.raw, position)
}

func deleteMessage(ctx context.Context, from jetstream.Stream, position uint64) error {
	err := from.DeleteMsg(ctx, position)
	if err == nil {
		return nil
	}
	if _, lookUp := from.GetMsg(ctx, position); errors.Is(lookUp, jetstream.ErrMsgNotFound) {
		return nil
	}
	return err
}
