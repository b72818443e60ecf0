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
	measure := func(s *server, size string) {
		s.results.add(size+vaultRate, s.ingest(usual, nil))
		s.quiet()
		s.results.add(size+coldRate, s.ingest(cold, nil))
		s.quiet()
		s.results.add(size+identityPage, s.identityPages())
		s.results.add(size+erasureTime, s.erase())
		s.notePeak()
	}
	b.serve(func(s *server) { measure(s, small) })
	b.serve(func(s *server) {
		elapsed := seconds(func() {
			parallel(2, people/listed, func(_, n int) error { return s.post("default", memberList(n*listed, listed)) })
			s.awaitStored(people / listed)
		})
		say("%d people took %.0f s", people, elapsed)
		expect("people in the vault", s.sql("SELECT count() FROM vault"), people)
		s.notePeak()
		s.restart()
		s.quiet()
		measure(s, large)
	})
}

type shown struct {
	ActorEmail string `json:"actor_email"`
}

type page struct {
	Events []shown
	Next   string `json:"next_cursor"`
}

// identityPages returns the median milliseconds of pages whose people nobody has been shown yet.
func (s *server) identityPages() float64 {
	var times []float64
	var p page
	for pages := 0; pages == 0 || pages < 50 && p.Next != ""; pages++ {
		cursor := p.Next
		p = page{}
		times = append(times, 1000*seconds(func() { s.get("/events", &p, "q", "action:anyone", "limit", "100", "cursor", cursor) }))
		for _, e := range p.Events {
			expect("addresses shown for an actor", strings.Count(e.ActorEmail, "@example.org"), 1)
		}
		expect("events on a page", len(p.Events), 100)
	}
	return percentile(times, 50)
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
