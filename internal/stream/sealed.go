package stream

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/stream/kv"
)

// A batch that is larger than a message is sent in parts. Its last part commits
// it, and readers drop a batch whose last part never came.
const (
	partHeader = "Annal-Part" // "2/3"
	// baseHeader is the position at which the last complete snapshot starts, or
	// "here" on a snapshot of one part.
	baseHeader = "Annal-Base"
)

// ErrLostRace reports that another enricher has written to the partition.
var ErrLostRace = errors.New("another enricher has written to the partition")

func sealedSubject(partition int) string { return "annal.sealed." + strconv.Itoa(partition) }

// A SealedWriter appends to one partition of SEALED, for as long as nobody else does.
type SealedWriter struct {
	streams   *Streams
	partition int
	// End is the position of the partition's last message, and Base that of its
	// last snapshot. Both are zero in a new partition.
	End, Base uint64
	data      []byte
}

// WriteSealed finds the end of a partition.
func (b *Streams) WriteSealed(ctx context.Context, partition int) (*SealedWriter, error) {
	w := &SealedWriter{streams: b, partition: partition}
	last, err := b.last(ctx, SealedName, sealedSubject(partition))
	if err != nil || last == nil {
		return w, err
	}
	w.End, w.Base = last.Sequence, last.Sequence
	if base := last.Header.Get(baseHeader); base != "here" {
		if w.Base, err = strconv.ParseUint(base, 10, 64); err != nil {
			return nil, errForged
		}
	}
	return w, nil
}

// Append commits a batch, provided that the partition still ends where this
// writer last saw it. That compare-and-set is what keeps a chain from forking.
// It returns the bytes written. After any error the batch may or may not be in
// the stream, and the writer is of no more use.
func (w *SealedWriter) Append(ctx context.Context, batch *Batch) (int, error) {
	w.data = batch.encode(w.data[:0], w.streams.key)
	parts := (len(w.data) + maxMessage - 1) / maxMessage
	// Parts without their last one would take room that only a later snapshot frees.
	if parts > 1 {
		state, err := w.streams.State(ctx, SealedName)
		if err != nil {
			return 0, err
		}
		if free := w.streams.Size - int64(state.Bytes); free < int64(len(w.data)+parts<<10) {
			return 0, fmt.Errorf("%w: a batch has %d KiB, and %s has room for %d", ErrFull, len(w.data)>>10, SealedName, free>>10)
		}
	}
	for part := 1; part <= parts; part++ {
		msg := nats.NewMsg(sealedSubject(w.partition))
		msg.Data = w.data[(part-1)*maxMessage : min(part*maxMessage, len(w.data))]
		msg.Header.Set(partHeader, fmt.Sprintf("%d/%d", part, parts))
		switch {
		case !batch.Snapshot || part < parts:
			msg.Header.Set(baseHeader, strconv.FormatUint(w.Base, 10))
		case parts == 1:
			msg.Header.Set(baseHeader, "here")
		default:
			msg.Header.Set(baseHeader, strconv.FormatUint(batch.First, 10))
		}
		position, err := w.streams.publish(ctx, msg, jetstream.WithExpectLastSequencePerSubject(w.End))
		if kv.IsLostRace(err) {
			return 0, ErrLostRace
		} else if err != nil {
			return 0, err
		}
		if w.End, batch.Last = position, position; part == 1 {
			batch.First = position
		}
	}
	if batch.Snapshot {
		w.Base = batch.First
	}
	return len(w.data), nil
}

// Current fails unless the partition still ends where this writer last saw it.
func (w *SealedWriter) Current(ctx context.Context) error {
	last, err := w.streams.last(ctx, SealedName, sealedSubject(w.partition))
	if last != nil && last.Sequence != w.End {
		return ErrLostRace
	}
	return err
}

// A SealedReader reads the committed batches of one partition in order.
type SealedReader struct {
	*follower
	key []byte
	// Position is that of the last message read.
	Position uint64

	data      []byte
	positions []uint64
	nextPart  int
}

// ReadSealed reads from a position, or from the oldest message if that has gone.
func (b *Streams) ReadSealed(ctx context.Context, partition int, from uint64) (*SealedReader, error) {
	f, err := b.follow(ctx, SealedName, sealedSubject(partition), from)
	return &SealedReader{follower: f, key: b.key}, err
}

// Next reads one message. It returns nil if none came within wait, or if the
// message does not complete a batch.
func (r *SealedReader) Next(ctx context.Context, wait time.Duration) (*Batch, error) {
	msg, meta, err := r.next(ctx, wait)
	if msg == nil {
		return nil, err
	}
	r.Position = meta.Sequence.Stream
	var part, parts int
	if _, err := fmt.Sscanf(msg.Headers().Get(partHeader), "%d/%d", &part, &parts); err != nil {
		return nil, errForged
	}
	switch part {
	case 1:
		if r.data, r.positions = msg.Data(), []uint64{r.Position}; parts > 1 {
			r.data = append(make([]byte, 0, min(parts, 64)*maxMessage), r.data...)
		}
	case r.nextPart:
		r.data, r.positions = append(r.data, msg.Data()...), append(r.positions, r.Position)
	default:
		return nil, nil // the start of this batch is before where the reader began
	}
	if r.nextPart = part + 1; part < parts {
		return nil, nil
	}
	batch, err := decodeBatch(r.data, r.key)
	if err != nil {
		return nil, fmt.Errorf("message %d of %s: %w", r.Position, SealedName, err)
	}
	batch.First, batch.Last, batch.Positions = r.positions[0], r.Position, r.positions
	r.data, r.nextPart = nil, 0
	return batch, nil
}

// PurgeSealed removes what comes before a snapshot that has been stored. The
// snapshot stays, so the partition never loses the message that the next
// compare-and-set is checked against.
func (b *Streams) PurgeSealed(ctx context.Context, partition int, snapshot uint64) error {
	return b.purge(ctx, SealedName, sealedSubject(partition), snapshot)
}

// DeleteSealed removes one message from before such a snapshot, unless it has gone already.
func (b *Streams) DeleteSealed(ctx context.Context, position uint64) error {
	sealed, err := b.js.Stream(ctx, SealedName)
	if err != nil {
		return err
	}
	return deleteMessage(ctx, sealed, position)
}
