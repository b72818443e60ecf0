// Package heads holds the chain heads of a partition, and knows which have changed since when.
package heads

import (
	"crypto/rand"
	"slices"
	"sort"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/stream"
)

// A Table is not safe for concurrent use.
type Table struct {
	run      string
	byTenant map[string]*change
	// changes is in order. Those that a later one has replaced stay for a while, without their head.
	changes []*change
	count   uint64
}

type change struct {
	number uint64
	head   *chain.Head
}

// New returns an empty table, whose bookmarks no other table takes for its own.
func New() *Table { return &Table{run: rand.Text(), byTenant: map[string]*change{}} }

// Len counts the tenants.
func (t *Table) Len() int { return len(t.byTenant) }

// Get returns a tenant's head, which must not be changed. That of an unknown tenant is empty.
func (t *Table) Get(tenant string) *chain.Head {
	if c := t.byTenant[tenant]; c != nil {
		return c.head
	}
	return &chain.Head{Tenant: tenant}
}

// Set replaces a head. It counts as a change if the chain has grown or its boundary has moved.
func (t *Table) Set(head *chain.Head) {
	if old := t.byTenant[head.Tenant]; old != nil {
		if old.head.Size == head.Size && old.head.Expired == head.Expired {
			old.head = head
			return
		}
		old.head = nil
	}
	t.count++
	c := &change{t.count, head}
	t.byTenant[head.Tenant] = c
	t.changes = append(t.changes, c)
	if len(t.changes) > 2*len(t.byTenant) {
		t.changes = slices.DeleteFunc(t.changes, func(c *change) bool { return c.head == nil })
	}
}

// Since returns up to limit heads that have changed after a bookmark, and the bookmark after them.
func (t *Table) Since(at stream.Bookmark, limit int) (changed []*chain.Head, next stream.Bookmark) {
	if at.Run != t.run {
		at = stream.Bookmark{Run: t.run}
	}
	first := sort.Search(len(t.changes), func(i int) bool { return t.changes[i].number > at.Change })
	for _, c := range t.changes[first:] {
		if len(changed) == limit {
			break
		}
		if c.head != nil {
			changed = append(changed, c.head)
		}
		at.Change = c.number
	}
	return changed, at
}

// All returns every head.
func (t *Table) All() []*chain.Head {
	all, _ := t.Since(stream.Bookmark{}, t.Len())
	return all
}
