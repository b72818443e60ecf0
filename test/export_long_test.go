//go:build long

package test

import (
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestListStatsAndEveryExportAgreeWhileMoreEventsArrive(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	const sameTime = `"ts":"2026-03-01T08:00:00.000000001Z"`
	var want []string
	for range 5 {
		want = append(want, admin.Write(numbered(1000, `{"action":"wanted",`+sameTime+`}`)...)...)
		admin.Write(numbered(100, `{"action":"other",`+sameTime+`}`)...)
	}
	done := make(chan struct{})
	var arrivals sync.WaitGroup
	arrivals.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(100 * time.Millisecond):
				admin.Write(numbered(20, `{"action":"other",`+sameTime+`}`)...)
			}
		}
	})
	defer arrivals.Wait()
	defer close(done)

	same := func(what string, got []string) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Errorf("%s has %d ids, which are not the %d written", what, len(got), len(want))
		}
	}
	check.Equal(t, "stats", admin.Count("wanted"), len(want))
	same("the list", pageThrough(admin, "q", "wanted", "order", "asc", "limit", "1000"))
	newest := pageThrough(admin, "q", "wanted", "limit", "999")
	slices.Reverse(newest)
	same("the list from the newest", newest)
	all := pageThrough(admin, "order", "asc", "limit", "1000")
	check.Equal(t, "repeats in a list that grows", len(slices.Compact(slices.Sorted(slices.Values(all)))), len(all))
	for _, format := range exportFormats {
		file := admin.Get("export", "q", "wanted", "format", format).OK()
		same(format, exported(t, format, string(file.JSON), "id"))
		check.Equal(t, format+"'s time", exported(t, format, string(file.JSON), "ts")[0], "2026-03-01T08:00:00.000000001Z")
		job := admin.Post("exports", map[string]string{"q": "wanted", "format": format}).Want(http.StatusAccepted)
		same("a job's "+format, exported(t, format, string(finishedJob(t, admin, job.Header.Get("Location")).JSON), "id"))
		check.Equal(t, "an empty "+format, len(exported(t, format, string(admin.Get("export", "q", "nothing", "format", format).OK().JSON), "id")), 0)
	}
}
