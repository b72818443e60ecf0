package main

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

// What is measured for each neighbour.
const (
	quietMedian  = ", median ms"
	quietP99     = ", p99 ms"
	takenCount   = ", taken"
	refusedCount = ", refused"
)

// A neighbour is a tenant that does one thing over and over, on some connections.
type neighbour struct {
	does    string
	clients int
	windows time.Duration // how long it goes on
	// prepare returns what it repeats.
	prepare func(s *server, loud *client.Client) act
}

// An act is a neighbour's nth request.
type act func(ctx context.Context, n int) error

var neighbours = []neighbour{
	{"Does nothing", 0, 1, func(*server, *client.Client) act { return nil }},
	{"Sends 280 kB messages under the patterns `.`, `.`, `.`", 2, 2, func(s *server, loud *client.Client) act {
		s.setPatterns(loud, ".", ".", ".")
		return sends(loud, message(strings.Repeat("word ", 56_000)))
	}},
	{"Changes its settings under the pattern `.+`", 8, 2, func(s *server, loud *client.Client) act {
		return func(ctx context.Context, n int) error { return loud.JSON(ctx, patterns(".+", fmt.Sprint(n)), nil) }
	}},
	{"Sends 1 MB under `[A-Za-z0-9+/]{1000}=`", 2, 2, func(s *server, loud *client.Client) act {
		s.setPatterns(loud, "[A-Za-z0-9+/]{1000}=")
		return sends(loud, strings.Repeat(message(strings.Repeat("a", 500_000)), 2))
	}},
	{"Sends a `display_name` that is a map of 20,000", 2, 2, func(_ *server, loud *client.Client) act {
		names := make([]string, 20_000)
		for i := range names {
			names[i] = fmt.Sprintf(`"k%d":"Name %[1]d"`, i)
		}
		return sends(loud, strings.Repeat(`{"action":"a","metadata":{"display_name":{`+strings.Join(names, ",")+"}}}\n", 3))
	}},
	{"Sends and reads lists of 18,000 new addresses", 2, 2, func(_ *server, loud *client.Client) act {
		return func(ctx context.Context, n int) error {
			if n%2 == 0 {
				return loud.JSON(ctx, client.Get("/events", nil), nil)
			}
			return sends(loud, strings.ReplaceAll(string(memberList(n*18_000, 18_000)), "person.", "p"))(ctx, n)
		}
	}},
	{"Opens 70 exports and reads none", 70, 2, func(s *server, loud *client.Client) act {
		s.fill(loud)
		return func(ctx context.Context, _ int) error {
			response, err := loud.Do(ctx, client.Get("/export", values("format", "jsonl")))
			if err != nil {
				return err
			}
			<-ctx.Done()
			return response.Body.Close()
		}
	}},
	{"Queues exports", 4, 6, func(s *server, loud *client.Client) act {
		s.fill(loud)
		return func(ctx context.Context, _ int) error {
			return loud.JSON(ctx, client.Post("/exports", map[string]string{"format": "jsonl"}), nil)
		}
	}},
	{"Searches identities by wildcard", 70, 2, func(s *server, loud *client.Client) act {
		s.fill(loud)
		return func(ctx context.Context, n int) error {
			return loud.JSON(ctx, client.Get("/events", values("q", []string{"actor_email:*example*", "example", "actor_email:*1*"}[n%3])), nil)
		}
	}},
	{"Reads pages and counts of 400 kB events", 8, 2, func(s *server, loud *client.Client) act {
		for range s.events / 100_000 {
			check(sends(loud, noise(30))(s.ctx, 0))
		}
		return func(ctx context.Context, n int) error {
			if n%2 == 0 {
				return loud.JSON(ctx, client.Get("/events", values("limit", "1000")), nil)
			}
			return loud.JSON(ctx, client.Get("/stats", values("group_by", "request_id")), nil)
		}
	}},
	{"Floods with 400 kB events that do not compress", 2 * connections, 6, func(_ *server, loud *client.Client) act { return sends(loud, noise(2)) }},
	{"Floods over HTTP", 2 * connections, 6, func(s *server, loud *client.Client) act {
		bodies := prepare(workload.Workload{Events: 100 * workload.BatchSize}).bodies
		return func(ctx context.Context, n int) error {
			return loud.JSON(ctx, client.Post("/events", bodies[n%len(bodies)]), nil)
		}
	}},
	{"Floods over NATS", 2 * connections, 6, func(s *server, loud *client.Client) act {
		bodies := prepare(workload.Workload{Events: 100 * workload.BatchSize}).bodies
		js := must(jetstream.New(must(nats.Connect(s.NATS, nats.Token(s.producer), nats.NoReconnect())))) // it ends with the server
		return func(ctx context.Context, n int) error {
			_, err := js.Publish(ctx, "annal.events."+loud.Tenant, bodies[n%len(bodies)])
			return err
		}
	}},
}

func message(text string) string { return `{"action":"a","message":"` + text + "\"}\n" }

// noise returns events of 400 kB of random text.
func noise(count int) (lines string) {
	random := make([]byte, 300_000)
	for range count {
		_, _ = rand.Read(random) // it never fails
		lines += `{"action":"a","request_id":"` + base64.StdEncoding.EncodeToString(random) + "\"}\n"
	}
	return lines
}

func sends(loud *client.Client, body string) act {
	return func(ctx context.Context, _ int) error {
		return loud.JSON(ctx, client.Post("/events", []byte(body)), nil)
	}
}

func patterns(list ...string) client.Request {
	return client.Request{Method: http.MethodPatch, Path: "/settings", Body: map[string]any{"redact_patterns": list}}
}

func (s *server) setPatterns(loud *client.Client, list ...string) {
	check(loud.JSON(s.ctx, patterns(list...), nil))
}

// fill gives a tenant a log to read.
func (s *server) fill(c *client.Client) {
	s.ingest(prepare(workload.Workload{Events: s.events / 10}), func(_ string, body []byte) error { return s.post(c.Tenant, body) })
}

// newTenant returns a client with a new tenant's own key.
func (s *server) newTenant(id string) *client.Client {
	check(s.operator.JSON(s.ctx, client.Post("/v1/tenants", map[string]string{"id": id}), nil))
	var key struct{ Secret string }
	operator := client.Client{URL: s.URL, Key: s.operator.Key, Tenant: id}
	check(operator.JSON(s.ctx, client.Post("/keys", map[string]any{"name": "admin", "scopes": access.Scopes}), &key))
	return &client.Client{URL: s.URL, Key: key.Secret, Tenant: id}
}

// measureNeighbours times a quiet tenant beside each neighbour, in the same partition.
func (b *bench) measureNeighbours() {
	for _, n := range neighbours {
		if strings.Contains(n.does, b.neighbour) {
			b.serve(n.measure, "--partitions", "1")
		}
	}
}

func (n neighbour) measure(s *server) {
	quiet, repeat := s.newTenant("quiet"), n.prepare(s, s.newTenant("loud"))
	check(quiet.JSON(s.ctx, client.Post("/events", prepare(workload.Workload{Events: workload.BatchSize}).bodies[0]), nil))
	ctx, stop := context.WithCancel(s.ctx)
	defer stop()
	var clients sync.WaitGroup
	var sent, taken, refused atomic.Int64
	var firstRefusal sync.Once
	for range n.clients {
		clients.Go(func() {
			for ctx.Err() == nil {
				if err := repeat(ctx, int(sent.Add(1))); err == nil {
					taken.Add(1)
				} else if ctx.Err() == nil {
					refused.Add(1)
					firstRefusal.Do(func() { say("refused: %v", err) })
					retry.Sleep(ctx, 50*time.Millisecond)
				}
			}
		})
	}
	times := s.probe(quiet, n.windows*s.window)
	stop()
	clients.Wait()
	s.results.add(n.does+quietMedian, percentile(times, 50))
	s.results.add(n.does+quietP99, percentile(times, 99))
	s.results.add(n.does+takenCount, float64(taken.Load()))
	s.results.add(n.does+refusedCount, float64(refused.Load()))
	s.notePeak()
	check(s.cmd.Process.Kill()) // a stop would first work through the backlog
}

// probe returns the milliseconds of writes with wait=true and a first page after each. Probes
// start five times a second, whether or not the earlier ones are done. None may be refused.
func (s *server) probe(quiet *client.Client, window time.Duration) []float64 {
	const every = 200 * time.Millisecond
	times := make([]float64, window/every)
	var probes errgroup.Group
	for n := 0; n < len(times) && retry.Sleep(s.ctx, every); n++ {
		probes.Go(func() error {
			start, first := time.Now(), page{}
			write := client.Post("/events", map[string]string{"action": "probe", "actor_email": address(n)})
			write.Query = values("wait", "true")
			err := errors.Join(quiet.JSON(s.ctx, write, nil), quiet.JSON(s.ctx, client.Get("/events", nil), &first))
			times[n] = 1000 * time.Since(start).Seconds()
			if err == nil && !slices.ContainsFunc(first.Events, func(e shown) bool { return e.ActorEmail == address(n) }) && times[n] < 5000 { // later, other probes can have filled the page
				err = errors.New("a probe is not on the first page after it")
			}
			return err
		})
	}
	check(errors.Join(probes.Wait(), s.ctx.Err()))
	return times
}
