package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

const (
	smallRequest    = 4 // events
	platformClients = 32
)

// measureTenants sends the same requests to few tenants and to many, and then gives those their keys.
func (b *bench) measureTenants() {
	sizes := sizesFor(b.events)
	lines := bytes.SplitAfter(bytes.Join(prepare(workload.Workload{Events: smallRequest * sizes.tenants}).bodies, nil), []byte{'\n'})
	var bodies [][]byte
	for some := range slices.Chunk(lines[:smallRequest*sizes.tenants], smallRequest) {
		bodies = append(bodies, bytes.Join(some, nil))
	}
	b.serve(func(s *server) {
		s.results.add(small+spreadRate, s.spread(bodies, few))
		keys := s.createKeys(few, few)
		s.restart()
		s.results.add(small+authTime, s.authenticate(keys))
	})
	every := (6 * b.window).String() // with the default window, that is the jobs' default
	jobs := []string{"--verify-every", every, "--archive-every", every, "--verify-share", "2"}
	b.serve(func(s *server) {
		s.results.add(large+spreadRate, s.spread(bodies, sizes.tenants))
		s.results.add(large+verifiedIn, seconds(func() { s.awaitVerified(smallRequest * sizes.tenants) }))
		s.notePeak()

		keys := s.createKeys(sizes.keys, sizes.tenants)
		s.awaitVerified(s.sql("SELECT count() FROM events"))
		s.notePeak()

		s.flags = append(s.flags, "--archive", filepath.Join(b.dir, "archive"))
		s.restart()
		s.results.add(archivedIn, seconds(s.awaitArchived))
		s.notePeak()

		s.results.add(startTime, s.restart())
		s.quiet()
		s.results.add(startedCore, s.idle(7*s.window))
		s.results.add(idleCore, s.idle(12*s.window))
		s.results.add(large+authTime, s.authenticate(keys))
		s.notePeak()
	}, jobs...)
}

func tenantName(n int) string { return fmt.Sprint("t", n) }

// spread returns the events a second from the first send until all are readable.
func (s *server) spread(bodies [][]byte, tenants int) float64 {
	events := smallRequest * len(bodies)
	before := s.stored()
	return float64(events) / seconds(func() {
		parallel(platformClients, len(bodies), func(_, n int) error { return s.post(tenantName(n%tenants), bodies[n]) })
		s.awaitStored(before + events)
	})
}

func (s *server) awaitStored(events int) {
	s.await("all events to be readable", time.Hour, func() bool {
		time.Sleep(40 * time.Millisecond)
		return s.sql("SELECT count() FROM events") >= events && s.stored() >= events // the first is cheaper
	})
}

// awaitVerified waits until the process has verified some records in the background.
func (s *server) awaitVerified(records int) {
	s.await("background verification", time.Hour, func() bool {
		time.Sleep(500 * time.Millisecond)
		return s.metric("annal_verified_total") >= float64(records)
	})
	expect("tenants that fail verification", int(s.metric("annal_verify_failing_tenants")), 0)
}

func (s *server) awaitArchived() {
	s.await("the archive", time.Hour, func() bool {
		time.Sleep(2 * time.Second)
		return s.sql("SELECT sum(last - first + 1) FROM segments FINAL") >= s.sql("SELECT count() FROM events")
	})
}

// createKeys returns the secrets of new keys. Key n is of tenant n modulo tenants.
func (s *server) createKeys(count, tenants int) []client.Client {
	keys := make([]client.Client, count)
	elapsed := seconds(func() {
		parallel(8*platformClients, count, func(_, n int) error {
			var key struct{ Secret string }
			operator := client.Client{URL: s.URL, Key: s.operator.Key, Tenant: tenantName(n % tenants)}
			err := operator.JSON(s.ctx, client.Post("/keys", map[string]any{"name": "service", "scopes": []string{"events.read"}}), &key)
			keys[n] = client.Client{Key: key.Secret, Tenant: operator.Tenant}
			return err
		})
	})
	say("made %d keys in %.0f s", count, elapsed)
	s.await("the keys' events", time.Hour, func() bool {
		time.Sleep(100 * time.Millisecond)
		return s.sql("SELECT count() FROM events WHERE action = 'api_key.create' AND tenant_id != '_annal'") >= count
	})
	return keys
}

// authenticate returns how long a request that does little else takes, as a percentage of one
// without a key. The two take turns, so that the machine's changes of speed cancel out.
func (s *server) authenticate(keys []client.Client) float64 {
	var times, without []float64
	for deadline := time.Now().Add(s.window / 2); time.Now().Before(deadline); {
		caller := keys[rand.IntN(len(keys))]
		caller.URL = s.URL
		times = append(times, 1e6*seconds(func() { check(caller.JSON(s.ctx, client.Get("/me", nil), nil)) }))
		without = append(without, 1e6*seconds(func() { check(caller.JSON(s.ctx, client.Get("/healthz", nil), nil)) }))
	}
	return 100 * percentile(times, 50) / percentile(without, 50)
}

// idle returns the percentage of a core that the installation uses while nobody calls it.
func (s *server) idle(window time.Duration) float64 {
	ownBefore, engineBefore := s.processorSeconds()
	retry.Sleep(s.ctx, window)
	own, engine := s.processorSeconds()
	say("idle for %s: %.2f s in annal, %.2f s in the engine", window, own-ownBefore, engine-engineBefore)
	return 100 * (own - ownBefore + engine - engineBefore) / window.Seconds()
}

func percentile(values []float64, percent int) float64 {
	slices.Sort(values)
	return values[(len(values)*percent+99)/100-1]
}
