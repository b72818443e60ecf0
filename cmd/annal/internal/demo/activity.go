package demo

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

const day = 24 * time.Hour

type fields = map[string]any

var (
	jobs       = strings.Fields("analyst support finance owner engineer sales security marketing contractor auditor product legal")
	dashboards = []string{"Sales report", "Weekly revenue", "Churn by plan", "Support backlog", "Signup funnel", "Cloud costs", "Release health", "Board pack"}
	sources    = []string{"Warehouse", "Billing replica", "Product events"}
	regions    = []string{"eu-west-1", "us-east-1", "ap-southeast-2"}
	browsers   = []string{"Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) Safari/605.1.15", "Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/141.0.0.0", "Mozilla/5.0 (X11; Linux x86_64) Firefox/144.0"}
)

func change(name string, old, updated any) fields {
	return fields{"before": fields{name: old}, "after": fields{name: updated}}
}

// habits is what people do, and how often.
var habits = []struct {
	weight int
	action string
	more   fields
}{
	{300, "dashboard.view", nil},
	{210, "query.run", nil},
	{110, "user.login", nil},
	{45, "user.logout", nil},
	{50, "dashboard.update", fields{"before": fields{"refresh_minutes": 60, "layout": fields{"columns": 2}}, "after": fields{"refresh_minutes": 15, "layout": fields{"columns": 3}}}},
	{25, "dashboard.share", change("shared_with", []string{"finance", "legal", "product", "sales"}, []string{"contractors", "finance", "legal", "product", "sales"})},
	{15, "dashboard.create", fields{"after": fields{"visibility": "private"}}},
	{30, "dashboard.export", nil},
	{22, "user.login_failed", fields{"outcome": "failure", "reason": "wrong password"}},
	{16, "query.run", fields{"outcome": "failure", "reason": "the data source timed out", "severity": "error"}},
	{14, "dashboard.delete", fields{"outcome": "denied", "reason": "viewers cannot delete dashboards"}},
	{8, "dashboard.view", fields{"outcome": "not_found"}},
	{8, "data_source.update", fields{"before": fields{"host": "db1.example.com", "password": "old-example"}, "after": fields{"host": "db2.example.com", "password": "new-example"}}},
	{8, "user.invite", fields{"message": "Invited newcomer@example.com as a viewer"}},
	{7, "role.assigned", change("role", "viewer", "editor")},
}

// activity returns that of a small analytics workspace, oldest first: office
// hours, an hourly job, and a night of guessed passwords.
func (w workspace) activity(now time.Time, seed uint64) (events []fields) {
	r := rand.New(rand.NewPCG(1, 2+seed))
	start := now.UTC().Truncate(day).Add(-time.Duration(w.days-1) * day)
	now = now.Add(-time.Duration(w.idleDays) * day)
	favourite := func(n int) int { return int(float64(n) * math.Pow(r.Float64(), 2)) }
	add := func(at time.Time, e fields) {
		if e["ts"], e["request_id"] = at.UTC().Truncate(time.Millisecond), fmt.Sprintf("req_%012x", r.Uint64()>>16); at.Before(now) {
			events = append(events, e)
		}
	}
	for hour := start; hour.Before(now); hour = hour.Add(time.Hour) {
		add(hour, fields{"action": "data_source.sync", "outcome": "success", "actor_type": "system", "actor_id": "scheduler", "service": "sync",
			"resource_type": "data_source", "resource_id": "src_1", "resource_name": sources[0], "metadata": fields{"rows": r.IntN(90_000)}})
		rate := 4 + 60*math.Exp(-math.Pow(float64(hour.Hour()-13), 2)/22)
		if hour.Weekday() == time.Saturday || hour.Weekday() == time.Sunday {
			rate /= 3
		}
		for range int(w.busy * rate * (0.6 + 0.8*r.Float64())) {
			person := favourite(len(jobs))
			e := act(r, person, favourite(len(dashboards)))
			e["metadata"].(fields)["session_id"] = fmt.Sprintf("sess_%d_%d", hour.Unix()/(4*3600), person)
			add(hour.Add(time.Duration(r.Int64N(int64(time.Hour)))), e)
		}
	}
	night := now.UTC().Truncate(day).Add(-5*day + 2*time.Hour)
	for i := 0; i < 260 && w.id == Tenant; i++ {
		add(night.Add(time.Duration(i)*17*time.Second), guess(i, "198.51.100.77"))
	}
	slices.SortFunc(events, func(a, b fields) int { return a["ts"].(time.Time).Compare(b["ts"].(time.Time)) })
	return events
}

// guess is a failed login, which has an address and no id.
func guess(n int, ip string) fields {
	return fields{"action": "user.login_failed", "outcome": "failure", "reason": "wrong password", "severity": "error",
		"actor_type": "anonymous", "actor_email": jobs[n%4] + "@example.com", "ip": ip, "user_agent": "python-requests/2.32", "service": "auth"}
}

func act(r *rand.Rand, person, dashboard int) fields {
	total := 0
	for _, habit := range habits {
		total += habit.weight
	}
	habit := 0
	for roll := r.IntN(total); roll >= habits[habit].weight; habit++ {
		roll -= habits[habit].weight
	}
	action := habits[habit].action
	e := fields{"action": action, "outcome": "success", "actor_type": "user", "actor_id": fmt.Sprint("u_", person+1), "actor_email": jobs[person] + "@example.com",
		"ip": fmt.Sprint("203.0.113.", 10+7*person), "user_agent": browsers[person%len(browsers)], "service": "app", "metadata": fields{"region": regions[person%len(regions)]}}
	switch source := r.IntN(len(sources)); {
	case strings.HasPrefix(action, "dashboard."):
		e["resource_type"], e["resource_id"], e["resource_name"] = "dashboard", fmt.Sprint("dash_", dashboard+1), dashboards[dashboard]
	case strings.HasPrefix(action, "query."), strings.HasPrefix(action, "data_source."):
		e["resource_type"], e["resource_id"], e["resource_name"] = "data_source", fmt.Sprint("src_", source+1), sources[source]
	case strings.HasPrefix(action, "user.log"):
		e["service"] = "auth"
	default:
		e["resource_type"], e["resource_id"] = "user", fmt.Sprint("u_", 1+r.IntN(len(jobs)))
	}
	if jobs[person] == "support" && action == "dashboard.view" && r.IntN(6) == 0 {
		e["impersonated_user_id"] = fmt.Sprint("u_", 3+r.IntN(len(jobs)-2))
	}
	maps.Copy(e, habits[habit].more)
	return e
}
