package main

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// The collector works harder before the process nears 400 MiB. Where many tenants and keys, or
// a flood in the embedded NATS, take most of that, it gets more, or it would do little but collect.
const (
	leastHeapLimit, mostHeapLimit = 336 << 20, 704 << 20
	leastRoom, mostRoom           = 96 << 20, 224 << 20
)

// limitHeap keeps the limit some way above the memory in use, until ctx ends.
func limitHeap(ctx context.Context) {
	debug.SetGCPercent(300)
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	for ok := true; ok; ok = retry.Sleep(ctx, 500*time.Millisecond) {
		metrics.Read(heap)
		debug.SetMemoryLimit(heapLimit(int64(heap[0].Value.Uint64()), int64(heap[1].Value.Uint64())))
	}
}

// heapLimit gives room by the bytes that have pointers, since those are what a collection costs. More room
// than that would count twice: NATS's spent blocks pass for live until the third collection after their use.
func heapLimit(live, withPointers int64) int64 {
	room := min(max(2*withPointers, leastRoom), mostRoom)
	return max(min(live+room, mostHeapLimit), live+leastRoom, leastHeapLimit)
}
