package ocsf

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
)

// A class is one of OCSF's kinds of event. Its category is its first digit.
type class struct {
	uid            int
	name, category string
}

var (
	accountChange    = &class{3001, "Account Change", "Identity & Access Management"}
	authentication   = &class{3002, "Authentication", "Identity & Access Management"}
	entityManagement = &class{3004, "Entity Management", "Identity & Access Management"}
	apiActivity      = &class{6003, "API Activity", "Application Activity"}
)

// An activity is what was done, in the numbers of one class.
type activity struct {
	id   int
	name string
}

var other = activity{id: 99}

// A rule applies to an action that has any of its words, or pairs of words.
type rule struct {
	words string
	activity
}

const (
	creating  = "create created add added insert invite invited register registered signup sign_up"
	reading   = "read get list view viewed describe watch search query lookup download downloaded export exported head"
	updating  = "update updated change changed edit edited patch put set modify modified write rename renamed rotate rotated"
	deleting  = "delete deleted deletecollection remove removed destroy destroyed purge purged erase erased terminate revoke revoked"
	enabling  = "enable enabled activate activated reactivate unsuspend"
	disabling = "disable disabled deactivate deactivated suspend suspended"
)

// In each table the first rule that applies decides.
var (
	operations = []rule{{creating, activity{1, "Create"}}, {reading, activity{2, "Read"}}, {updating, activity{3, "Update"}}, {deleting, activity{4, "Delete"}}}
	sessions   = []rule{
		{"login logon signin sign_in log_in signed_in logged_in authenticate authenticated session_start authentication_sso", activity{1, "Logon"}},
		{"logout logoff signout sign_out log_out signed_out logged_out session_end", activity{2, "Logoff"}},
	}
	accounts = []rule{
		{creating, activity{1, "Create"}}, {enabling, activity{2, "Enable"}}, {disabling, activity{5, "Disable"}}, {deleting, activity{6, "Delete"}},
		{"lock locked", activity{9, "Lock"}}, {"unlock unlocked", activity{12, "Unlock"}},
	}
	credentials = []rule{
		{"password_reset reset_password", activity{4, "Password Reset"}},
		{"password_change password_changed change_password password_update password_updated update_password", activity{3, "Password Change"}},
		{"mfa_enable mfa_enabled enable_mfa factor_activate", activity{10, "MFA Factor Enable"}},
		{"mfa_disable mfa_disabled disable_mfa deactivate_mfa factor_deactivate", activity{11, "MFA Factor Disable"}},
	}
)

var (
	// results can follow the verb, as in user.login.failed.
	results = strings.Fields("success succeeded successful ok failure failed fail denied error attempt attempted completed")
	people  = strings.Fields("user account user_lifecycle")
	// A user is a member of circles. Owners also have the accounts themselves.
	circles  = strings.Fields("group team project role channel repo repository")
	owners   = strings.Fields("org organization tenant workspace")
	entities = strings.Fields("role group team policy permission membership member key rolebinding clusterrole clusterrolebinding org organization tenant")
)

// A meaning is what an action says by itself. An activity that it does not name is zero.
type meaning struct {
	session, credential, account, operation activity
	concernsEntity                          bool
}

func match(rules []rule, terms []string) activity {
	for _, term := range terms {
		for _, r := range rules {
			if slices.Contains(strings.Fields(r.words), term) {
				return r.activity
			}
		}
	}
	return activity{}
}

// terms returns each word, and then each pair of neighbours.
func terms(words []string) []string {
	all := slices.Clone(words)
	for i := 1; i < len(words); i++ {
		all = append(all, words[i-1]+"_"+words[i])
	}
	return all
}

// lastTerms returns the last word, and the last pair.
func lastTerms(words []string) []string {
	return terms(words[max(0, len(words)-2):])[min(1, max(0, len(words)-1)):]
}

// interpret reads an action such as user.login.failed, api_key.revoke or iam.CreateUser.
func interpret(action string) (m meaning) {
	words := policy.NameWords(action)
	verbs := policy.NameWords(action[strings.LastIndexAny(action, ".:/")+1:])
	for len(words) > 1 && slices.Contains(results, words[len(words)-1]) {
		words = words[:len(words)-1]
		if verbs = verbs[:max(0, len(verbs)-1)]; len(verbs) == 0 {
			verbs = words[len(words)-1:]
		}
	}
	m.operation, m.credential = match(operations, terms(verbs)), match(credentials, terms(words))
	if m.operation.id == 0 { // iam.GetLogin signs nobody in
		m.session = match(sessions, lastTerms(words))
	}
	nouns := slices.DeleteFunc(slices.Clone(words), func(word string) bool {
		return slices.Contains(verbs, word) && (match(operations, []string{word}).id != 0 || match(accounts, []string{word}).id != 0)
	})
	isAbout := func(things []string) bool {
		return slices.ContainsFunc(lastTerms(nouns), func(term string) bool { return slices.Contains(things, strings.TrimSuffix(term, "s")) })
	}
	m.concernsEntity = isAbout(entities)
	has := func(words []string, wanted ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(wanted, strings.TrimSuffix(word, "s")) })
	}
	isMembership := has(nouns, circles...) || has(nouns, owners...) && has(verbs, "add", "added", "remove", "removed")
	if isAbout(people) && isMembership { // the account stays, and the group changes
		if m.concernsEntity = true; m.operation.id == 1 || m.operation.id == 4 {
			m.operation = activity{3, "Update"}
		}
	} else if isAbout(people) {
		m.account = match(accounts, terms(verbs))
	}
	return m
}

// classify chooses a special class only if the event names what that class requires.
func (m meaning) classify(hasActor, hasResource bool) (*class, activity) {
	switch {
	case m.session.id != 0:
		return authentication, m.session
	case m.credential.id != 0 && (hasResource || hasActor):
		return accountChange, m.credential
	case m.account.id != 0 && hasResource:
		return accountChange, m.account
	case m.operation.id == 0:
		return apiActivity, other
	case m.concernsEntity && hasResource:
		return entityManagement, m.operation
	}
	return apiActivity, m.operation
}
