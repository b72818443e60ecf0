package main

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

func address(person int) string { return fmt.Sprintf("person.%d@example.org", person) }

// memberList is an event that names some people.
func memberList(first, count int) []byte {
	members := make([]string, count)
	for i := range members {
		members[i] = address(first + i)
	}
	return []byte(`{"action":"group.sync","metadata":{"members":["` + strings.Join(members, `","`) + `"]}}`)
}

// anyone is the workload with each actor drawn evenly from some people, so that no cache helps.
func anyone(events, people int) load {
	l := load{Workload: workload.Workload{Events: events}}
	for n := range l.Batches() {
		batch, r := l.Batch(n), rand.New(rand.NewPCG(1, uint64(n)))
		for i := range batch {
			batch[i].Action, batch[i].ActorEmail = "anyone", address(r.IntN(people))
		}
		l.bodies = append(l.bodies, workload.Lines(batch))
	}
	return l
}

// measureVault does the same in an empty vault and in one that is full of one tenant's people.
func (b *bench) measureVault() {
	const listed = 10_000
	people := sizesFor(b.events).people
	usual, cold := prepare(workload.Workload{Events: b.events / 4}), anyone(b.events/20, people)
	ingest := func(s *server, size string) {
		s.results.add(size+vaultRate, s.ingest(usual, nil))
		s.quiet()
		s.results.add(size+coldRate, s.ingest(cold, nil))
		s.quiet()
	}
	b.serve(func(full *server) {
		elapsed := seconds(func() {
			parallel(2, people/listed, func(_, n int) error { return full.post("default", memberList(n*listed, listed)) })
			full.awaitStored(people / listed)
		})
		say("%d people took %.0f s", people, elapsed)
		expect("people in the vault", full.sql("SELECT count() FROM vault"), people)
		full.notePeak()
		full.restart()
		full.quiet()
		ingest(full, large)
		b.serve(func(empty *server) {
			ingest(empty, small)
			// The two take turns, so that the machine's changes of speed cancel out.
			var times [2][]float64
			var cursors [2]string
			for pages := 0; pages == 0 || pages < 50 && cursors[0] != ""; pages++ {
				for i, s := range []*server{empty, full} {
					times[i] = append(times[i], s.identityPage(&cursors[i]))
				}
			}
			b.results.add(small+identityPage, percentile(times[0], 50))
			b.results.add(large+identityPage, percentile(times[1], 50))
		})
		b.results.add(large+erasureTime, full.erase())
		full.notePeak()
	})
}

type shown struct {
	ActorEmail string `json:"actor_email"`
}

type page struct {
	Events []shown
	Next   string `json:"next_cursor"`
}

// identityPage returns the milliseconds of the next page, whose people nobody has been shown yet.
func (s *server) identityPage(cursor *string) float64 {
	var p page
	took := 1000 * seconds(func() { s.get("/events", &p, "q", "action:anyone", "limit", "100", "cursor", *cursor) })
	for _, e := range p.Events {
		expect("addresses shown for an actor", strings.Count(e.ActorEmail, "@example.org"), 1)
	}
	expect("events on a page", len(p.Events), 100)
	*cursor = p.Next
	return took
}

func (s *server) erase() float64 {
	var p page
	s.get("/events", &p, "q", "action:anyone", "limit", "1")
	var reply struct{ Erased int }
	start := time.Now()
	check(s.admin.JSON(s.ctx, client.Post("/erasures", map[string]string{"email": p.Events[0].ActorEmail}), &reply))
	expect("erased entries", reply.Erased, 1)
	return 1000 * time.Since(start).Seconds()
}
