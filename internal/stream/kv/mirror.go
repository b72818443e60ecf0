package kv

import (
	"context"
	"iter"
	"log/slog"
	"maps"
	"slices"
	"sync"
)

// A Mirror is a bucket with all of its values in memory. They are shared, and must not be changed.
type Mirror[T any] struct {
	*Follower[T]
	all *values[T]
}

// values is the [Copy] of a mirror.
type values[T any] struct {
	groupOf func(*T) string

	mu            sync.RWMutex
	byKey         map[string]*T
	byGroup       map[string][]*T
	subscriptions map[*Subscription]bool
}

// OpenMirror is [Follow] for a mirror. groupOf, if set, says under what [Mirror.Of] finds a value.
func OpenMirror[T any](ctx context.Context, at Config, name string, log *slog.Logger, groupOf func(*T) string) (*Mirror[T], error) {
	all := &values[T]{groupOf: groupOf, byKey: map[string]*T{}, byGroup: map[string][]*T{}, subscriptions: map[*Subscription]bool{}}
	follower, err := Follow(ctx, at, name, log, all)
	return &Mirror[T]{follower, all}, err
}

func (v *values[T]) Put(key string, value *T) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.drop(key)
	v.byKey[key] = value
	if v.groupOf != nil {
		v.byGroup[v.groupOf(value)] = append(v.byGroup[v.groupOf(value)], value)
	}
}

func (v *values[T]) Remove(key string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.drop(key)
}

// drop removes a key's value, if it has one, and tells the subscribers.
func (v *values[T]) drop(key string) {
	if old := v.byKey[key]; old != nil && v.groupOf != nil {
		group := v.groupOf(old)
		v.byGroup[group] = slices.DeleteFunc(v.byGroup[group], func(value *T) bool { return value == old })
		if len(v.byGroup[group]) == 0 {
			delete(v.byGroup, group)
		}
	}
	delete(v.byKey, key)
	for s := range v.subscriptions {
		s.add(key)
	}
}

func (v *values[T]) Keys() []string {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return slices.Collect(maps.Keys(v.byKey))
}

// Get returns the value of key, or nil.
func (m *Mirror[T]) Get(key string) *T {
	m.all.mu.RLock()
	defer m.all.mu.RUnlock()
	return m.all.byKey[key]
}

// Of returns the values of a group, in no order.
func (m *Mirror[T]) Of(group string) []*T {
	m.all.mu.RLock()
	defer m.all.mu.RUnlock()
	return slices.Clone(m.all.byGroup[group])
}

// All returns every value, in no order. It is not for a request or a tick.
func (m *Mirror[T]) All() []*T {
	m.all.mu.RLock()
	defer m.all.mu.RUnlock()
	return slices.Collect(maps.Values(m.all.byKey))
}

// A Subscription collects the keys that change, so that its holder need not look at the others.
type Subscription struct {
	// Ready has a value when there is something to take.
	Ready chan struct{}

	mu   sync.Mutex
	keys map[string]bool
}

// Subscribe collects changes until ctx ends. At first, every key counts as changed.
func (m *Mirror[T]) Subscribe(ctx context.Context) *Subscription {
	s := &Subscription{Ready: make(chan struct{}, 1), keys: map[string]bool{}}
	m.all.mu.Lock()
	defer m.all.mu.Unlock()
	for key := range m.all.byKey {
		s.add(key)
	}
	m.all.subscriptions[s] = true
	context.AfterFunc(ctx, func() {
		m.all.mu.Lock()
		defer m.all.mu.Unlock()
		delete(m.all.subscriptions, s)
	})
	return s
}

func (s *Subscription) add(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keys[key] = true
	select {
	case s.Ready <- struct{}{}:
	default:
	}
}

// Take returns the keys that have been put or deleted since the last call.
func (s *Subscription) Take() iter.Seq[string] {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := s.keys
	s.keys = map[string]bool{}
	return maps.Keys(keys)
}
