package format

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// Kubernetes and Okta drop a batch that is refused. Whoever could get one bad event into a batch would
// erase the others, and their own. So all that can be read of each event is kept.

// maxKeptMember is the largest member that stays in an event that is too large.
const maxKeptMember = 64 << 10

// unrepeatable reads an element of such a sender's list.
func (r *Reader) unrepeatable(sender string) (item Item, err error) {
	if r.data[0] != '{' {
		item, err = r.element()
	} else if item = r.whole(); item.JSON == "" {
		item, err = r.trimmed()
	}
	if r.levels != nil { // or else the input has been cut off, and the sender knows that
		item.Unrepeatable = sender
	}
	return item, err
}

// whole consumes the value ahead only if nothing is wrong with it.
func (r *Reader) whole() Item {
	if end, finished := r.valueEnd(&scan{}, 0, rawjson.MaxDepth); finished {
		if item := r.parse(end); item.Err == nil {
			r.advance(end)
			return item
		}
	}
	return Item{}
}

// trimmed reads an object of any size member by member, and puts a marker in place of each that is large or not valid.
func (r *Reader) trimmed() (Item, error) {
	item, total := Item{Line: r.line}, 0
	var members []rawjson.Member
	var removed []string
	for c := r.advance(1)[0]; c != '}'; r.advance(1) {
		quoted, value := r.memberName(0)
		name, err := rawjson.Compact(nil, fmt.Appendf(nil, `"%s"`, quoted))
		if quoted == nil || err != nil {
			return r.finishBad(&scan{depth: 1}, 0, errBrokenEvent)
		}
		r.advance(value)
		text, size, err := r.passValue()
		if err != nil {
			return Item{}, err
		}
		kept, cause := keepable(text, size)
		if total += len(name) + len(kept) + 2; total < event.MaxSize {
			if members = append(members, rawjson.Member{Name: rawjson.Text(string(name)), Value: kept}); cause != "" {
				removed = append(removed, rawjson.Text(string(name)))
			}
		}
		c, value = r.peekPast(0)
		if r.advance(min(value, len(r.data))); c != ',' && c != '}' {
			return r.finishBad(&scan{depth: 1}, 0, errBrokenEvent)
		}
	}
	item.JSON = rawjson.Object(members)
	if item.Raw = []byte(item.JSON); total >= event.MaxSize || len(item.JSON) > event.MaxSize {
		item.Err, item.Cut = ErrTooLarge, true
	} else if len(removed) > 0 {
		item.Note = "an event was too large or not valid, and has a marker in place of " + listNames(removed)
	}
	return item, nil
}

var errBrokenEvent = errors.New("invalid JSON: the event's members cannot be told apart")

// keepable returns a member's value, or else a marker and the cause.
func keepable(text []byte, size int) (kept, cause string) {
	// With the brackets, it is as deep as it is in its event.
	compact, err := rawjson.Compact(nil, fmt.Appendf(nil, "[%s]", text))
	switch {
	case len(text) < size || len(compact) > maxKeptMember:
		cause = fmt.Sprintf("%d bytes, and an event has at most %d KiB", size, event.MaxSize>>10)
	case errors.Is(err, rawjson.ErrTooDeep):
		cause = err.Error()
	case err != nil || size == 0 || rawjson.End(string(compact), 1) != len(compact)-1:
		cause = "not valid JSON"
	default:
		return string(compact[1 : len(compact)-1]), ""
	}
	return rawjson.Quote("[removed: " + cause + "]"), cause
}

// unreadable is the action of an event that does not say what happened.
const unreadable = "input.unreadable"

// Salvage replaces e by what can be read of an [Item.Unrepeatable] item that is bad, with the cause in its metadata.
func (d *Decoder) Salvage(item Item, cause error, e *event.Event) {
	o := &d.object
	o.reset(item.JSON)
	*e = event.Event{TS: event.NoTime}
	o.lenient = true
	if formatNamed(item.Unrepeatable).read(o, e); strings.TrimSpace(e.Action) == "" {
		e.Action = unreadable
	}
	if o.keep("input_error", rawjson.Quote(cause.Error())); !rawjson.IsObject(item.JSON) {
		o.keep("input_bytes", strconv.Itoa(len(item.Raw)))
	}
	e.Severity = event.Warning
	o.finish(e)
}
