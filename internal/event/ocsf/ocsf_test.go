package ocsf

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/ocsfcheck"
	"github.com/annal-audit/annal/internal/testkit/property"
)

// actions lists some of each type_uid, for an event with an actor and a resource.
var actions = map[int]string{
	300201: "user.login user.login.failed auth.sign_in signin.ConsoleLogin user.session.start login_succeeded user.authentication.sso",
	300202: "user.logout user.session.end user.signed_out",
	300101: "user.create iam.CreateUser user.lifecycle.create users.invited",
	300102: "user.lifecycle.activate account.enabled",
	300103: "user.password.change iam.ChangePassword user.account.update_password",
	300104: "user.password_reset",
	300105: "user.suspend",
	300106: "user.delete iam.DeleteUser user.delete.failed",
	300109: "user.account.lock",
	300110: "mfa.enabled",
	300111: "user.mfa.factor.deactivate",
	300401: "api_key.create iam.CreateRole iam.AddUserToGroup",
	300403: "role.update iam.PutRolePolicy group.user.remove org.remove_user team.user.delete project.user.add",
	300404: "api_key.revoke team.member.removed",
	600301: "document.create iam.CreateLoginProfile user.comment.create",
	600302: "pods.list s3.GetObject iam.ListUsers user.get_login",
	600303: "login_page.update user.update",
	600304: "document.deleted",
	600399: "kms.Sign failed . 登录",
}

func TestAnActionChoosesTheClassAndTheActivity(t *testing.T) {
	var enc Encoder
	for want, names := range actions {
		for action := range strings.FieldsSeq(names) {
			line := string(enc.Append(&event.Event{Action: action, Severity: event.Info, ActorID: "u", ResourceID: "r"}, nil))
			check.Equal(t, action, rawjson.Get(line, "type_uid"), fmt.Sprint(want))
		}
	}
}

func TestADeletedUserWithoutANameIsNotTakenForTheActor(t *testing.T) {
	line := string(new(Encoder).Append(&event.Event{Action: "user.delete", Severity: event.Info, ActorID: "admin"}, nil))
	check.Equal(t, "type_uid and user", []string{rawjson.Get(line, "type_uid"), rawjson.Get(line, "user")}, []string{"600304", ""})
}

func TestEveryEventIsValidAndKeepsEveryField(t *testing.T) {
	var all []string
	for want := range 700000 {
		all = append(all, strings.Fields(actions[want])...)
	}
	texts := rapid.OneOf(rapid.Just(""), rapid.String(), rapid.SampledFrom([]string{"ann@example.com", "zoë@example.com", "id:0123456789abcdef", "203.0.113.7",
		"2001:db8::1", "::ffff:203.0.113.7", "fe80::1%eth0", "0000:0000:0000:0000:0000:ffff:203.100.113.107", "203.0.113.0/24"}))
	values := rapid.SampledFrom([]string{"", `{}`, `{"a":null,"b":[1,"x",{"c":1e400}]}`, `["p"]`, `"text"`, `7`})
	var enc Encoder
	property.Check(t, func(t *rapid.T) {
		e := &event.Event{TS: rapid.Int64Range(0, event.MaxTime).Draw(t, "ts"), Sequence: rapid.Uint64Range(1, 1<<40).Draw(t, "sequence")}
		for _, f := range event.Strings {
			if *f.Of(e) = texts.Draw(t, f.Name); f.Kind == event.JSON {
				*f.Of(e) = values.Draw(t, f.Name)
			}
		}
		e.Action = rapid.OneOf(rapid.SampledFrom(all), rapid.StringN(1, -1, -1)).Draw(t, "action")
		e.Severity = rapid.SampledFrom(event.Severities).Draw(t, "severity")
		e.Outcome = rapid.SampledFrom([]string{event.Success, event.Denied, event.NotFound, event.Conflict, event.Failure, event.Unknown}).Draw(t, "outcome")
		line := string(enc.Append(e, nil))
		if err := ocsfcheck.Validate(line); err != nil {
			t.Fatalf("%v in %s", err, line)
		}
		for _, f := range event.Fields {
			value := f.Text(e)
			if f.Kind != event.JSON && f.Kind != event.Number {
				value = rawjson.Quote(value)
			}
			if f.Text(e) != "" && f.Name != "severity" && !strings.Contains(line, ":"+value) {
				t.Fatalf("%s is missing from %s", f.Name, line)
			}
		}
	})
}
