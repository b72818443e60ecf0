package node

import (
	"context"
	"net/http"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/stream"
)

type partitionLag struct {
	Partition int     `json:"partition"`
	Enrich    float64 `json:"enrich_seconds"`
	Sink      float64 `json:"sink_seconds"`
}

type pipelineState struct {
	// Lag is the longest of the partitions' waits.
	Lag        float64        `json:"lag_seconds"`
	RawFill    float64        `json:"raw_fill_ratio"`
	SealedFill float64        `json:"sealed_fill_ratio"`
	ClickHouse bool           `json:"clickhouse_answers"`
	OwnLog     bool           `json:"own_log_verifies"`
	Down       []string       `json:"down"`
	Stalled    []stream.Stall `json:"stalled"`
	Partitions []partitionLag `json:"partitions"`
}

func seconds(d time.Duration) float64 { return d.Round(time.Millisecond).Seconds() }

// pipeline tells the console how far the stages are behind. It needs only NATS to answer.
func (n *Node) pipeline(r *api.Request) error {
	b := n.Backend
	state := pipelineState{Down: append([]string{}, b.DB.DownServers()...), Stalled: append([]stream.Stall{}, n.watch.Stalls()...)}
	state.OwnLog = b.Tenants.Get(event.OwnTenant).Failing.Since().IsZero()
	for name, fill := range map[string]*float64{stream.RawName: &state.RawFill, stream.SealedName: &state.SealedFill} {
		held, err := b.Streams.State(r.Context(), name)
		if err != nil {
			return err
		}
		*fill = float64(held.Bytes*10_000/uint64(b.Streams.Size)) / 10_000
	}
	for partition := range b.Streams.Partitions {
		lag, err := b.Streams.Lag(r.Context(), partition)
		if err != nil {
			return err
		}
		state.Partitions = append(state.Partitions, partitionLag{partition, seconds(lag.Enrich), seconds(lag.Sink)})
		state.Lag = max(state.Lag, seconds(lag.Enrich), seconds(lag.Sink))
	}
	ctx, cancel := context.WithTimeout(r.Context(), probeLimit)
	defer cancel()
	state.ClickHouse = b.DB.Ping(ctx) == nil
	return r.JSON(http.StatusOK, state)
}
