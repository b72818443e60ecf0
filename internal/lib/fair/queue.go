package fair

// A Queue gives out its tenants' items in turn, and each tenant's in order.
// The zero value is empty. It is not safe for concurrent use.
type Queue[T any] struct {
	items map[string][]T
	turns []string // the tenants that have items
}

// Push adds an item.
func (q *Queue[T]) Push(tenant string, item T) {
	if q.items == nil {
		q.items = map[string][]T{}
	}
	if len(q.items[tenant]) == 0 {
		q.turns = append(q.turns, tenant)
	}
	q.items[tenant] = append(q.items[tenant], item)
}

// Len counts a tenant's items.
func (q *Queue[T]) Len(tenant string) int { return len(q.items[tenant]) }

// Peek returns the next item, if there is one.
func (q *Queue[T]) Peek() (item T, ok bool) {
	if len(q.turns) == 0 {
		return item, false
	}
	return q.items[q.turns[0]][0], true
}

// Drop removes the item that Peek returned.
func (q *Queue[T]) Drop() {
	tenant := q.turns[0]
	q.turns = q.turns[1:]
	items := q.items[tenant]
	clear(items[:1])
	if len(items) == 1 {
		delete(q.items, tenant)
		return
	}
	q.items[tenant] = items[1:]
	q.turns = append(q.turns, tenant)
}
