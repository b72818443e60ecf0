// Package workload makes the seeded events that the benchmarks use: about 575
// bytes each, over 90 days, with actors and words by a Zipf law.
package workload

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
)

// The size of the world.
const (
	actorCount    = 20_000
	wordCount     = 5000
	resourceCount = 500_000
	Span          = 90 * 24 * time.Hour
	// BatchSize is the events in one request.
	BatchSize = 1000
)

// Start is the time of the first event.
var Start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

var (
	kinds  = strings.Fields("document dashboard project user invoice report")
	verbs  = strings.Fields("view view view list list update update create share export delete")
	agents = []string{
		"Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/131.0", "Mozilla/5.0 (Macintosh; Intel Mac OS X 14_6) Safari/605.1",
		"Mozilla/5.0 (X11; Linux x86_64; rv:133.0) Firefox/133.0", "example-sdk-go/2.4.1", "Mozilla/5.0 (iPhone; CPU iPhone OS 18_1) Mobile/15E148",
	}
	regions = strings.Fields("eu-west-1 us-east-1 us-west-2 ap-south-1")
)

// Word returns the word of a rank, from 0 for the commonest.
func Word(rank int) string {
	const consonants, vowels = "bdfgklmnprstvz", "aeiou"
	var word []byte
	for n := rank + 5000; n > 0; n /= 70 {
		word = append(word, consonants[n%14], vowels[n/14%5])
	}
	return string(word)
}

// Actor returns the id of the actor of a rank.
func Actor(rank int) string { return fmt.Sprintf("usr_%08x", uint32(rank)*2654435761) }

// Address returns the email address of the actor of a rank.
func Address(rank int) string {
	return fmt.Sprintf("%s.%d@example.com", Word(wordCount+rank%900), rank)
}

// A Workload is Events events for Tenants tenants.
type Workload struct {
	Events, Tenants int
	Keyed           bool
}

// Batches is the number of batches.
func (w Workload) Batches() int { return (w.Events + BatchSize - 1) / BatchSize }

// Tenant returns whose batch that is.
func (w Workload) Tenant(batch int) string {
	if w.Tenants <= 1 {
		return "default"
	}
	return fmt.Sprint("t", batch%w.Tenants)
}

// Batch returns the events of a batch, the same ones every time. Times rise through
// the workload, and are a few seconds out of order, as those of many producers are.
func (w Workload) Batch(batch int) []event.Event {
	r := rand.New(rand.NewPCG(uint64(w.Events), uint64(batch)))
	perTenant := actorCount / max(w.Tenants, 1)
	actors, words := rand.NewZipf(r, 1.1, 4, uint64(perTenant-1)), rand.NewZipf(r, 1.1, 2, wordCount-1)
	phrase := func(n int) string {
		text := Word(int(words.Uint64()))
		for range n - 1 {
			text += " " + Word(int(words.Uint64()))
		}
		return text
	}
	events := make([]event.Event, min(BatchSize, w.Events-batch*BatchSize))
	for i := range events {
		actor, resource := batch%max(w.Tenants, 1)*perTenant+int(actors.Uint64()), r.IntN(resourceCount)
		kind, at := kinds[resource%len(kinds)], Span/time.Duration(w.Events)*time.Duration(batch*BatchSize+i)
		e := event.Event{
			TS:     Start.Add(at + time.Duration(r.IntN(3000))*time.Millisecond).Truncate(time.Millisecond).UnixNano(),
			Action: kind + "." + verbs[r.IntN(len(verbs))], Outcome: event.Success, Message: phrase(5 + r.IntN(6)), Service: "api",
			ActorType: "user", ActorID: Actor(actor), ActorEmail: Address(actor),
			ResourceType: kind, ResourceID: fmt.Sprintf("res_%07d", resource), RequestID: fmt.Sprintf("%016x%016x", r.Uint64(), r.Uint64()),
			IP: fmt.Sprintf("10.%d.%d.%d", actor>>8, actor&255, 1+r.IntN(3)), UserAgent: agents[actor%len(agents)],
			Metadata: fmt.Sprintf(`{"region":%q,"plan":"business","duration_ms":%d,"route":"/v2/%ss"}`, regions[actor%len(regions)], r.IntN(400), kind),
		}
		if r.IntN(50) == 0 {
			e.Outcome = event.Denied
		}
		if r.IntN(5) == 0 {
			const snapshot = `{"title":%q,"status":%q,"version":%d}`
			version := r.IntN(40)
			e.Before, e.After = fmt.Sprintf(snapshot, phrase(3), "draft", version), fmt.Sprintf(snapshot, phrase(3), "published", version+1)
		}
		if w.Keyed {
			e.IdempotencyKey = fmt.Sprintf("%016x", r.Uint64())
		}
		events[i] = e
	}
	return events
}

// Lines returns events as a producer sends them.
func Lines(events []event.Event) []byte {
	var lines []byte
	for i := range events {
		lines = append(event.AppendTime(append(lines, `{"ts":"`...), events[i].TS), '"')
		for _, f := range event.Strings {
			if value := *f.Of(&events[i]); value != "" && f.Kind == event.JSON {
				lines = append(lines, `,"`+f.Name+`":`+value...)
			} else if value != "" {
				lines = append(lines, `,"`+f.Name+`":"`+value+`"`...)
			}
		}
		lines = append(lines, "}\n"...)
	}
	return slices.Clone(lines)
}

// Largest returns an event that is as large as one may be, and grows several times over in enrichment.
func Largest() (sent, message string) {
	const frame = `{"action":"large","message":"","before":{"a":"1"},"after":{"a":""}}`
	message = strings.Repeat("a@b.co ", 60_000)
	return `{"action":"large","message":"` + message + `","before":{"a":"1"},"after":{"a":"` + strings.Repeat("x", 512<<10-len(frame)-len(message)) + `"}}`, message
}
