package sink

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// everyoneEvery is how often a job looks at all tenants, in case an announcement was lost.
const everyoneEvery = time.Hour

// follow calls work, at an interval, for each tenant in this process's share that
// has new records, and for each for which it failed last time.
func (j *Jobs) follow(ctx context.Context, name string, every time.Duration, work func(ctx context.Context, tenant string) error) {
	if every <= 0 {
		return
	}
	finished := j.Monitor.Gauge(name+"_last_success_timestamp_seconds", "When the "+name+" job last finished a round without an error.")
	j.Streams.Share(ctx, name, func(ctx context.Context, partitions []int) {
		var mu sync.Mutex
		due := map[string]bool{}
		mark := func(tenant string, _ uint64) {
			mu.Lock()
			defer mu.Unlock()
			if !due[tenant] && slices.Contains(partitions, j.Streams.Partition(tenant)) {
				due[strings.Clone(tenant)] = true
			}
		}
		_ = j.Streams.OnStored(ctx, mark) // it fails only once the connection is closed
		var everyone time.Time
		j.Monitor.KeepRunning(ctx, name, func(ctx context.Context) (failure error) {
			for failure == nil && retry.Sleep(ctx, every) {
				if time.Since(everyone) > everyoneEvery {
					everyone = time.Now()
					for _, t := range j.Tenants.All() {
						mark(t.ID, 0)
					}
				}
				mu.Lock()
				tenants := slices.Collect(maps.Keys(due))
				clear(due)
				mu.Unlock()
				for _, tenant := range tenants {
					if _, err := j.Tenants.Find(ctx, tenant); err != nil {
						continue
					}
					if err := work(ctx, tenant); err != nil {
						failure = cmp.Or(failure, fmt.Errorf("tenant %s: %w", tenant, err))
						mark(tenant, 0)
					}
				}
				if failure == nil {
					finished.SetToCurrentTime()
				}
			}
			return failure
		})
	})
}
