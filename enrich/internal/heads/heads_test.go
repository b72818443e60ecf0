package heads

import (
	"maps"
	"testing"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/testkit/property"
)

func TestAFollowerOfTheChangesEndsWithEveryHead(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		table, sizes, followed := New(), map[string]uint64{}, map[string]uint64{}
		at := stream.Bookmark{Run: "of an earlier table", Change: 5}
		follow := func(limit int) int {
			var changed []*chain.Head
			changed, at = table.Since(at, limit)
			for _, head := range changed {
				if followed[head.Tenant] == head.Size {
					t.Fatalf("%s came twice at size %d", head.Tenant, head.Size)
				}
				followed[head.Tenant] = head.Size
			}
			return len(changed)
		}
		for _, tenant := range rapid.SliceOf(rapid.SampledFrom([]string{"a", "b", "c", "d", ""})).Draw(t, "steps") {
			if tenant == "" {
				follow(2)
				continue
			}
			head := table.Get(tenant).Clone()
			head.Add(chain.Hash{}, nil)
			table.Set(head)
			table.Set(head.Clone()) // as a snapshot does
			sizes[tenant]++
		}
		if follow(10); follow(10) != 0 || !maps.Equal(followed, sizes) || len(table.changes) > 2*len(sizes) {
			t.Fatalf("followed %v, want %v; %d changes are kept", followed, sizes, len(table.changes))
		}
	})
}
