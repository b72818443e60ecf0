package test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestStatsGroupBucketAndKeepTheTrueTotal(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	event := func(ts, action, actor, region string) string {
		return fmt.Sprintf(`{"ts":"2026-03-%sZ","action":%q,"actor_id":%q,"metadata":{"region":%s}}`, ts, action, actor, region)
	}
	// The clocks in Oslo go forward on the 29th.
	admin.Write(event("27T22:59:59", "a", "u1", `"eu"`), event("27T23:00:00", "a", "u2", `"eu"`), event("29T21:59:59", "a", "u2", `"it's \"us\""`),
		event("29T22:00:00", "b", "u1", "7"), event("31T22:00:00", "b", "", "null"), event("31T22:00:01", "c", "u3", `"eu"`))
	rows := func(total int, parameters ...string) string {
		t.Helper()
		reply := admin.Get("stats", parameters...).OK()
		check.Equal(t, "total", reply.Int("total"), total)
		var cells []string
		for _, g := range reply.At("groups").List() {
			cells = append(cells, strings.NewReplacer(`"`, "", `time":"2026-`, "", "T00:00:00", "").Replace(g.Text("key"))+g.Text("count")+"/"+g.Text("distinct"))
		}
		return strings.Join(cells, " ")
	}
	check.Equal(t, "top one", rows(6, "group_by", "action", "limit", "1", "distinct", "actors"), "{action:a}3/2")
	check.Equal(t, "two fields", rows(6, "group_by", "action,metadata.region", "limit", "4"),
		`{action:a,metadata.region:eu}2/ {action:a,metadata.region:it's \us\}1/ {action:b,metadata.region:}1/ {action:b,metadata.region:7}1/`)
	check.Equal(t, "days in a zone", rows(6, "interval", "day", "tz", "Europe/Oslo"),
		"{03-27+01:00}1/ {03-28+01:00}1/ {03-29+01:00}1/ {03-30+02:00}1/ {03-31+02:00}0/ {04-01+02:00}2/")
	check.Equal(t, "weeks by action", rows(6, "interval", "week", "group_by", "action", "limit", "2"),
		"{action:a,03-23Z}3/ {action:b,03-23Z}1/ {action:a,03-30Z}0/ {action:b,03-30Z}1/")
	check.Equal(t, "months of a wider range", rows(6, "interval", "month", "from", "2026-02-15", "to", "2026-04-01"), "{02-01Z}0/ {03-01Z}6/ {04-01Z}0/")
	check.Equal(t, "half-hour zone", rows(2, "interval", "hour", "tz", "Asia/Kolkata", "from", "2026-03-27T22:00:00Z", "to", "2026-03-27T23:45:00Z", "distinct", "actors"),
		"{03-28T03:00:00+05:30}0/0 {03-28T04:00:00+05:30}2/2 {03-28T05:00:00+05:30}0/0")
	check.Equal(t, "a quoted key over time", rows(1, "interval", "month", "group_by", "metadata.region", "q", "us"), `{metadata.region:it's \us\,03-01Z}1/`)
	check.Equal(t, "nothing", rows(0, "interval", "day", "group_by", "action", "q", "none"), "")
	check.Equal(t, "distinct actors", admin.Get("stats", "distinct", "actors").OK().Int("distinct"), 3)
	check.Equal(t, "actions", admin.Get("actions").OK().Each("actions", ""), []string{"a", "b", "c"})
	admin.Get("stats", "interval", "minute", "from", "2020-01-01").Want(http.StatusBadRequest, "too many buckets")
	admin.Get("stats", "group_by", "acton").Want(http.StatusBadRequest, "did you mean action?")
	admin.Get("stats", "interval", "year").Want(http.StatusBadRequest, "month")
}

func TestACountOverAnyRangeHasEachEventOnce(t *testing.T) {
	t.Parallel()
	admin, random := harness.Tenant(t), rand.New(rand.NewPCG(1, 2))
	// Most times are at midnight, or a nanosecond from it.
	moment := func() time.Time {
		return time.Date(2026, 3, 1+random.IntN(8), random.IntN(4)/3*13, 0, 0, random.IntN(3)-1, time.UTC)
	}
	var times []time.Time
	var events []string
	for range 100 {
		times = append(times, moment())
		events = append(events, `{"action":"a","metadata":{"k":"v"},"ts":"`+times[len(times)-1].Format(time.RFC3339Nano)+`"}`)
	}
	admin.Write(events...)
	for round := range 24 {
		from, to, want := moment(), moment().AddDate(0, 0, 3), 0
		for _, at := range times {
			if !at.Before(from) && at.Before(to) {
				want++
			}
		}
		q := "ts:>=" + from.Format(time.RFC3339Nano) + " action:a ts:<" + to.Format(time.RFC3339Nano)
		check.Equal(t, q, admin.Get("stats", "q", q, "group_by", []string{"", "action", "metadata.k"}[round%3]).OK().Int("total"), want)
	}
}
