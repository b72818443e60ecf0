package rate

import (
	"testing"

	"github.com/annal-audit/annal/internal/event"
)

func TestDefaultRulesFitThePublishedCatalogs(t *testing.T) {
	var r Rater
	for _, c := range [][4]string{
		{"user.login", event.Success, "auth", event.Info},
		{"user.login_failed", event.Failure, "auth", event.Warning},
		{"user.logout", event.Unknown, "auth", event.Info},
		{"user.created", event.Success, "admin", event.Info},
		{"user.deleted", event.Success, "admin", event.Warning},
		{"user.blocked", event.Success, "admin", event.Warning},
		{"user.password_changed", event.Success, "auth", event.Info},
		{"token.revoked", event.Success, "auth", event.Warning},
		{"super_admin.access", event.Success, "admin", event.Warning},
		{"role.assigned", event.Success, "admin", event.Warning},
		{"consent.granted", event.Success, "auth", event.Info},
		{"auth.oidc.denied", event.Denied, "auth", event.Warning},
		{"auth.oidc.failure", event.Failure, "auth", event.Error},
		{"admin.team.create", event.Success, "admin", event.Info},
		{"api_key.rotate", event.Success, "api_key", event.Info},
		{"export.feedback", event.Success, "export", event.Warning},
		{"feedback.delete", event.Success, "delete", event.Warning},
		{"dashboard.update", event.Success, "change", event.Info},
		{"dashboard.view", event.Denied, "access", event.Warning},
		{"policy_change", event.Unknown, "admin", event.Warning},
		{"authorization_decision", event.Success, "auth", event.Info},
		{"cloudtrail.StopLogging", event.Success, "other", event.Error},
		{"s3.ListBuckets", event.NotFound, "access", event.Info},
		{"catalog.reload", event.Failure, "other", event.Error},
	} {
		e := event.Event{Action: c[0], Outcome: c[1]}
		if r.Rate(&e, nil); e.Category != c[2] || e.Severity != c[3] {
			t.Errorf("%s with %s: got %s and %s, want %s and %s", c[0], c[1], e.Category, e.Severity, c[2], c[3])
		}
	}
}

func TestAProducerCanRaiseSeverityAndNotLowerIt(t *testing.T) {
	var r Rater
	for _, c := range [][3]string{{"doc.view", event.Error, event.Error}, {"doc.delete", event.Info, event.Warning}} {
		e := event.Event{Action: c[0], Severity: c[1], Category: "mine"}
		if r.Rate(&e, nil); e.Severity != c[2] || e.Category != "mine" {
			t.Errorf("%s sent as %s: got %s in %s", c[0], c[1], e.Severity, e.Category)
		}
	}
}
