package backlog

import (
	"container/heap"

	"github.com/annal-audit/annal/internal/stream"
)

// A queue is one tenant's entries, oldest first.
type queue struct {
	tenant  string
	entries []entry
	cost    int // of them all
	holding stream.Holding
	// taken counts the entries in the tenant's current turn, which is number turn of its round.
	taken, turn int

	// finish is where the order's clock will stand once the next entry has been served.
	finish int64
	// slot is the queue's index in the heap, or -1.
	slot int
}

func (e entry) cost() int { return int(e.size) + entryCost }

// order is fair queueing by bytes. Its clock counts the bytes that each tenant who has waited
// all along has been served. A tenant joins at the present, so it has neither credit nor debt,
// and the entry that would finish first is served first. Small ones thus pass large ones.
type order struct {
	clock int64
	heap  []*queue
}

func (o *order) first() *queue { return o.heap[0] }

// join makes a queue's first entry wait.
func (o *order) join(q *queue) {
	if q.finish <= o.clock {
		q.finish = o.clock + int64(q.entries[0].cost())
	}
	heap.Push(o, q)
}

// serve takes the next entry of the first queue.
func (o *order) serve(q *queue) {
	o.clock = max(o.clock, q.finish)
	q.taken++
	if q.taken == len(q.entries) {
		heap.Pop(o)
		return
	}
	q.finish += int64(q.entries[q.taken].cost())
	heap.Fix(o, 0)
}

func (o *order) leave(q *queue) {
	if q.slot >= 0 {
		heap.Remove(o, q.slot)
	}
}

// The rest is for package heap.

func (o *order) Len() int           { return len(o.heap) }
func (o *order) Less(i, j int) bool { return o.heap[i].finish < o.heap[j].finish }

func (o *order) Swap(i, j int) {
	o.heap[i], o.heap[j] = o.heap[j], o.heap[i]
	o.heap[i].slot, o.heap[j].slot = i, j
}

func (o *order) Push(value any) {
	q := value.(*queue)
	q.slot = len(o.heap)
	o.heap = append(o.heap, q)
}

func (o *order) Pop() any {
	last := len(o.heap) - 1
	q := o.heap[last]
	o.heap[last], q.slot = nil, -1
	o.heap = o.heap[:last]
	return q
}
