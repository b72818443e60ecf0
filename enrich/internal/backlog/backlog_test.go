package backlog

import (
	"maps"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

var limits = Limits{Entries: 1000, Cache: 1 << 20, Stream: 1 << 30}

func own(tenant string, _ bool) string { return tenant }

func direct(position uint64, tenant string, size int) *stream.Raw {
	return &stream.Raw{Position: position, Tenant: tenant, Payload: make([]byte, size), Size: size}
}

func tenants(turns []Turn) (names []string) {
	for _, turn := range turns {
		names = append(names, turn.Tenant)
	}
	return names
}

func TestAQuietTenantPassesABacklog(t *testing.T) {
	b := New(0, nil, limits)
	for position := range uint64(100) {
		b.Add(direct(position+1, "loud", 100_000), own)
	}
	b.Add(direct(101, "quiet", 100), own)
	turns, more := b.Next(1)
	check.Equal(t, "the first turn", []any{tenants(turns), more}, []any{[]string{"quiet"}, true})
	check.Equal(t, "its message is at hand", turns[0].Entries[0].Raw != nil, true)
	b.Finish("quiet", 1)
	position, sealed := b.Settled()
	check.Equal(t, "settled", []any{position, sealed}, []any{uint64(0), []Sealed{{Position: 101}}})

	b.Add(direct(102, "quiet", 100), own)
	check.Equal(t, "who is quiet", tenants(b.Quiet()), []string{"quiet"})
	check.Equal(t, "who is quiet during its turn", tenants(b.Quiet()), []string(nil))
}

func TestFloodsGetEqualBytesWhateverTheSizeOfTheirMessages(t *testing.T) {
	b := New(0, nil, limits)
	for n := range uint64(400) {
		b.Add(direct(2*n+1, "large", 100_000), own)
		b.Add(direct(2*n+2, "small", 10_000), own)
	}
	served := map[string]int{}
	for range 20 {
		turns, _ := b.Next(250_000)
		for _, turn := range turns {
			served[turn.Tenant] += len(turn.Entries) * turn.Entries[0].Size
			b.Finish(turn.Tenant, len(turn.Entries))
		}
	}
	if ratio := float64(served["large"]) / float64(served["small"]); ratio < 0.8 || ratio > 1.25 {
		t.Errorf("served %v", served)
	}
}

func TestEachEntryIsSealedOnceAndInItsTenantsOrderAcrossRestarts(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var messages []*stream.Raw
		sent, sealed := map[string][]uint64{}, map[string][]uint64{}
		for i, tenant := range rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "c"}), 1, 30).Draw(t, "tenants") {
			messages = append(messages, direct(uint64(i+1), tenant, rapid.SampledFrom([]int{0, 500, 40_000}).Draw(t, "size")))
			sent[tenant] = append(sent[tenant], uint64(i+1))
		}
		// What a committed batch leaves is a position and the cursors.
		position, cursors := uint64(0), map[string]stream.Place{}
		b, read := New(0, nil, limits), 0
		for steps := 0; position < uint64(len(messages)); steps++ {
			choice := steps % 2
			if steps < 60 {
				choice = rapid.IntRange(0, 4).Draw(t, "step")
			}
			var turns []Turn
			switch {
			case choice == 0 && read < len(messages):
				b.Add(messages[read], own)
				read++
			case choice == 2:
				turns = b.Quiet()
			case choice == 3:
				b, read = New(position, maps.Clone(cursors), limits), int(position)
			default:
				turns, _ = b.Next(50_000)
			}
			for _, turn := range turns {
				count := len(turn.Entries)
				if choice == 4 {
					count /= 2 // the round had no time for the rest
				}
				for _, e := range turn.Entries[:count] {
					sealed[turn.Tenant] = append(sealed[turn.Tenant], e.Position)
				}
				if cursor, moved := b.Finish(turn.Tenant, count); moved {
					cursors[turn.Tenant] = cursor.Place
				}
			}
			position, _ = b.Settled()
		}
		if !reflect.DeepEqual(sealed, sent) || b.entries != 0 || b.cached != 0 {
			t.Fatalf("sealed %v, sent %v; %d entries and %d bytes are left", sealed, sent, b.entries, b.cached)
		}
	})
}
