package query

import (
	"time"

	"github.com/annal-audit/annal/internal/event"
)

// An interval returns the start of the bucket that is some buckets after t's.
type interval func(t time.Time, ahead int) time.Time

func clock(length time.Duration) interval {
	return func(t time.Time, ahead int) time.Time {
		t = t.Add(time.Duration(ahead) * length)
		_, seconds := t.Zone()
		offset := time.Duration(seconds) * time.Second
		return t.Add(offset).Truncate(length).Add(-offset)
	}
}

// intervals follow the calendar of the zone, so a day can have 23 or 25 hours.
var intervals = map[string]interval{
	"minute": clock(time.Minute),
	"hour":   clock(time.Hour),
	"day": func(t time.Time, ahead int) time.Time {
		return event.Midnight(t.Year(), t.Month(), t.Day()+ahead, t.Location())
	},
	"week": func(t time.Time, ahead int) time.Time {
		sinceMonday := (int(t.Weekday()) + 6) % 7
		return event.Midnight(t.Year(), t.Month(), t.Day()-sinceMonday+7*ahead, t.Location())
	},
	"month": func(t time.Time, ahead int) time.Time {
		return event.Midnight(t.Year(), t.Month()+time.Month(ahead), 1, t.Location())
	},
}

// buckets returns the starts of at most limit buckets that cover from to to.
func buckets(step interval, from, to int64, zone *time.Location, limit int) (starts []int64) {
	for t := step(time.Unix(0, from).In(zone), 0); from <= to && t.UnixNano() <= to && len(starts) < limit; {
		starts = append(starts, t.UnixNano())
		t = nextStart(step, t)
	}
	return starts
}

// nextStart returns the start of the bucket after the one that starts at t. A zone can skip a whole day.
func nextStart(step interval, t time.Time) time.Time {
	next := step(t, 1)
	for ahead := 2; !next.After(t); ahead++ {
		next = step(t, ahead)
	}
	return next
}
