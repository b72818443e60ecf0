package main

import (
	"net/http"
	"runtime"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

const connections = 4

// A load is a workload with its requests made beforehand, so that making them takes nothing from the server.
type load struct {
	workload.Workload
	bodies [][]byte
}

func prepare(w workload.Workload) load {
	l := load{w, make([][]byte, w.Batches())}
	parallel(2, len(l.bodies), func(_, n int) error {
		l.bodies[n] = workload.Lines(w.Batch(n))
		return nil
	})
	runtime.GC()
	return l
}

func (s *server) post(tenant string, body []byte, parameters ...string) error {
	producer := client.Client{URL: s.URL, Key: s.producer, Tenant: tenant, Patience: 10 * time.Minute}
	return producer.JSON(s.ctx, client.Request{Method: http.MethodPost, Path: "/events", Query: values(parameters...), Body: body, Repeatable: true}, nil)
}

// ingest returns the events a second from the first send until all are readable.
func (s *server) ingest(l load, send func(tenant string, body []byte) error) float64 {
	if send == nil {
		send = func(tenant string, body []byte) error { return s.post(tenant, body) }
	}
	before := s.stored()
	elapsed := seconds(func() {
		parallel(connections, len(l.bodies), func(_, n int) error { return send(l.Tenant(n), l.bodies[n]) })
		s.awaitStored(before + l.Events)
	})
	expect("stored events", s.stored()-before, l.Events)
	return float64(l.Events) / elapsed
}

func (b *bench) measureIngest() {
	l := prepare(workload.Workload{Events: b.events})
	b.results.add(eventSize, float64(len(l.bodies[0]))/workload.BatchSize)
	for run := range b.runs {
		b.serve(func(s *server) {
			b.results.add(plainRate, s.ingest(l, nil))
			loaded := time.Now()
			s.settle(l.Events)
			own, engine := s.processorSeconds()
			b.results.add(processorTime, 1e6*(own+engine)/float64(l.Events))
			b.results.add(engineTime, 1e6*engine/float64(l.Events))
			own, engine = s.peaks()
			b.results.add(ownPeak, own)
			b.results.add(enginePeak, engine)
			if run == b.runs-1 && b.has("reads") {
				s.measureReads(l, loaded)
			}
		})
		if b.peerBinary != "" {
			b.measurePeer(l, run == b.runs-1 && b.has("reads"))
		}
	}
}

// settle waits for the merges and the verification that follow an ingest. A run at
// a tiny size is for correctness, and does not wait for the verifier's next round.
func (s *server) settle(events int) {
	if s.events >= 1_000_000 {
		s.awaitVerified(events)
	}
	s.quiet()
}

func (b *bench) measureVariants() {
	repeat := func(name string, w workload.Workload, sender func(*server) func(string, []byte) error) {
		l := prepare(w)
		for range b.runs {
			b.serve(func(s *server) {
				b.results.add(name, s.ingest(l, sender(s)))
				own, _ := s.peaks()
				b.results.add(variantPeak, own)
			})
		}
	}
	overHTTP := func(*server) func(string, []byte) error { return nil }
	repeat(keyedRate, workload.Workload{Events: b.events, Keyed: true}, overHTTP)
	repeat(tenantsRate, workload.Workload{Events: b.events, Tenants: 1000}, overHTTP)
	repeat(natsRate, workload.Workload{Events: b.events}, func(s *server) func(string, []byte) error {
		js := must(jetstream.New(must(nats.Connect(s.NATS, nats.Token(s.producer), nats.NoReconnect())))) // it ends with the server
		return func(tenant string, body []byte) error {
			_, err := js.Publish(b.ctx, "annal.events."+tenant, body)
			return err
		}
	})
}
