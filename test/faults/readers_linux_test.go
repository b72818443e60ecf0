//go:build long

package faults

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

// A follower reads a tenant's log all through the faults, and must miss no record.
type follower struct {
	t    *testing.T
	name string
	log  harness.Caller

	mu   sync.Mutex
	last int
}

// saw takes a sequence. It may be one that was seen before only if mayRepeat is set.
func (f *follower) saw(sequence int, mayRepeat bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if sequence > f.last+1 || sequence <= f.last && !mayRepeat {
		f.t.Errorf("%s went from %d to %d", f.name, f.last, sequence)
	}
	f.last = max(f.last, sequence)
}

func (f *follower) reached() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.last
}

// catchUp waits until the follower has all that the log has now.
func (f *follower) catchUp() {
	records := f.log.Verify()
	harness.Eventually(f.t, f.name+" has every record", func() bool { return f.reached() >= records })
}

func followFeed(t *testing.T, log harness.Caller) *follower {
	f := &follower{t: t, name: "the feed", log: log}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(300 * time.Millisecond) {
			if reply, err := log.Try(http.MethodGet, fmt.Sprint("feed?limit=1000&after=", f.reached()), nil); err == nil && reply.Status == http.StatusOK {
				for _, e := range reply.At("events").List() {
					f.saw(e.Int("sequence_id"), false)
				}
			}
		}
	})
	return f
}

// receive is a destination, which gets each record at least once.
func receive(t *testing.T, log harness.Caller) *follower {
	f := &follower{t: t, name: "the destination", log: log}
	sequences := regexp.MustCompile(`"sequence_id":(\d+)`)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		for _, match := range sequences.FindAllSubmatch(body, -1) {
			sequence, _ := strconv.Atoi(string(match[1]))
			f.saw(sequence, true)
		}
	}))
	t.Cleanup(receiver.Close)
	log.Post("destinations", `{"type":"webhook","url":"`+receiver.URL+`","from_sequence":1}`).Want(http.StatusCreated)
	return f
}
