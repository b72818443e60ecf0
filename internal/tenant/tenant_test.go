package tenant

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
)

var start = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

// keptFor is how many days of events the tenant keeps at a time, or -1 for all.
func keptFor(t *Tenant, now time.Time) int {
	cutoff, expires := t.Cutoff(now)
	if !expires {
		return -1
	}
	return int(now.Sub(cutoff) / day)
}

func TestThePlanTheChoiceAndHoldsDecideTheCutoff(t *testing.T) {
	for _, c := range []struct {
		plan      string
		retention Retention
		holds     []Hold
		want      int
	}{
		{"enterprise", Retention{}, nil, -1},
		{"free", Retention{}, nil, 30},
		{"free", Retention{Days: new(7)}, nil, 7},
		{"free", Retention{Days: new(0)}, nil, 30},
		{"business", Retention{AutoDelete: new(false)}, nil, -1},
		{"free", Retention{}, []Hold{{From: start.Add(-100 * day)}, {From: start}}, 100},
		{"free", Retention{}, []Hold{{}}, -1},
	} {
		check.Equal(t, fmt.Sprintf("%+v", c), keptFor(&Tenant{Settings: Settings{Plan: c.plan}, Retention: c.retention, Holds: c.holds}, start), c.want)
	}
}

func TestOnlyAShorterRetentionWaitsForTheGracePeriod(t *testing.T) {
	tenant := New("t")
	choose := func(days int, now time.Time) {
		check.Equal(t, "the error", tenant.Change(now, func() error { tenant.Retention.Days = &days; return nil }), nil)
	}
	choose(50, start)
	choose(10, start.Add(time.Hour))
	check.Equal(t, "within it", keptFor(tenant, start.Add(grace)), -1)
	after := start.Add(grace + time.Hour)
	check.Equal(t, "after it", keptFor(tenant, after), 10)
	choose(90, after)
	check.Equal(t, "a longer one", keptFor(tenant, after), 90)
}

func TestSettingsAreChecked(t *testing.T) {
	for cause, change := range map[string]func(*Settings){
		"<nil>":                     func(s *Settings) { s.Plan = "FREE" },
		"not one of keep":           func(s *Settings) { s.IP = "hide" },
		"redact_keys[0]":            func(s *Settings) { s.RedactKeys = []string{"--"} },
		"matches empty text":        func(s *Settings) { s.RedactPatterns = []string{`\b`} },
		"20 redact_patterns":        func(s *Settings) { s.RedactPatterns = slices.Repeat([]string{"a"}, 21) },
		"a severity, a category or": func(s *Settings) { s.Rules = []Rule{{Action: "a"}} },
	} {
		settings := defaultSettings()
		change(&settings)
		check.Holds(t, "the error", fmt.Sprint(settings.Check()), cause)
	}
}
