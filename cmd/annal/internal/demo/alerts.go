package demo

import (
	"context"
	"errors"
	"time"

	"github.com/annal-audit/annal/internal/alert"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/searches"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// guesser is the address of an attack that is still going on.
const guesser = "2001:db8:85a3:8d3:1319:8a2e:370:7348"

var savedSearches = [][2]string{
	{"Failed logins", "action:user.login_failed"},
	{"Changes of access", "action:(role.assigned OR user.invite OR dashboard.share)"},
	{"Support acting as customers", "impersonated_user_id:*"},
}

// Alarm comes after [Fill]. Once, it gives the tenant saved searches and alerts, and sends the events that set one off.
func Alarm(ctx context.Context, alerts *alert.Alerts, saved *searches.Searches, db *store.DB, gateway submit.Gateway) error {
	filled := store.Selection{Tenant: Tenant, Filter: filter.Is("created_by", author)}
	if count, err := db.Count(ctx, filled); err != nil || count == 0 {
		return err // the tenant is somebody's own
	}
	if count, err := db.Count(ctx, filled.And(filter.Is("ip", guesser))); err != nil || count > 0 {
		return err
	}
	var err error
	for _, search := range savedSearches {
		err = errors.Join(err, saved.Add(ctx, Tenant, search[0], search[1]))
	}
	for _, template := range []string{"password-guessing", "repeated-denials", "mass-export"} {
		err = errors.Join(err, alerts.AddTemplate(ctx, Tenant, template))
	}
	if err != nil {
		return err
	}
	var events []fields
	for i := range 14 {
		e := guess(i, guesser)
		e["ts"] = gateway.Now().Add(time.Duration(i-14) * 11 * time.Second).UTC().Truncate(time.Millisecond)
		events = append(events, e)
	}
	return send(ctx, gateway, map[string][]fields{Tenant: events})
}
