package stream

import (
	"errors"
	"fmt"

	"github.com/klauspost/compress/s2"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// A Section is a run of one tenant's events from one request. A RAW message from
// Annal itself is a version byte and then sections, of one request or of many.
type Section struct {
	Tenant string
	// Receipt, if set, asks for a [Receipt] once the events are readable.
	Receipt Address
	// Command, if set, is work that must happen at this place in the tenant's
	// order. [Streams.Expire], [Streams.Adopt], [Streams.Close] and [Streams.Expunge] make them.
	Command string

	compressed bool
	data       string
}

// An Address says which process waits for a receipt, and for which of its sections.
type Address struct {
	Process string
	Number  uint64
}

const (
	// sectionSize is the size at which a section is closed, before compression.
	sectionSize = 512 << 10
	// maxEncodedEvent is the largest event, after mapping, that fits a message.
	maxEncodedEvent = maxMessage - 8<<10
	compressAbove   = 4 << 10
	// maxSection is more than any section that a [Builder] makes, before compression.
	maxSection = 2 << 20
)

// ErrTooLarge reports an event that its format's mapping made too large to carry.
var ErrTooLarge = fmt.Errorf("the event is larger than %d KiB once its fields are mapped", maxEncodedEvent>>10)

// A Builder packs one request's events into sections.
type Builder struct {
	tenant   string
	sections []Section
	open     []byte
	scratch  []byte
	size     int
}

// Reset starts on a new request, and keeps the buffers.
func (b *Builder) Reset(tenant string) {
	b.tenant, b.sections, b.open, b.size = tenant, nil, b.open[:0], 0
}

// Add packs an event that has its id.
func (b *Builder) Add(e *event.Event) error {
	start := len(b.open)
	b.open = e.AppendBinary(b.open)
	switch {
	case len(b.open)-start > maxEncodedEvent:
		b.open = b.open[:start]
		return ErrTooLarge
	case len(b.open) > sectionSize && start > 0:
		b.close(start)
	}
	return nil
}

// close makes a section of the first n open bytes.
func (b *Builder) close(n int) {
	s := Section{Tenant: b.tenant, compressed: n > compressAbove}
	if s.compressed {
		b.scratch = s2.Encode(b.scratch[:cap(b.scratch)], b.open[:n])
		s.data = string(b.scratch)
	} else {
		s.data = string(b.open[:n])
	}
	b.sections, b.size = append(b.sections, s), b.size+len(s.data)
	b.open = b.open[:copy(b.open, b.open[n:])]
}

// Size is the memory that the closed sections hold.
func (b *Builder) Size() int { return b.size }

// Sections returns what was added. With no events that is one empty section,
// whose receipt says that everything before it is readable.
func (b *Builder) Sections() []Section {
	if len(b.open) > 0 || len(b.sections) == 0 {
		b.close(len(b.open))
	}
	return b.sections
}

// Events appends the section's events to dst.
func (s *Section) Events(dst []event.Event) ([]event.Event, error) {
	if !s.compressed {
		return event.DecodeAll(dst, s.data)
	}
	data, err := decompress(nil, s.data, maxSection)
	if err != nil {
		return dst, err
	}
	return event.DecodeAll(dst, varint.View(data))
}

// Size is the size of the section's events in binary form.
func (s *Section) Size() int {
	if !s.compressed {
		return len(s.data)
	}
	n, _ := s2.DecodedLen(varint.Bytes(s.data))
	return min(n, maxSection)
}

func decompress(buffer []byte, data string, limit int) ([]byte, error) {
	if n, err := s2.DecodedLen(varint.Bytes(data)); err != nil || n > limit {
		return nil, varint.ErrMalformed
	}
	return s2.Decode(buffer[:cap(buffer)], varint.Bytes(data))
}

// EncodedSize is what the section takes of a message, at most.
func (s *Section) EncodedSize() int {
	return len(s.Tenant) + len(s.Receipt.Process) + len(s.Command) + len(s.data) + 32
}

func (s *Section) appendTo(dst []byte) []byte {
	dst = varint.AppendString(varint.AppendString(varint.AppendString(dst, s.Tenant), s.Command), s.Receipt.Process)
	codec := uint64(0)
	if s.compressed {
		codec = 1
	}
	return varint.AppendString(varint.AppendUints(dst, s.Receipt.Number, codec), s.data)
}

// errLaterRelease stops a stage. Skipping the message would lose its events.
var errLaterRelease = errors.New("a message in the stream is from a later release of Annal; upgrade this process")

// readVersion accepts the versions from 1 to latest.
func readVersion(r *varint.Reader, latest uint64) error {
	switch v := r.Uint(); {
	case 1 <= v && v <= latest:
		return nil
	case v > latest && v < '\t': // higher bytes are text that somebody published by mistake
		return errLaterRelease
	}
	return varint.ErrMalformed
}

func readSections(data []byte) ([]Section, error) {
	r := varint.NewReader(varint.View(data))
	if err := readVersion(r, version); err != nil {
		return nil, err
	}
	var sections []Section
	for r.More() {
		s := Section{Tenant: r.String(), Command: r.String(), Receipt: Address{r.String(), r.Uint()}}
		s.compressed, s.data = r.Uint() == 1, r.String()
		sections = append(sections, s)
	}
	return sections, r.Err()
}
