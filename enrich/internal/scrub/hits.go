package scrub

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
)

// A hit is a stretch of text that is to be replaced. It is empty if end is zero.
type hit struct {
	start, end int
	kind       kind
	text       string
}

// A kind says what a hit's text is. People get their pseudonyms only once it is sure
// that their hits stay, or the vault would keep what a first reading got wrong.
type kind uint8

const (
	replaced    kind = iota // by the text
	network                 // the same, of an IP address
	recoded                 // the same, of base64
	document                // the same, of something that has been read whole, such as JSON
	address                 // the text is an email address
	personsName             // the text is a person's name
)

func secretAt(start, end int) hit {
	if end <= start {
		return hit{}
	}
	return hit{start, end, replaced, policy.Mark}
}

func (h hit) isSecret() bool { return h.kind == replaced && h.text == policy.Mark }

// ordered sorts hits, and makes one of those that overlap. It keeps the text of the first, unless another is a secret.
func ordered(hits []hit) []hit {
	if len(hits) < 2 {
		return hits
	}
	slices.SortStableFunc(hits, func(a, b hit) int { return a.start - b.start })
	kept := hits[:1]
	for _, h := range hits[1:] {
		last := &kept[len(kept)-1]
		switch {
		case h.start >= last.end:
			kept = append(kept, h)
		case last.kind == document && h.start > last.start: // which has been read whole
		case h.isSecret():
			*last = secretAt(last.start, max(last.end, h.end))
		default:
			last.end = max(last.end, h.end)
		}
	}
	return kept
}

func (s *Scrubber) apply(text string, hits []hit) string {
	if len(hits) == 0 {
		return text
	}
	var out strings.Builder
	done := 0
	for _, h := range hits {
		out.WriteString(text[done:h.start])
		switch {
		case h.kind >= address && s.keepsPeople:
			out.WriteString(text[h.start:h.end])
		case h.kind == address:
			out.WriteString(s.email(h.text))
		case h.kind == personsName:
			out.WriteString(s.personName(h.text, s.owner))
		default:
			out.WriteString(h.text)
		}
		done = h.end
	}
	out.WriteString(text[done:])
	return out.String()
}
