package main

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// The collector works harder before the process nears 512 MiB. Where many tenants and keys, or
// a flood in the embedded NATS, take most of that, it gets more, or it would do little but collect.
const (
	leastHeapLimit, mostHeapLimit = 384 << 20, 704 << 20
	heapRoom, leastRoom           = 224 << 20, 96 << 20
)

// limitHeap keeps the limit some way above the memory in use, until ctx ends.
func limitHeap(ctx context.Context) {
	debug.SetGCPercent(300)
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for ok := true; ok; ok = retry.Sleep(ctx, 500*time.Millisecond) {
		metrics.Read(live)
		inUse := int64(live[0].Value.Uint64())
		debug.SetMemoryLimit(max(min(inUse+heapRoom, mostHeapLimit), inUse+leastRoom, leastHeapLimit))
	}
}
