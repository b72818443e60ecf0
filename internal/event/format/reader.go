package format

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

const (
	// maxFrame bounds the text of one event with its white space.
	maxFrame = 4 * event.MaxSize
	// maxSkip bounds the search for the end of an event that is too large.
	maxSkip = 64 << 20
)

var (
	// ErrTooLarge reports an event over [event.MaxSize].
	ErrTooLarge = fmt.Errorf("the event is larger than %d KiB", event.MaxSize>>10)

	errEndless = fmt.Errorf("%w, and has not ended after %d MiB", ErrTooLarge, maxSkip>>20)
)

// An Item is one event's text, or a piece of the input that is not an event.
type Item struct {
	Line int    // where it starts, from 1
	JSON string // valid and compact, if Err is nil
	Err  error

	// Raw is the text as it was read, valid until the next call of Next.
	Raw []byte
	// Cut reports that Raw is only the start of an item too large to hold.
	Cut bool
	// Note says what was done to an event that is accepted, if its sender should know.
	Note string
	// Unrepeatable is set if the item's sender drops a batch that is refused. It names the format that the item should have.
	Unrepeatable string
}

// A Reader finds the events in a stream of any size: objects one after another,
// in an array, in an envelope, or at a path. A bad event spoils
// nothing but itself, as far as the next one can be found.
type Reader struct {
	window
	levels   []level
	eventsAt string // see Mapping.EventsAt
	compact  []byte
	files    bool // see Options.Files
}

// NewReader reads UTF-8 text, such as [Open] returns.
func NewReader(src io.Reader) *Reader {
	r := &Reader{}
	r.Reset(src)
	return r
}

// Reset starts on another stream and keeps the buffers.
func (r *Reader) Reset(src io.Reader) {
	*r = Reader{window: window{src: src, store: r.store, data: r.store[:0], line: 1}, compact: r.compact}
}

// Next returns the next item. The error is [io.EOF] at the end, and otherwise
// says why the rest of the stream cannot be read.
func (r *Reader) Next() (Item, error) {
	item, err := r.next()
	if item.Err != nil && r.err != nil && !errors.Is(r.err, io.EOF) && len(r.data) == 0 {
		return Item{}, r.err // the item is only what the failure left of one
	}
	return item, err
}

func (r *Reader) next() (item Item, err error) {
	// A step that only goes into or out of something gives no item.
	for item.Line == 0 && err == nil {
		switch err = r.skipSpace(); {
		case errors.Is(err, io.EOF) && len(r.levels) > 0:
			r.levels = nil
			return Item{Line: r.line, Err: errors.New("the input ends inside an array or its envelope; it may have been cut off")}, nil
		case err != nil:
		case len(r.levels) > 0:
			item, err = r.stepInside(&r.levels[len(r.levels)-1])
		default:
			item, err = r.stepOutside()
		}
	}
	return item, err
}

// stepOutside reads what is in no array and no envelope.
func (r *Reader) stepOutside() (Item, error) {
	switch c := r.data[0]; {
	case c == '[' && (r.nextIs(1, '{') || r.nextIs(1, ']')):
		r.enter(level{path: r.eventsAt})
	case c != '{' || !r.nextIs(1, '"') && !r.nextIs(1, '}') && !r.nextOnLineIs(1, '\n') && !r.nextOnLineIs(1, '\r'):
		return r.badLine(errors.New("not a JSON object"))
	case r.eventsAt != "":
		r.enter(level{path: r.eventsAt})
	case !r.openEnvelope():
		return r.object()
	}
	return Item{}, nil
}

func (r *Reader) stepInside(in *level) (Item, error) {
	c, line := r.data[0], r.line
	if c == in.end {
		if err := r.leave(); err != nil {
			return Item{Line: line, Err: err}, nil
		}
		return Item{}, nil
	}
	if in.afterValue = !in.afterValue; !in.afterValue {
		if c != ',' {
			return Item{Line: line, Err: errors.New("invalid JSON: a comma is missing between two values")}, nil
		}
		if r.advance(1); r.nextIs(0, in.end) {
			return Item{Line: line, Err: fmt.Errorf("invalid JSON: a comma comes before %c", in.end)}, nil
		}
		return Item{}, nil
	}
	switch {
	case in.end == '}':
		return r.member(in)
	case in.path != "":
		return r.descend(level{path: in.path})
	case in.sender != "":
		return r.unrepeatable(in.sender)
	case len(r.levels) == 1 && c == '{' && r.openEnvelope():
		return Item{}, nil
	}
	return r.element()
}

func (r *Reader) nextIs(i int, want byte) bool {
	c, _ := r.peekPast(i)
	return c == want
}

func (r *Reader) skipSpace() error {
	for skipped := 0; skipped < maxSkip; skipped++ {
		if !r.has(0) {
			return r.err
		}
		if !isSpace(r.data[0]) {
			return nil
		}
		if r.data[0] == '\n' {
			r.line++
		}
		r.data = r.data[1:]
	}
	return fmt.Errorf("line %d: more than %d MiB of white space", r.line, maxSkip>>20)
}

// parse reads the next n bytes as an item, without consuming them.
func (r *Reader) parse(n int) Item {
	item := Item{Line: r.line, Raw: r.data[:n]}
	r.compact, item.Err = rawjson.Compact(r.compact[:0], item.Raw)
	if item.Err != nil && r.files && isLegacy(item.Raw) {
		r.compact, item.Err = rawjson.Compact(r.compact[:0], fromLegacy(item.Raw))
	} else if item.Err != nil && r.files && !utf8.Valid(item.Raw) {
		item.Err = errEncoding
	}
	if len(r.compact) > event.MaxSize {
		item.Err = ErrTooLarge
	} else {
		item.JSON = string(r.compact)
	}
	return item
}

// object reads an object that is not in an array.
func (r *Reader) object() (Item, error) {
	// Most input is one event a line, which needs no search for its end.
	if n := bytes.IndexByte(r.data[:min(len(r.data), 16<<10)], '\n'); n > 0 && (r.data[n-1] == '}' || r.data[n-1] == '\r') {
		if item := r.parse(n); item.Err == nil {
			r.data = r.data[n:]
			return item, nil
		}
	}
	var s scan
	end, finished := r.valueEnd(&s, 0, rawjson.MaxDepth)
	item := Item{Line: r.line, Err: ErrTooLarge}
	if end < maxFrame {
		if item = r.parse(end); item.Err == nil {
			r.advance(end)
			return item, nil
		}
	}

	// The object is bad. If a line inside it starts like an event, it was cut
	// short there, and its brackets say nothing.
	if cut := bytes.Index(r.data[:end], []byte("\n{")); cut >= 0 {
		item = r.parse(cut)
		r.advance(cut)
		return item, nil
	}
	switch {
	case bytes.IndexByte(r.data[:end], '\n') < 0 && (!finished || !r.nextOnLineIs(end, '{')):
		return r.badLine(item.Err)
	case finished:
		item.Raw = r.advance(end)
		return item, nil
	}
	return r.finishBad(&s, end, item.Err)
}

func (r *Reader) nextOnLineIs(i int, want byte) bool {
	for i < maxFrame && r.has(i) && r.data[i] == ' ' {
		i++
	}
	return r.has(i) && r.data[i] == want
}

// element reads a value in an array.
func (r *Reader) element() (Item, error) {
	var s scan
	end, finished := r.valueEnd(&s, 0, math.MaxInt)
	if !finished && end == maxFrame {
		if s.depth > rawjson.MaxDepth {
			return r.finishBad(&s, end, rawjson.ErrTooDeep)
		}
		return r.finishBad(&s, end, ErrTooLarge)
	}
	if end == 0 && r.data[0] != ',' {
		end = 1 // a stray bracket
	}
	item := r.parse(end)
	r.advance(end)
	if !finished {
		r.levels = nil // the item says that the input has ended
	}
	return item, nil
}

// finishBad consumes the rest of a value whose scan stopped at end.
func (r *Reader) finishBad(s *scan, end int, cause error) (Item, error) {
	first := true
	return r.consumeBad(cause, func() (int, bool) {
		if !first {
			end = 0
		}
		first = false
		n, finished := r.valueEnd(s, end, math.MaxInt)
		return n, finished || n < maxFrame
	})
}

// passValue consumes the value ahead. text is nil if it is too long to hold, and is valid until the next read.
func (r *Reader) passValue() (text []byte, size int, err error) {
	for s := (scan{}); size <= maxSkip; {
		n, finished := r.valueEnd(&s, 0, math.MaxInt)
		piece := r.advance(n)
		if size += n; size == n && finished {
			return piece, size, nil
		} else if finished || n < maxFrame {
			return nil, size, nil
		}
	}
	return nil, size, fmt.Errorf("line %d: %w", r.line, errEndless)
}

// badLine consumes the rest of the line.
func (r *Reader) badLine(cause error) (Item, error) { return r.consumeBad(cause, r.lineEnd) }

// consumeBad consumes the pieces of a bad item, and keeps the first.
func (r *Reader) consumeBad(cause error, piece func() (n int, last bool)) (Item, error) {
	item := Item{Line: r.line, Err: cause}
	n, last := piece()
	if item.Raw = r.advance(n); last {
		return item, nil
	}
	item.Raw, item.Cut = bytes.Clone(item.Raw), true
	for skipped := n; !last; skipped += n {
		if skipped > maxSkip {
			return Item{}, fmt.Errorf("line %d: %w", item.Line, errEndless)
		}
		n, last = piece()
		r.advance(n)
	}
	return item, nil
}
