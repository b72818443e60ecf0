//go:build long

package test

import (
	"fmt"
	"net/http"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestEachFiringIsSealedOnceAcrossKillsAndTakeovers(t *testing.T) {
	t.Parallel()
	broker, database := harness.StartNATS(t, nil, "--jetstream"), harness.Database(t)
	role := func(roles string) *harness.Process {
		p := harness.NewRole(t, roles, broker.Address, database, "--partitions", "1")
		p.Start()
		return p
	}
	sinks := []*harness.Process{role("sink"), role("sink")}
	admin := role("ingest,enrich,query").Operator.NewTenant("killed")
	id := addAlert(admin, guessing)
	var want []string
	for round := range 4 {
		var events []string
		for group := range 20 {
			want = append(want, fmt.Sprintf("10.0.%d.%d", round, group))
			events = append(events, failures(25, want[len(want)-1], 0)...)
		}
		admin.Write(events...)
		time.Sleep(time.Duration(round) * 30 * time.Millisecond) // so that the faults fall in different steps
		// Either may have the tenant. One that was paused wakes up in the belief that it still has.
		victim := sinks[round%2]
		if round < 2 {
			victim.Kill()
			firings(t, admin, id, len(want))
			victim.Start()
		} else {
			victim.Signal(syscall.SIGSTOP)
			firings(t, admin, id, len(want))
			victim.Signal(syscall.SIGCONT)
		}
	}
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

func TestTheDemoHasSeveralTenantsAndAnAlertThatFired(t *testing.T) {
	t.Parallel()
	operator := harness.Serve(t, "--demo", "--clickhouse", harness.Database(t)).Operator
	for _, tenant := range []string{"demo-retail", "demo-clinic", "demo-trial"} {
		check.Equal(t, tenant+" has events", operator.In(tenant).Count(mine) > 50, true)
	}
	demo := operator.In("demo")
	alerts := demo.Get("alerts").OK().At("alerts").List()
	check.Equal(t, "alerts", pluck(alerts, "name"), []string{"Failed logins from one address", "One person is denied again and again", "Many exports by one person"})
	fired := firings(t, demo, alerts[0].Text("id"), 1)[0]
	check.Equal(t, "the failed logins that it links to", demo.Count("action:user.login_failed "+fired.Text("metadata.q")), 10)
	check.Equal(t, "saved searches", len(demo.Get("searches").OK().At("searches").List()), 3)
}
