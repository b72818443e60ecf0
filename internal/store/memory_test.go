package store

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"github.com/annal-audit/annal/internal/lib/fair"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestOnlyOneReadOfATenantHasMuchMemoryAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, err := New(Config{DSN: "clickhouse://127.0.0.1:1/unused"})
		check.Equal(t, "the error", err, nil)
		defer db.Close()
		var reads sync.WaitGroup
		large, finish := make(chan string, 5), make(chan struct{})
		for _, tenant := range []string{"loud", "loud", "loud", "loud", "quiet"} {
			reads.Go(func() {
				isFirst := true
				check.Equal(t, "a read's result", db.withinMemory(t.Context(), tenant, func(context.Context) error {
					if isFirst {
						isFirst = false
						return &Error{&clickhouse.Exception{Code: memoryLimit}}
					}
					large <- tenant
					<-finish
					return nil
				}), nil)
			})
		}
		synctest.Wait()
		check.Equal(t, "reads with much memory", len(large), 2)
		check.Equal(t, "their tenants", slices.Sorted(slices.Values([]string{<-large, <-large})), []string{"loud", "quiet"})
		check.Equal(t, "a small read beside them", db.withinMemory(t.Context(), "loud", func(context.Context) error { return nil }), nil)
		close(finish)
		reads.Wait()
	})
}

func TestALargeReadDoesNotWaitForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate, began := fair.NewGate(1, 1), time.Now()
		err := inTurn(t.Context(), gate, "loud", func(ctx context.Context) error {
			return inTurn(ctx, gate, "quiet", func(context.Context) error { return nil })
		})
		check.Equal(t, "the result", err, ErrBusy)
		check.Equal(t, "it has outlasted a query", time.Since(began) > queryTime, true)
		check.Equal(t, "the turn is free again", gate.TryEnter("quiet", 1), true)
	})
}
