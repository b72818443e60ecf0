package format

import (
	"bytes"
	"errors"
	"math"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// envelopeLists maps the name of an envelope's array to a name that its events
// have. A native event may have a field called items too, and is no envelope.
var envelopeLists = map[string]string{"Records": `"eventSource"`, "items": `"auditID"`}

// envelopeExtras are the other members that an envelope may have. They describe
// the list and not its events.
var envelopeExtras = map[string]bool{"kind": true, "apiVersion": true, "metadata": true}

// memberName reads `"name":` at or after i, and returns the index of the value.
func (r *Reader) memberName(i int) (name []byte, value int) {
	c, start := r.peekPast(i)
	if c != '"' {
		return nil, i
	}
	end, _ := r.valueEnd(&scan{}, start, 0)
	if c, i = r.peekPast(end); c != ':' || end-start < 2 {
		return nil, i
	}
	_, value = r.peekPast(i + 1)
	return r.data[start+1 : end-1], value
}

// openEnvelope enters the array of events if the object ahead is an envelope.
func (r *Reader) openEnvelope() bool {
	for i := 1; ; i++ {
		name, value := r.memberName(i)
		if marker, ok := envelopeLists[string(name)]; ok {
			if !r.nextIs(value, '[') || !r.holdsEvents(value+1, marker) {
				return false
			}
			r.advance(value + 1)
			r.inArray, r.inEnvelope, r.afterElement = true, true, false
			return true
		}
		if !envelopeExtras[string(name)] {
			return false
		}
		end, _ := r.valueEnd(&scan{}, value, rawjson.MaxDepth)
		var c byte
		if c, i = r.peekPast(end); c != ',' {
			return false
		}
	}
}

// holdsEvents looks at the first element of the array that goes on at i.
func (r *Reader) holdsEvents(i int, marker string) bool {
	c, start := r.peekPast(i)
	if c == ']' {
		_, only := r.envelopeEnd(start + 1)
		return only
	}
	end, _ := r.valueEnd(&scan{}, start, math.MaxInt)
	return bytes.Contains(r.data[start:end], []byte(marker))
}

// envelopeEnd finds the end of the envelope whose array ended before i, and
// reports whether only extras came in between.
func (r *Reader) envelopeEnd(i int) (end int, onlyExtras bool) {
	for {
		c, at := r.peekPast(i)
		if c == '}' {
			return at + 1, true
		}
		name, value := r.memberName(at + 1)
		if c != ',' || !envelopeExtras[string(name)] {
			return at, false
		}
		i, _ = r.valueEnd(&scan{}, value, rawjson.MaxDepth)
	}
}

// closeEnvelope consumes what follows an envelope's array. Anything unexpected
// comes back as a bad item, so that it is not dropped unseen.
func (r *Reader) closeEnvelope() Item {
	end, onlyExtras := r.envelopeEnd(0)
	if onlyExtras {
		r.advance(end)
		return Item{}
	}
	end, _ = r.valueEnd(&scan{depth: 1}, 0, math.MaxInt)
	item := Item{Line: r.line, Err: errors.New("the list of events is not followed by the end of its envelope")}
	item.Raw = r.advance(end)
	return item
}
