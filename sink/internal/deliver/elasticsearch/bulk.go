package elasticsearch

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/cenkalti/backoff/v4"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// patience is how long the items that a busy cluster turns away are sent again, before the whole batch is.
const patience = 20 * time.Second

// A result is what became of one item.
type result struct {
	Status int
	Error  struct{ Type string }
}

// failure is nil for an item that is stored, now or before.
func (r result) failure() *target.Failure {
	reply := target.Reply{Status: r.Status}
	switch {
	case reply.Succeeded() || r.Status == http.StatusConflict:
		return nil
	case r.Error.Type == "cluster_block_exception": // as on a full disk, and lifted by itself
		return reply.Fail(target.Passing).WithCode(r.Error.Type)
	case r.Error.Type == "index_closed_exception" || r.Error.Type == "invalid_index_name_exception":
		return reply.Fail(target.SetUp).WithCode(r.Error.Type)
	}
	return reply.Failure().WithCode(r.Error.Type)
}

// bulk sends one request, and returns a result for each entry, or none if all were stored.
func (s sender) bulk(ctx context.Context, entries [][]byte) ([]result, error) {
	reply, err := s.post(ctx, entries)
	if err != nil {
		return nil, err
	}
	if !reply.Succeeded() {
		return nil, reply.Failure()
	}
	var answer struct {
		Errors *bool
		Items  []struct{ Create result }
	}
	if json.Unmarshal(reply.Body, &answer) != nil || answer.Errors == nil || len(answer.Items) != len(entries) {
		return nil, reply.Stranger("the Bulk API")
	}
	if !*answer.Errors {
		return nil, nil
	}
	results := make([]result, len(entries))
	for i, item := range answer.Items {
		results[i] = item.Create
	}
	return results, nil
}

// A sending is a batch on its way.
type sending struct {
	waiting []int // places in the batch
	refused map[int]string
}

// note keeps the items that are worth another try. It returns why they failed, or why the destination must pause.
func (p *sending) note(results []result) (err error) {
	var again []int
	for i, r := range results {
		switch failure := r.failure(); {
		case failure == nil:
		case failure.Kind == target.Refused:
			p.refused[p.waiting[i]] = failure.Detail
		case failure.Kind == target.Passing:
			again, err = append(again, p.waiting[i]), failure
		default:
			return backoff.Permanent(failure)
		}
	}
	p.waiting = again
	return err
}

func (s sender) Send(ctx context.Context, batch target.Batch) error {
	p := &sending{refused: map[int]string{}}
	for i := range batch.Entries {
		p.waiting = append(p.waiting, i)
	}
	err := retry.For(ctx, patience, func() error {
		entries := make([][]byte, len(p.waiting))
		for i, place := range p.waiting {
			entries[i] = batch.Entries[place]
		}
		results, err := s.bulk(ctx, entries)
		if err != nil {
			return backoff.Permanent(err)
		}
		return p.note(results)
	})
	switch {
	case err != nil || len(p.refused) == 0:
		return err
	case len(p.refused) == len(batch.Entries):
		return &target.Failure{Kind: target.Refused, Detail: p.refused[0]}
	}
	return &target.Failure{Kind: target.Partial, Items: p.refused, Detail: fmt.Sprintf("the service refused %d of %d events", len(p.refused), len(batch.Entries))}
}
