package audit

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
)

// ownActions has the start of every action that Annal writes.
var ownActions = strings.Fields(`super_admin.access super_admin.search identity.erase event.expunge retention.expire alert.fire
	admin.org. admin.retention. admin.hold. admin.destination. admin.restore admin.backup admin.key. admin.log. admin.schema. admin.alert. admin.search.
	api_key.create api_key.rotate api_key.revoke export.events export.download export.read
	auth.key. auth.oidc. auth.org_admin. auth.scope. auth.team. auth.tenant. auth.viewer_token.`)

// LooksOwn reports whether a reader could take an action for one of Annal's own.
func LooksOwn(action string) bool {
	seen := event.Skeleton(action)
	return slices.ContainsFunc(ownActions, func(start string) bool { return strings.HasPrefix(seen, start) })
}
