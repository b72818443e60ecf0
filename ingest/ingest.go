// Package ingest accepts events over HTTP, and acknowledges them once they are
// durable.
//
// It is a stage of the annal command. Programs that send events use package
// producer, below it.
package ingest

import (
	"errors"
	"math"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/lib/fair"
	"github.com/annal-audit/annal/internal/stream"
)

// kubernetesTimeout is a parameter that the API server adds to each call of a webhook. It is ignored.
const kubernetesTimeout = "timeout"

type server struct {
	gateway *submit.Gateway
	// parsing keeps one tenant's many requests from taking every turn on the processors.
	parsing           *fair.Gate
	backlogged        func(tenant string) bool
	readings          sync.Pool
	accepted, refused prometheus.Counter
}

// Routes returns the routes that take events: the native one, and that of OTLP.
func Routes(b *backend.Backend) []api.Route {
	s := &server{
		gateway:    &submit.Gateway{Publisher: b.Publisher, IDKey: b.Keyring.EventID, Now: b.Now},
		backlogged: b.Publisher.Backlogged,
		parsing:    fair.NewGate(math.MaxInt32, int64(runtime.GOMAXPROCS(0))),
		readings:   sync.Pool{New: func() any { return newReading() }},
		accepted:   b.Monitor.Counter("accepted_total", "Events acknowledged over HTTP."),
		refused:    b.Monitor.Counter("refused_total", "Events refused over HTTP because they were not valid."),
	}
	return []api.Route{
		{Method: http.MethodPost, Path: api.Tenant + "/events", Scope: access.Write, Params: []string{"format", "wait", "partial", "tz", "date_order", kubernetesTimeout}, Handle: s.post},
		{Method: http.MethodPost, Path: "/v1/logs", Scope: access.Write, NamesTenant: true, Fail: failLogs, Handle: s.postLogs},
	}
}

func (s *server) post(r *api.Request) error {
	wait, waitErr := api.Bool(r.Query, "wait")
	partial, partialErr := api.Bool(r.Query, "partial")
	if err := errors.Join(waitErr, partialErr); err != nil {
		return err
	}
	in := s.readings.Get().(*reading)
	defer s.recycle(in)
	if err := in.read(s, r, partial); err != nil {
		return err
	}
	if s.refused.Add(float64(len(in.refusal.Errors))); len(in.refusal.Errors) > 0 && !partial {
		return in.refusal.Problem()
	}
	if err := r.Spend(in.accepted); err != nil {
		return err
	}

	sections := in.Sections()
	if err := s.gateway.Publisher.Admit(sections); err != nil && in.accepted > 0 {
		return err
	}
	var pending *stream.Pending
	if wait {
		pending = s.gateway.Publisher.Expect(sections)
		defer pending.Close()
	}
	if wait || in.accepted > 0 {
		if err := s.gateway.Publisher.Publish(r.Context(), sections); err != nil {
			return err
		}
	}
	s.accepted.Add(float64(in.accepted))
	if !wait {
		return in.reply(r, http.StatusAccepted, "")
	}
	// A client that asks is told now that the events are durable, so that it can
	// send the next ones in order while these become readable.
	if strings.Contains(r.Header.Get("Prefer"), "processing") {
		r.W.WriteHeader(http.StatusProcessing)
	}
	receipt, err := pending.Wait(r.Context(), submit.WaitLimit)
	if err != nil {
		// They are durable. An error would make the client send them again.
		return in.reply(r, http.StatusAccepted, "")
	}
	return in.reply(r, http.StatusCreated, `,"duplicates":`+strconv.FormatUint(receipt.Duplicates, 10))
}

func (s *server) recycle(in *reading) {
	if in.bytes < 4<<20 {
		in.reader.Reset(nil)
		s.readings.Put(in)
	}
}
