package scrub

import (
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// treatment is what the strict profile does with a metadata value.
type treatment uint8

const (
	hidden    treatment = iota
	plain               // kept if it is a number, a boolean or a plain word
	reference           // replaced by its Lumi reference
)

// strictMetadata lists the metadata that the strict profile does not hide.
var strictMetadata = map[string]treatment{
	"audit_schema":              plain,
	"actor_user_ref":            reference,
	"actor_key_id":              plain,
	"actor_is_org_admin":        plain,
	"org_id":                    plain,
	"org_slug":                  plain,
	"team_id":                   plain,
	"team_slug":                 plain,
	"resource_id_pseudonymized": plain,
	"resource_count":            plain,
	"route_template":            plain,
	"request_method":            plain,
	"key_type":                  plain,
	"key_prefix":                plain,
}

var (
	// plainWord is a value that cannot be prose or a URL with a query.
	plainWord = regexp.MustCompile(`^[\w./:{}*$-]{0,200}$`)
	// plainKey is a key that was written by a programmer and not by a customer.
	plainKey = regexp.MustCompile(`^[A-Za-z_][A-Za-z_.-]{0,63}\d{0,3}$`)
)

// reference is [pseudonym.Reference], except that an address gets the keyed hash: anyone
// could confirm a guess at an unkeyed one.
func (s *Scrubber) reference(id string) string {
	for start, end := range pseudonym.Emails(id) {
		if start == 0 && end == len(id) {
			return s.email(strings.ToLower(id))
		}
	}
	return pseudonym.Reference(id)
}

// restrict leaves only what the strict profile allows. The ordinary rules run
// afterwards on what is left.
func (s *Scrubber) restrict(e *event.Event) {
	own := e.Source == event.OwnSource
	for _, text := range []*string{&e.Message, &e.Reason, &e.ResourceName, &e.UserAgent} {
		if *text != "" && (!own || text == &e.ResourceName || text == &e.UserAgent) {
			*text = policy.Mark
		}
	}
	for _, snapshot := range []*string{&e.Before, &e.After, &e.Changes} {
		if *snapshot != "" && !own {
			*snapshot = quotedMark
		}
	}
	for _, id := range []*string{&e.RequestID, &e.IdempotencyKey} {
		if !plainWord.MatchString(*id) {
			*id = policy.Mark
		}
	}
	for id := range rawjson.Elements("[" + strings.Trim(e.PolicyDecisionIDs, "[]") + "]") {
		if !plainWord.MatchString(rawjson.Text(id)) {
			e.PolicyDecisionIDs = quotedMark
		}
	}

	metadata := rawjson.Split(nil, e.Metadata)
	if e.ActorType == "api_key" && e.ActorID != "" && own {
		metadata = with(metadata, "actor_key_id", rawjson.Quote(e.ActorID))
	}
	e.ActorID, e.CreatedBy, e.ImpersonatedUserID = s.reference(e.ActorID), s.reference(e.CreatedBy), s.reference(e.ImpersonatedUserID)
	if e.ResourceID != "" && customerControlled(e) {
		e.ResourceID = s.reference(e.ResourceID)
		metadata = with(metadata, "resource_id_pseudonymized", "true")
	}
	if len(metadata) == 0 {
		return
	}
	for i := range metadata {
		if m := &metadata[i]; !own {
			s.restrictMember(m)
		}
	}
	e.Metadata = rawjson.Object(metadata)
}

func (s *Scrubber) restrictMember(m *rawjson.Member) {
	text := rawjson.Text(m.Value)
	switch how := strictMetadata[m.Name]; {
	case how == plain && !rawjson.IsObject(m.Value) && plainWord.MatchString(text):
	case how == reference && text != "":
		m.Value = rawjson.Quote(s.reference(text))
	default:
		m.Value = quotedMark
	}
	if !plainKey.MatchString(m.Name) {
		m.Name = policy.Mark
	}
}

// customerControlled reports whether a customer may have chosen e's resource id.
// Only Annal itself and a Lumi emitter say when one did not.
func customerControlled(e *event.Event) bool {
	switch {
	case pseudonym.Is(e.ResourceID):
		return true
	case e.Source == event.OwnSource || e.ResourceType == "api_key":
		return false
	case !e.Lumi:
		return true
	}
	// Survey ids are the customer's, and user and group ids are their identity provider's.
	kind := strings.ToLower(e.ResourceType)
	return rawjson.Get(e.Metadata, "resource_id_pseudonymized") == "true" || strings.Contains(kind, "survey") ||
		strings.Contains(kind, "session") || strings.HasSuffix(kind, "group") || strings.HasSuffix(kind, "user") || !plainWord.MatchString(e.ResourceID)
}

// with sets a member.
func with(members []rawjson.Member, name, value string) []rawjson.Member {
	for i := range members {
		if members[i].Name == name {
			members[i].Value = value
			return members
		}
	}
	return append(members, rawjson.Member{Name: name, Value: value})
}
