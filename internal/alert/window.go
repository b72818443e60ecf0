package alert

import (
	"fmt"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store"
)

// A window slides over matches that come by group and then by time.
type window struct {
	condition
	// after is the last sequence that has been looked at before. A window fires only if it has a later one.
	after uint64
	// rests has the time up to which each group rests.
	rests map[int64]int64

	group     int64
	restUntil int64
	held      []point
	fresh     int // how many of those are later than after
}

type point struct {
	at       int64
	sequence uint64
}

// add takes the next match, and reports whether that makes its group fire.
func (w *window) add(m store.Match) bool {
	if len(w.held) == 0 || m.Group != w.group {
		w.group, w.held, w.fresh, w.restUntil = m.Group, w.held[:0], 0, -1
		if until, rests := w.rests[m.Group]; rests {
			w.restUntil = until
		}
	}
	if w.held = append(w.held, point{m.At, m.Sequence}); m.Sequence > w.after {
		w.fresh++
	}
	for ; m.At-w.held[0].at > int64(w.window()); w.held = w.held[1:] {
		if w.held[0].sequence > w.after {
			w.fresh--
		}
	}
	if len(w.held) < w.Threshold || w.fresh == 0 || m.At <= w.restUntil {
		return false
	}
	w.restUntil = m.At + int64(w.window())
	return true
}

// A burst is the events that made a group fire.
type burst struct {
	Group         string `json:"group"`
	Count         int    `json:"count"`
	FirstSequence uint64 `json:"first_sequence"`
	LastSequence  uint64 `json:"last_sequence"`
	From          string `json:"from"`
	To            string `json:"to"`
	// Q finds them or, if they are too scattered to list, the latest of them.
	Q          string `json:"q"`
	QIsPartial bool   `json:"q_is_partial,omitempty"`

	at int64 // To
}

// maxRuns keeps a burst's query within the terms that a search may have, with room to narrow it.
const maxRuns = 80

// burst describes the window just after it has fired for a match.
func (w *window) burst(m store.Match) burst {
	sequences := make([]uint64, len(w.held))
	for i, p := range w.held {
		sequences[i] = p.sequence
	}
	slices.Sort(sequences)
	var runs []string
	left := len(sequences)
	for left > 0 && len(runs) < maxRuns {
		last := sequences[left-1]
		for left--; left > 0 && sequences[left-1] == sequences[left]-1; {
			left--
		}
		if first := sequences[left]; first < last {
			runs = append(runs, fmt.Sprint(first, "..", last))
		} else {
			runs = append(runs, fmt.Sprint(last))
		}
	}
	slices.Reverse(runs)
	return burst{Group: m.Value, Count: len(sequences), FirstSequence: sequences[0], LastSequence: sequences[len(sequences)-1],
		From: event.FormatTime(w.held[0].at), To: event.FormatTime(m.At), Q: "sequence_id:(" + strings.Join(runs, " OR ") + ")", QIsPartial: left > 0, at: m.At}
}
