package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/testkit/workload"
)

// measureSingleEvents writes requests by hand, because an HTTP client would take more of the processor than the server does.
func (b *bench) measureSingleEvents() {
	const producers = 256
	lines := bytes.Split(bytes.TrimSpace(bytes.Join(prepare(workload.Workload{Events: b.events / 10}).bodies, nil)), []byte{'\n'})
	for range b.runs {
		b.serve(func(s *server) {
			var conns [producers]*bufio.ReadWriter
			for i := range conns {
				conn := must(net.Dial("tcp", strings.TrimPrefix(s.URL, "http://")))
				defer conn.Close()
				conns[i] = bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))
			}
			head := "POST /v1/tenants/default/events HTTP/1.1\r\nHost: annal\r\nAuthorization: Bearer " + s.admin.Key + "\r\nContent-Length: "
			rate, count := perSecond(producers, b.window, func(worker, n int) error {
				conn, line := conns[worker], lines[n%len(lines)]
				fmt.Fprintf(conn, "%s%d\r\n\r\n%s", head, len(line), line)
				if err := conn.Flush(); err != nil {
					return err
				}
				response, err := http.ReadResponse(conn.Reader, nil)
				if err != nil {
					return err
				}
				defer response.Body.Close()
				if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusAccepted {
					return errors.Join(err, errors.New(response.Status))
				}
				return nil
			})
			check(s.post("default", []byte("[]"), "wait", "true"))
			expect("stored single events", s.stored(), count)
			b.results.add(singleRate, rate)
		})
	}
	if top := b.results.median(plainRate); top > 0 {
		b.serve(func(s *server) { b.results.add(idleLatency, s.latency(0)) })
		b.serve(func(s *server) { b.results.add(busyLatency, s.latency(top/2)) })
	}
}

// latency returns the 99th percentile, in milliseconds, of the time from an
// acknowledgement until its events can be read, beside a steady rate of events. One
// reader watches the count of rows, because a reader for each would be a load of its own.
func (s *server) latency(rate float64) float64 {
	const probes = 200
	window := 2 * s.window
	l := prepare(workload.Workload{Events: int(rate*window.Seconds()) + 1})
	var sent atomic.Int64
	sent.Store(int64(s.sql("SELECT count() FROM events")))
	send := func(start time.Time, n, of, events int, body []byte) error {
		time.Sleep(time.Until(start.Add(window * time.Duration(n) / time.Duration(of))))
		sent.Add(int64(events))
		return s.post("default", body)
	}
	// A tenant's events are stored in order, so a probe is readable once as many are as had been sent by its acknowledgement.
	type probe struct {
		acknowledged time.Time
		rows         int
	}
	acknowledged, start := make(chan probe, probes), time.Now()
	var producers errgroup.Group
	for first := range connections {
		producers.Go(func() (err error) {
			for n := first; n < len(l.bodies) && err == nil; n += connections {
				err = send(start, n, len(l.bodies), bytes.Count(l.bodies[n], []byte{'\n'}), l.bodies[n])
			}
			return err
		})
	}
	producers.Go(func() (err error) {
		defer close(acknowledged)
		for n := 0; n < probes && err == nil; n++ {
			if err = send(start, n, probes, 1, []byte(`{"action":"probe"}`)); err == nil {
				acknowledged <- probe{time.Now(), int(sent.Load())}
			}
		}
		return err
	})
	var times []float64
	rows := 0
	for p := range acknowledged {
		s.await("a probe to be readable", time.Minute, func() bool {
			if rows < p.rows {
				time.Sleep(25 * time.Millisecond)
				rows = s.sql("SELECT count() FROM events")
			}
			return rows >= p.rows
		})
		times = append(times, 1000*time.Since(p.acknowledged).Seconds())
	}
	check(producers.Wait())
	return percentile(times, 99)
}
