package reader

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

func TestWindowsCoverTheirRangeOnceAndInOrder(t *testing.T) {
	const now = 1_800_000_000 * int64(time.Second)
	moments := rapid.OneOf(rapid.Just(int64(0)), rapid.Just(int64(event.MaxTime)), rapid.Int64Range(now-int64(1000*time.Hour), now+int64(time.Hour)))
	property.Check(t, func(t *rapid.T) {
		a, b := moments.Draw(t, "a"), moments.Draw(t, "b")
		order := rapid.SampledFrom([]store.Order{store.Newest, store.Oldest}).Draw(t, "order")
		from, to := min(a, b), max(a, b)
		for _, w := range windows(from, to, now, order) {
			switch {
			case w.Min > w.Max:
				t.Fatalf("%v is empty", w)
			case order == store.Newest && w.Max == to:
				to = w.Min - 1
			case order == store.Oldest && w.Min == from:
				from = w.Max + 1
			default:
				t.Fatalf("%v does not come next", w)
			}
		}
		if from != to+1 {
			t.Fatalf("%d to %d is left", from, to)
		}
	})
}

func TestATenantIsLeftOutOnlyIfNoEventOfItCanMatch(t *testing.T) {
	for q, want := range map[string]bool{
		"": true, "tenant_id:ACME": true, "tenant_id:ac*": true, "tenant_id:other OR action:a": true, "-(tenant_id:acme action:a)": true, "-tenant_id:other": true,
		"tenant_id:other": false, "tenant_id:=ACME": false, "-tenant_id:acme action:a": false, "-(tenant_id:acme OR action:a)": false,
	} {
		n, err := filter.Parse(q, time.UTC)
		some, _ := matchesIn(n, "acme")
		check.Equal(t, q, []any{some, err}, []any{want, nil})
	}
}

func FuzzPlaceOf(f *testing.F) {
	f.Add(acrossCursor(store.Place{Position: store.Position{TS: 5, Sequence: 7}, Tenant: "acme"}, store.Newest))
	f.Fuzz(func(t *testing.T, cursor string) {
		if at, _ := PlaceOf(cursor, store.Newest); at == nil {
			return
		}
		if _, err := PlaceOf(cursor, store.Oldest); err == nil {
			t.Errorf("%q passes in both orders", cursor)
		}
	})
}
