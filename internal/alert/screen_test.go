package alert

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

func lookoutsFor(queries ...string) (lookouts []*lookout) {
	for _, q := range queries {
		lookouts = append(lookouts, newLookout(&rule{ID: "r", Query: reader.Kept{Q: q}, condition: defaultCondition}))
	}
	return lookouts
}

func TestEachRulesLastCandidateIsFound(t *testing.T) {
	found := candidates(lookoutsFor("action:login", "ip:10.0.0.1", "action:never", "action:old", "source:annal", "action:old ip:10.0.0.1"), []event.Event{
		{Sequence: 1, Action: "login", IP: "10.0.0.1"}, {Sequence: 2, Action: "login", IP: "10.0.0.2"}, {Sequence: 3, Action: "old", CreatedAt: int64(time.Hour)},
		{Sequence: 4, Action: FireAction, Source: event.OwnSource}, {Sequence: 5, Action: "admin.alert.update", Source: event.OwnSource, ResourceID: "r"},
	}, &filter.Spread{})
	check.Equal(t, "candidates", found, []uint64{2, 1, 0, 0, 5, 0})
}

func TestWhatIsTooMuchWorkToScreenIsACandidate(t *testing.T) {
	lookouts := lookoutsFor(slices.Repeat([]string{"message:never"}, maxRules)...)
	for size, last := range map[int]uint64{1000: 0, 400_000: 1} {
		found := candidates(lookouts, []event.Event{{Sequence: 1, Message: strings.Repeat("x", size)}}, &filter.Spread{})
		check.Equal(t, "the first and the last rule's candidates", []uint64{found[0], found[maxRules-1]}, []uint64{0, last})
	}
}

func TestALookoutKnowsWhichRecordsItHasNotSeen(t *testing.T) {
	l := lookoutsFor("a")[0]
	l.saw(5, 9, 0)
	l.saw(10, 12, 0)
	check.Equal(t, "after a late start", []uint64{l.through, l.candidate}, []uint64{12, 4})
	l.saw(20, 21, 0)
	l.saw(13, 19, 0)
	check.Equal(t, "after a gap", []uint64{l.candidate, l.through}, []uint64{19, 21})
}

// BenchmarkScreen is what a tenant's hundred idle rules add to each of its events.
func BenchmarkScreen(b *testing.B) {
	records := workload.Workload{Events: workload.BatchSize}.Batch(0)
	for i := range records {
		records[i].Sequence, records[i].CreatedAt = uint64(i+1), records[i].TS
	}
	for _, pattern := range []string{"action:never.%d", "ip:192.0.2.%d", "metadata.never%d:*", "actor_id:never%d", "never%d"} {
		var queries []string
		for n := range maxRules {
			queries = append(queries, fmt.Sprintf(pattern, n))
		}
		lookouts := lookoutsFor(queries...)
		var spread filter.Spread
		b.Run(queries[0], func(b *testing.B) {
			for b.Loop() {
				candidates(lookouts, records, &spread)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(records)), "ns/event")
		})
	}
}
