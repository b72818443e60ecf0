package store

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	// matchTime is when an event counts for an alert. One that is dated ahead counts when it was sealed.
	matchTime = "toUnixTimestamp64Nano(least(ts, created_at))"
	// maxGroupValue is the longest value that a match shows.
	maxGroupValue = "200"
	// MaxMatches is the most that one call of [DB.Matches] reads.
	MaxMatches = 2_000_000
)

// A Watch says which of a selection's events an alert looks at.
type Watch struct {
	Grouping
	// MaxDelay, if set, leaves out the events that were older than that when they were sealed.
	MaxDelay time.Duration
	// A group is read if it has Threshold events, one of them after the sequence After, and one later than it rests.
	Threshold int
	After     uint64
	Rests     map[int64]int64
	// TimeLimit, if set, replaces that of a reader's query.
	TimeLimit time.Duration
}

func (w Watch) from(s Selection, p *Params) string {
	if w.MaxDelay == 0 {
		return s.from(p)
	}
	return s.from(p) + " AND toUnixTimestamp64Nano(ts) >= toUnixTimestamp64Nano(created_at) - " + p.Int(int64(w.MaxDelay))
}

func (w Watch) settings() string {
	if w.TimeLimit == 0 {
		return ""
	}
	return fmt.Sprintf(" SETTINGS max_execution_time = %.0f", w.TimeLimit.Seconds())
}

// Earliest returns the least time and the least created_at of the watched events. It reports false if there are none.
func (db *DB) Earliest(ctx context.Context, s Selection, w Watch) (at, sealed int64, found bool, err error) {
	var p Params
	var count uint64
	query := "SELECT count(), min(" + matchTime + "), toUnixTimestamp64Nano(min(created_at))" + w.from(s, &p) + w.settings()
	err = db.Read(ctx, query, p, []any{&count, &at, &sealed}, nil)
	return at, sealed, count > 0, err
}

// MatchAny reports, for each of some filters, whether it matches one of the watched events. It reads them once.
func (db *DB) MatchAny(ctx context.Context, s Selection, w Watch, filters []filter.Node) ([]bool, error) {
	var p Params
	found := make([]bool, len(filters))
	columns, into := make([]string, len(filters)), make([]any, len(filters))
	for i, n := range filters {
		// No index helps outside WHERE, which a negated compiler knows.
		columns[i], into[i] = fmt.Sprint("toBool(countIf(", compiler{p: &p, unindexed: true}.node(n), ") > 0) AS found", i), &found[i]
	}
	return found, db.Read(ctx, "SELECT "+strings.Join(columns, ", ")+w.from(s, &p)+w.settings(), p, into, nil)
}

// A Match is an event as an alert sees it.
type Match struct {
	// Group is a hash of the event's values, and Value is those as they are sealed, with commas between them.
	Group    int64
	Value    string
	At       int64
	Sequence uint64
}

// Matches calls row for the events of the groups that could fire, by group and then by time.
// After [MaxMatches] it ends with [ErrTooCostly].
func (db *DB) Matches(ctx context.Context, s Selection, w Watch, row func(Match) error) error {
	var p Params
	c := compiler{p: &p, owners: w.Owners}
	values, shown := []string{"''"}, "''"
	for i, target := range w.By {
		value := "toString(" + c.scalar(target) + ")"
		clipped := let("whole", value, "if(length(whole) > "+maxGroupValue+", concat('[', toString(length(whole)), ' bytes]'), whole)")
		if values = append(values, value); i > 0 {
			clipped = "concat(" + shown + ", ', ', " + clipped + ")"
		}
		shown = clipped
	}
	group := "reinterpretAsInt64(sipHash64(" + strings.Join(values, ", ") + "))"
	resting, until := slices.Collect(maps.Keys(w.Rests)), []int64{}
	for _, key := range resting {
		until = append(until, w.Rests[key])
	}
	rest := "toInt64(-1)"
	if len(resting) > 0 {
		rest = "transform(candidate, " + p.ints(resting) + ", " + p.ints(until) + ", " + rest + ")"
	}
	from := w.from(s, &p)
	query := fmt.Sprint("SELECT ", group, " AS hashed, CAST(", shown, " AS String), ", matchTime, " AS at, sequence_id", from,
		" AND hashed IN (SELECT ", group, " AS candidate", from, " GROUP BY candidate HAVING count() >= ", p.Int(int64(w.Threshold)),
		" AND max(sequence_id) > ", p.Uint(w.After), " AND max(", matchTime, ") > ", rest, ") ORDER BY hashed, at, sequence_id LIMIT ", MaxMatches+1, w.settings())
	var m Match
	rows := 0
	return db.Read(ctx, query, p, []any{&m.Group, &m.Value, &m.At, &m.Sequence}, func() error {
		if rows++; rows > MaxMatches {
			return ErrTooCostly
		}
		return row(m)
	})
}
