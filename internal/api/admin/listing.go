package admin

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/lib/glob"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/tenant"
)

const (
	maxTenantPage   = 10_000
	maxTenantSearch = 256
)

// A row is a tenant with what the console knows of it. All of that is in memory.
type row struct {
	*tenant.Tenant
	volume
	paused int
	place
}

func (r *row) problems() []string {
	problems := []string{}
	if !r.Failing.Since().IsZero() {
		problems = append(problems, "verification_failing")
	}
	if r.paused > 0 {
		problems = append(problems, "destinations_paused")
	}
	return problems
}

// measures has what a list can be ordered by.
var measures = map[string]func(*row) int64{
	"id":            func(*row) int64 { return 0 },
	"events":        func(r *row) int64 { return int64(r.records) },
	"last_event_at": func(r *row) int64 { return r.sealedAt },
	"created_at":    func(r *row) int64 { return r.CreatedAt.UnixMilli() },
	"problems": func(r *row) int64 {
		if r.Failing.Since().IsZero() {
			return int64(r.paused)
		}
		return math.MaxInt32
	},
}

// A place is where a tenant stands in an order.
type place struct {
	measure int64
	id      string
}

type tenantOrder struct {
	by         string
	descending bool
}

// parseTenantOrder reads a name with :asc or :desc. Without those, ids ascend and all else descends.
func parseTenantOrder(text string) (tenantOrder, error) {
	if text == "asc" || text == "desc" {
		text = "id:" + text
	}
	by, direction, _ := strings.Cut(cmp.Or(text, "id"), ":")
	if measures[by] == nil || !slices.Contains([]string{"", "asc", "desc"}, direction) {
		return tenantOrder{}, fmt.Errorf("order %s is not one of %s, with or without :asc or :desc", rawjson.Excerpt(text), strings.Join(slices.Sorted(maps.Keys(measures)), ", "))
	}
	return tenantOrder{by, direction == "desc" || direction == "" && by != "id"}, nil
}

// compare puts tenants with the same measure in the order of their ids.
func (o tenantOrder) compare(a, b place) int {
	switch {
	case o.descending && o.by == "id":
		return strings.Compare(b.id, a.id)
	case o.descending:
		return cmp.Or(cmp.Compare(b.measure, a.measure), strings.Compare(a.id, b.id))
	}
	return cmp.Or(cmp.Compare(a.measure, b.measure), strings.Compare(a.id, b.id))
}

func (o tenantOrder) cursor(at place) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%d %s %s %t", at.measure, at.id, o.by, o.descending))
}

func (o tenantOrder) parseCursor(cursor string) (at place, ok bool) {
	text, _ := base64.RawURLEncoding.DecodeString(cursor)
	measure, rest, _ := strings.Cut(string(text), " ")
	at.measure, _ = strconv.ParseInt(measure, 10, 64)
	at.id, _, _ = strings.Cut(rest, " ")
	return at, o.cursor(at) == cursor
}

// A listing collects one page of the tenants, without sorting the others.
type listing struct {
	patterns     [][]string
	onlyProblems bool
	order        tenantOrder
	limit        int // zero is all
	after        *place

	rows  []row
	total int
	more  bool
}

func newListing(query url.Values) (l *listing, err error) {
	l = &listing{}
	if len(query.Get("q")) > maxTenantSearch {
		return nil, fmt.Errorf("q can have %d bytes", maxTenantSearch)
	}
	for word := range strings.FieldsSeq(strings.ToLower(query.Get("q"))) {
		if !strings.Contains(word, "*") {
			word = "*" + word + "*"
		}
		l.patterns = append(l.patterns, strings.Split(word, "*"))
	}
	if l.onlyProblems, err = api.Bool(query, "problems"); err != nil {
		return nil, err
	}
	if l.order, err = parseTenantOrder(query.Get("order")); err != nil {
		return nil, err
	}
	if cursor := query.Get("cursor"); cursor != "" {
		at, ok := l.order.parseCursor(cursor)
		if l.after = &at; !ok {
			return nil, api.Errorf(http.StatusBadRequest, "the cursor is not a next_cursor of this list in this order")
		}
	}
	limit, err := api.Int(query, "limit", 0, 1, maxTenantPage)
	l.limit = int(limit)
	return l, err
}

func (l *listing) matches(r *row) bool {
	id := strings.ToLower(r.ID)
	return !slices.ContainsFunc(l.patterns, func(parts []string) bool { return !glob.Parts(parts, id) }) && (!l.onlyProblems || len(r.problems()) > 0)
}

func (l *listing) add(r *row) {
	if !l.matches(r) {
		return
	}
	l.total++
	r.place = place{measures[l.order.by](r), r.ID}
	switch {
	case l.after != nil && l.order.compare(r.place, *l.after) <= 0:
	case l.more && l.order.compare(r.place, l.rows[l.limit-1].place) > 0: // it comes after a whole page
	default:
		if l.rows = append(l.rows, *r); len(l.rows) == 2*l.limit {
			l.cut()
		}
	}
}

// cut sorts the rows, and keeps a page of them.
func (l *listing) cut() {
	slices.SortFunc(l.rows, func(a, b row) int { return l.order.compare(a.place, b.place) })
	if l.limit > 0 && len(l.rows) > l.limit {
		l.rows, l.more = l.rows[:l.limit], true
	}
}

type listedTenant struct {
	tenantSummary
	Events        uint64     `json:"events"`
	LastEventAt   *time.Time `json:"last_event_at"`
	RetentionDays int        `json:"retention_days"`
	AutoDelete    bool       `json:"auto_delete"`
	Holds         int        `json:"holds"`
	Problems      []string   `json:"problems"`
	FailingSince  time.Time  `json:"verification_failing_since,omitzero"`
	Paused        int        `json:"paused_destinations"`
}

func (r *row) listed() listedTenant {
	t := listedTenant{tenantSummary: summarize(r.Tenant), Events: r.records, RetentionDays: r.RetentionDays(), AutoDelete: r.AutoDelete(), Holds: len(r.Holds),
		Problems: r.problems(), FailingSince: r.Failing.Since(), Paused: r.paused}
	if r.sealedAt > 0 {
		t.LastEventAt = new(time.Unix(0, r.sealedAt).UTC())
	}
	return t
}

func (h *Handlers) listTenants(r *api.Request) error {
	l, err := newListing(r.Query)
	if err != nil {
		return api.BadRequest(err)
	}
	isFresh := h.volumes.refresh(r.Context())
	all, err := h.Tenants.Customers(r.Context())
	if err != nil {
		return err
	}
	paused, err := h.PausedDestinations(r.Context())
	if err != nil {
		return err
	}
	var next row
	for _, t := range all {
		if !t.Deletion.IsRemoving {
			next = row{Tenant: t, volume: h.volumes.of(t.ID), paused: paused[t.ID]}
			l.add(&next)
		}
	}
	l.cut()
	reply := struct {
		Tenants []listedTenant `json:"tenants"`
		Total   int            `json:"total"`
		Next    *string        `json:"next_cursor"`
		Stale   bool           `json:"stale,omitempty"`
	}{Tenants: make([]listedTenant, len(l.rows)), Total: l.total, Stale: !isFresh}
	for i := range l.rows {
		reply.Tenants[i] = l.rows[i].listed()
	}
	if l.more {
		reply.Next = new(l.order.cursor(l.rows[l.limit-1].place))
	}
	return r.JSON(http.StatusOK, reply)
}
