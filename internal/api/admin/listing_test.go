package admin

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"testing"

	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func page(t testing.TB, rows []row, query url.Values) (ids []string, next string) {
	l, err := newListing(query)
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range rows {
		l.add(&r)
	}
	l.cut()
	for _, r := range l.rows {
		ids = append(ids, r.ID)
	}
	if l.more {
		next = l.order.cursor(l.rows[l.limit-1].place)
	}
	return ids, next
}

func someRows(count int) (rows []row) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, i := range random.Perm(count) {
		rows = append(rows, row{Tenant: tenant.New(fmt.Sprint("Org", i)), volume: volume{random.Uint64N(9), random.Int64N(50)}, paused: random.IntN(3)})
	}
	return rows
}

func TestPagesOfTenantsAddUpToTheWholeListInEveryOrder(t *testing.T) {
	rows := someRows(200)
	for by := range measures {
		for _, order := range []string{by, by + ":asc", by + ":desc"} {
			all, _ := page(t, rows, url.Values{"order": {order}})
			check.Equal(t, "tenants", len(all), len(rows))
			for _, limit := range []string{"1", "7", "100", "200", "201"} {
				var paged []string
				for cursor := ""; ; {
					ids, next := page(t, rows, url.Values{"order": {order}, "limit": {limit}, "cursor": {cursor}})
					if paged, cursor = append(paged, ids...), next; cursor == "" {
						break
					}
				}
				check.Equal(t, order+" in pages of "+limit, paged, all)
			}
		}
	}
}

func TestASearchFindsPartsOfAnIDInAnyLetterCase(t *testing.T) {
	for q, want := range map[string][]string{"G11": {"Org11"}, "org1*": {"Org1", "Org10", "Org11"}, "*1": {"Org1", "Org11"}, "0 1": {"Org10"}, "g1*": nil, "%": nil} {
		ids, _ := page(t, someRows(12), url.Values{"q": {q}})
		check.Equal(t, q, ids, want)
	}
}

func FuzzListing(f *testing.F) {
	f.Add("org *", "events:asc", tenantOrder{"events", false}.cursor(place{3, "Org1"}))
	rows := someRows(12)
	f.Fuzz(func(t *testing.T, q, order, cursor string) {
		query := url.Values{"q": {q}, "order": {order}, "cursor": {cursor}, "limit": {"3"}}
		if _, err := newListing(query); err != nil {
			return
		}
		if ids, _ := page(t, rows, query); len(ids) > 3 || len(slices.Compact(slices.Clone(ids))) != len(ids) {
			t.Errorf("the page is %v", ids)
		}
	})
}
