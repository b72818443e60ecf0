package main

import (
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

const (
	repeats  = 9
	pageSize = 50
	readers  = 8
)

// A question is what one repeat of a read looks for. Each repeat looks for something else.
type question struct {
	event.Event
	n int
}

func ask(w workload.Workload, n int) question {
	return question{w.Batch(w.Batches() * (2*n + 1) / (2 * repeats))[n], n}
}

func (q question) actor() string { return workload.Actor(200 + 7*q.n) }
func (q question) rare() string  { return workload.Word(4000 + 50*q.n) }

// A pageRead is the newest events that have a value. Each store's filter has a %s for it.
type pageRead struct {
	name                  string
	value                 func(question) string
	annal, peer, postgres string
	// isEmpty says that no event has the value.
	isEmpty bool
}

const matchesWords = searchable + " @@ to_tsquery('simple', '%s"

var pageReads = []pageRead{
	{"Newest page", func(question) string { return "" }, "%s", "*%s", "true%s", false},
	{"Page by actor", question.actor, "actor_id:%s", "actor_id:=%s", "actor_id = '%s'", false},
	{"Page by address", func(q question) string { return workload.Address(200 + 7*q.n) }, "actor_email:%s", `actor_email:="%s"`, "actor_email = '%s'", false},
	{"Page by resource", func(q question) string { return q.ResourceID }, "resource_id:%s", "resource_id:=%s", "resource_id = '%s'", false},
	{"Page by request id", func(q question) string { return q.RequestID }, "request_id:%s", "request_id:=%s", "request_id = '%s'", false},
	{"Page by a rare word", question.rare, "%s", "%s", matchesWords + "')", false},
	{"Page by a common word", func(q question) string { return workload.Word(q.n) }, "%s", "%s", matchesWords + "')", false},
	{"Page by prefix", func(q question) string { return q.rare()[:5] }, "%s*", "%s*", matchesWords + ":*')", false},
	{"`metadata.region:X` with no match", func(q question) string { return fmt.Sprint("mars-north-", q.n) },
		"metadata.region:%s", `metadata.region:="%s"`, "metadata->>'region' = '%s'", true},
}

// A countRead counts all events, and lists the largest groups.
type countRead struct {
	name           string
	annal          []string
	peer, postgres string
}

var countReads = []countRead{
	{"Count by action", []string{"group_by", "action"}, "action", "action"},
	{"Count by actor", []string{"group_by", "actor_id"}, "actor_id", "actor_id"},
	{"Count by `ip`", []string{"group_by", "ip"}, "ip", "ip"},
	{"Count by `metadata.region`", []string{"group_by", "metadata.region"}, "metadata.region", "metadata->>'region'"},
	{"Count by day", []string{"interval", "day"}, "_time:1d", "date_trunc('day', ts)"},
}

// period is the 90 days of the workload, as dates.
func period() (from, to string) {
	return workload.Start.Format(time.DateOnly), workload.Start.Add(workload.Span).Format(time.DateOnly)
}

// timeRead runs a read once to warm the caches of the operating system, and then for each question.
func (b *bench) timeRead(name string, w workload.Workload, read func(question) (rows int)) (found int) {
	read(ask(w, repeats/2).other())
	for n := range repeats {
		q := ask(w, n)
		b.results.addQuietly(name, 1000*seconds(func() { found += read(q) }))
	}
	say("%s: %.1f", name, b.results.median(name))
	return found
}

// other is a question that no repeat asks.
func (q question) other() question {
	q.n, q.RequestID, q.ResourceID = repeats, "none", "none"
	return q
}

// timePages times each page in one store, which returns the number of its events.
func (b *bench) timePages(store string, w workload.Workload, rows func(p pageRead, value string) int) {
	for _, p := range pageReads {
		found := b.timeRead(store+p.name, w, func(q question) int { return rows(p, p.value(q)) })
		if (found == 0) != p.isEmpty {
			check(fmt.Errorf("%s%s found %d events", store, p.name, found))
		}
	}
}

// timeReaders returns the newest pages a second of several readers.
func (b *bench) timeReaders(newest func() (rows int)) float64 {
	rate, _ := perSecond(readers, b.window/2, func(int, int) error {
		if rows := newest(); rows != pageSize {
			return fmt.Errorf("the newest page has %d events", rows)
		}
		return nil
	})
	return rate
}
