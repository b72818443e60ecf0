package alert

import (
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	// A tenant pauses for some times as long as its turn took, and for each firing, so that it cannot
	// take ClickHouse or RAW from the others.
	pauseFactor    = 4
	maxPause       = 15 * time.Second
	pausePerFiring = 20 * time.Millisecond
	// retryAfter is in units of [Config.Every].
	retryAfter = 10
)

// A watch is one tenant's rules at work. It has a goroutine only while there is something to do.
type watch struct {
	*share
	tenant string

	mu       sync.Mutex
	lookouts []*lookout // replaced, and never changed
	readable uint64
	// isAwake says that the goroutine runs, and hasNews that something has changed since its turn began.
	isAwake, hasNews bool

	// Only that goroutine uses the rest.
	state         *state // nil if it must be loaded
	revision      uint64
	loaded, saved time.Time
	// next is where among the rules the next turn begins.
	next int
}

func (w *watch) setRules(rules []*rule) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var lookouts []*lookout
	for _, r := range rules {
		if i := slices.IndexFunc(w.lookouts, func(l *lookout) bool { return l.rule == r }); i >= 0 {
			lookouts = append(lookouts, w.lookouts[i])
		} else if !r.Paused {
			lookouts = append(lookouts, newLookout(r))
		}
	}
	if w.lookouts = lookouts; len(rules) > 0 {
		w.wake()
	}
}

func (w *watch) noteSize(size uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.readable = max(w.readable, size)
	w.wake()
}

func (w *watch) screen(records []event.Event, spread *filter.Spread) {
	w.mu.Lock()
	lookouts := w.lookouts
	w.mu.Unlock()
	found := candidates(lookouts, records, spread)
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, l := range lookouts {
		l.saw(records[0].Sequence, records[len(records)-1].Sequence, found[i])
	}
}

// wake must be called with the lock.
func (w *watch) wake() {
	if w.hasNews = true; !w.isAwake {
		w.isAwake = true
		w.start(w.work)
	}
}

// stayAwake reports whether another turn is needed.
func (w *watch) stayAwake(unfinished bool) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.isAwake, w.hasNews = unfinished || w.hasNews, false
	return w.isAwake
}

func (w *watch) work() {
	for unfinished := true; w.stayAwake(unfinished); {
		t := &turn{watch: w}
		err := t.take()
		pause := max(w.Every, min(pauseFactor*t.took, maxPause), time.Duration(t.firings)*pausePerFiring)
		if unfinished = t.unfinished || err != nil; err != nil && w.ctx.Err() == nil {
			pause = max(pause, retryAfter*w.Every)
			w.reports.Do(func() { w.Monitor.Log.Warn("alerts cannot be checked", "tenant", w.tenant, "error", err) })
		}
		if !retry.Sleep(w.ctx, pause) {
			return
		}
	}
}
