//go:build long

package test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestEachFiringIsSealedOnceAcrossKills(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t, "--clickhouse", harness.Database(t))
	admin := server.Operator.NewTenant("killed")
	id := addAlert(admin, guessing)
	var want []string
	for round := range 5 {
		var events []string
		for group := range 20 {
			want = append(want, fmt.Sprintf("10.0.%d.%d", round, group))
			events = append(events, failures(25, want[len(want)-1], 0)...)
		}
		admin.Post("events", strings.Join(events, "\n")).Want(http.StatusAccepted)
		time.Sleep(time.Duration(round) * 300 * time.Millisecond) // so that the kills fall in different steps
		server.Kill()
		server.Start()
	}
	firings(t, admin, id, len(want))
	want = append(want, "10.9.9.9")
	admin.Write(failures(10, "10.9.9.9", 0)...)
	slices.Sort(want)
	check.Equal(t, "groups", groupsOf(firings(t, admin, id, len(want))), want)
	admin.Verify()
}

func TestATenantHasABoundedNumberOfAlertsAndSearches(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	for _, path := range []string{"alerts", "searches"} {
		for range 100 {
			admin.Post(path, `{"name":"a","q":"action:never"}`).Want(http.StatusCreated)
		}
		admin.Post(path, `{"name":"a","q":"action:never"}`).Want(http.StatusConflict, "100")
	}
}

func TestAFloodOfGroupsGivesABoundedNumberOfFirings(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	id := addAlert(admin, `{"name":"a","q":"action:flood","group_by":"request_id"}`)
	admin.Write(numbered(700, `{"action":"flood","request_id":"r#"}`)...)
	found := firings(t, admin, id, 501)
	check.Equal(t, "distinct firings", len(slices.Compact(groupsOf(found))), 501)
	check.Equal(t, "those that stand for the rest", admin.Count("action:alert.fire metadata.other_groups:true"), 1)
}
