package query

import (
	"bufio"
	"errors"
	"math"
	"net/http"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

const jsonLines = "application/x-ndjson"

func (h *handlers) records(r *api.Request) error {
	first, firstErr := api.Int(r.Query, "from_sequence", 1, 0, math.MaxInt64)
	last, lastErr := api.Int(r.Query, "to_sequence", math.MaxInt64, 0, math.MaxInt64)
	if err := errors.Join(firstErr, lastErr); err != nil {
		return err
	}
	if first > last {
		return api.Errorf(http.StatusBadRequest, "from_sequence is after to_sequence")
	}
	if err := r.BeginStream(); err != nil {
		return err
	}
	s := store.Selection{Tenant: r.Tenant.ID}
	first = max(first, int64(r.Tenant.Expiry.Through)+1)
	extent, err := h.db.Extent(r.Context(), s.And(filter.Sequences(uint64(first), uint64(last))))
	if err != nil {
		return err
	}
	expunged, err := h.prover.Expunged(r.Context(), r.Tenant.ID, uint64(first), uint64(last))
	if err != nil {
		return err
	}
	if err := r.LogBulkRead(); err != nil {
		return err
	}
	r.W.Header().Set("Content-Type", jsonLines)
	out := bufio.NewWriterSize(r.W, 256<<10)
	if err := h.prover.InSequence(r.Context(), s, extent.First, extent.Last, expunged, func(e *event.Event) error {
		_, err := out.Write(append(e.AppendLine(out.AvailableBuffer()), '\n'))
		return err
	}, func(x chain.Expunction) error {
		_, err := out.Write(append(bundle.AppendExpunged(out.AvailableBuffer(), x), '\n'))
		return err
	}); err != nil {
		return err
	}
	if err := out.Flush(); err != nil || r.W.Started() {
		return err
	}
	return r.Send(http.StatusOK, jsonLines, nil)
}

func (h *handlers) checkpoint(r *api.Request) error {
	if deletion := r.Tenant.Deletion; deletion.Checkpoint != "" {
		return r.Send(http.StatusOK, "text/plain; charset=utf-8", []byte(deletion.Checkpoint))
	} else if deletion.IsRemoving {
		return api.Errorf(http.StatusServiceUnavailable, "the tenant's last checkpoint is about to be signed")
	}
	if err := r.TakeTurn(); err != nil {
		return err
	}
	log, err := h.prover.Open(r.Context(), r.Tenant.ID)
	if err != nil {
		return err
	}
	signed, err := log.CheckpointToKeep(r.Context())
	if err != nil {
		return err
	}
	return r.Send(http.StatusOK, "text/plain; charset=utf-8", []byte(signed))
}

func (h *handlers) inclusion(r *api.Request) error {
	v, err := r.Reader()
	if err != nil {
		return err
	}
	e, err := v.Sealed(r.Context(), r.PathValue("id"))
	if err != nil {
		return api.NotFound(err, "event")
	}
	log, err := h.prover.Open(r.Context(), r.Tenant.ID)
	if err != nil {
		return err
	}
	line := e.AppendLine(nil)
	hashes, err := log.Inclusion(r.Context(), e.Sequence, line)
	if err != nil {
		return err
	}
	signed, err := log.Checkpoint(r.Context())
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"sequence_id": e.Sequence, "leaf_index": e.Sequence - 1, "tree_size": log.Head.Size,
		"record": string(line), "hashes": hashes, "checkpoint": signed})
}

func (h *handlers) consistency(r *api.Request) error {
	if err := r.TakeTurn(); err != nil {
		return err
	}
	log, err := h.prover.Open(r.Context(), r.Tenant.ID)
	if err != nil {
		return err
	}
	size := int64(log.Head.Size)
	to, err := api.Int(r.Query, "to", size, 0, size)
	if err != nil {
		return err
	}
	from, err := api.Int(r.Query, "from", -1, 0, to)
	if err != nil {
		return err
	} else if from < 0 {
		return api.Errorf(http.StatusBadRequest, "from is required: the size of the earlier checkpoint")
	}
	hashes, err := log.Consistency(r.Context(), uint64(from), uint64(to))
	if broken, ok := errors.AsType[*chain.BrokenError](err); ok && broken.Sequence <= log.Head.Expired {
		return api.Errorf(http.StatusGone, "record %d has expired, and proofs were kept only for the sizes of checkpoints that were handed out", broken.Sequence)
	} else if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"from": from, "to": to, "hashes": hashes})
}
