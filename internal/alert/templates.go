package alert

import (
	"net/http"
	"strings"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A template is a ready rule.
type template struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Q    string `json:"q"`
	condition
}

// failedLogin goes by the action's words, since producers name it in many ways.
const failedLogin = "action:(*login* OR *logon* OR *signin* OR *sign_in* OR *session.start) (outcome:(failure OR denied) OR action:*fail*)"

var templates = []template{
	{"password-guessing", "Failed logins from one address", failedLogin + " ip:*", condition{10, 300, "ip"}},
	{"account-attack", "Failed logins for one person", failedLogin + " actor:*", condition{10, 900, "actor"}},
	{"repeated-denials", "One person is denied again and again", "outcome:denied actor:*", condition{20, 600, "actor"}},
	{"mass-export", "Many exports by one person", "category:export -action:export.read actor:*", condition{20, 3600, "actor"}},
	{"mass-deletion", "Many deletions by one person", "category:delete outcome:(success OR unknown) actor:*", condition{25, 600, "actor"}},
	{"impersonation", "Somebody acts as another user", "impersonated_user_id:*", condition{1, 3600, "actor"}},
	{"audit-settings", "The audit log's own settings change", "source:annal action:(admin.retention.* OR admin.hold.* OR admin.destination.* OR admin.alert.* OR api_key.create)", condition{1, 60, "action"}},
}

// findTemplate gives the defaults for an empty id.
func findTemplate(id string) (template, error) {
	if id == "" {
		return template{condition: defaultCondition}, nil
	}
	var ids []string
	for _, t := range templates {
		if t.ID == id {
			return t, nil
		}
		ids = append(ids, t.ID)
	}
	return template{}, api.Errorf(http.StatusBadRequest, "template %s is not one of %s", rawjson.Excerpt(id), strings.Join(ids, ", "))
}

func listTemplates(r *api.Request) error {
	return r.JSON(http.StatusOK, map[string]any{"templates": templates})
}
