package node

import (
	"context"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/openapi"
	"github.com/annal-audit/annal/internal/stream"
)

const probeLimit = 2 * time.Second

// statusRoutes are the routes that every role serves, all but one without a credential.
func (n *Node) statusRoutes() []api.Route {
	b := n.Backend
	b.Monitor.Registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	for label, name := range map[string]string{"raw": stream.RawName, "sealed": stream.SealedName} {
		b.Monitor.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "annal_stream_fill_ratio",
			Help: "How full a stream is. At 1, events are refused.", ConstLabels: prometheus.Labels{"stream": label}}, func() float64 {
			ctx, cancel := context.WithTimeout(context.Background(), probeLimit)
			defer cancel()
			state, err := b.Streams.State(ctx, name)
			if err != nil {
				return math.NaN()
			}
			return float64(state.Bytes) / float64(b.Streams.Size)
		}))
	}
	for _, stage := range []string{"enrich", "sink"} {
		b.Monitor.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "annal_stalled_partitions",
			Help: "Partitions in which a stage has work and gets none of it done.", ConstLabels: prometheus.Labels{"stage": stage}}, func() float64 {
			return float64(len(slices.DeleteFunc(n.watch.Stalls(), func(stall stream.Stall) bool { return stall.Stage != stage })))
		}))
	}
	b.Monitor.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "annal_clickhouse_servers_down",
		Help: "Servers of the ClickHouse cluster that do not answer."}, func() float64 { return float64(len(b.DB.DownServers())) }))
	metrics := promhttp.HandlerFor(b.Monitor.Registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
	public := func(path string, handle func(*api.Request) error) api.Route {
		return api.Route{Method: http.MethodGet, Path: path, Public: true, Handle: handle}
	}
	return []api.Route{
		public("/healthz", func(r *api.Request) error { return r.JSON(http.StatusOK, map[string]string{"status": "ok"}) }),
		public("/readyz", n.ready),
		public("/metrics", func(r *api.Request) error {
			metrics.ServeHTTP(r.W, r.Request)
			return nil
		}),
		public("/openapi.json", func(r *api.Request) error {
			document, err := openapi.Document()
			if err != nil {
				return err
			}
			return r.Send(http.StatusOK, "application/json", document)
		}),
		public("/v1/verifier-key", func(r *api.Request) error {
			return r.Send(http.StatusOK, "text/plain; charset=utf-8", []byte(b.Keyring.VerifierKey()+"\n"))
		}),
		public("/v1/verifier-keys", func(r *api.Request) error { return r.JSON(http.StatusOK, b.Keyring.Public()) }),
		{Method: http.MethodGet, Path: "/v1/pipeline", Console: true, Handle: n.pipeline},
	}
}

func (n *Node) ready(r *api.Request) error {
	ctx, cancel := context.WithTimeout(r.Context(), probeLimit)
	defer cancel()
	select {
	case <-n.stopping:
		return api.Errorf(http.StatusServiceUnavailable, "the server is stopping")
	default:
	}
	if _, err := n.Backend.Streams.State(ctx, stream.RawName); err != nil {
		return api.Errorf(http.StatusServiceUnavailable, "NATS is not answering")
	}
	// A process that only ingests goes on taking events while ClickHouse is down.
	if (len(n.cfg.Roles) > 1 || !n.cfg.has("ingest")) && n.Backend.DB.Ping(ctx) != nil {
		return api.Errorf(http.StatusServiceUnavailable, "ClickHouse is not answering")
	}
	if done, total, running := n.Backend.Monitor.Migration.Get(); running {
		return r.JSON(http.StatusOK, map[string]any{"status": "migrating", "done": done, "rows": total})
	}
	if down := n.Backend.DB.DownServers(); len(down) > 0 {
		return r.JSON(http.StatusOK, map[string]any{"status": "degraded", "down": down})
	}
	// A stall is no reason to take this process out of service: the other partitions need it.
	if stalls := n.watch.Stalls(); len(stalls) > 0 {
		return r.JSON(http.StatusOK, map[string]any{"status": "stalled", "stalled": stalls})
	}
	return r.JSON(http.StatusOK, map[string]string{"status": "ready"})
}
