package event

import (
	"encoding/hex"
	"slices"
	"strconv"
	"unsafe"
)

// Kind says how a field is stored, searched and written.
type Kind uint8

// The kinds of field. The first four are strings in an [Event].
const (
	Label      Kind = iota // text with few distinct values, searched by word
	Prose                  // text, searched by word
	Identifier             // text, searched by its whole value
	JSON
	Time
	Number
	Digest
)

// A Field is one named part of an event.
type Field struct {
	Name string
	Kind Kind
	Own  bool // Annal sets it, and a producer cannot
	Doc  string

	// Of locates a string field in an event. It is nil for other kinds.
	Of func(*Event) *string

	format func(*Event) string
	prefix string // `,"name":`
}

// Strings lists the fields that are strings, in the order of the record line and
// of the binary form. Both are stored, so a new field goes at the end.
var Strings = []*Field{
	{Name: "id", Kind: Identifier, Own: true, Of: func(e *Event) *string { return &e.ID }, Doc: "`evt_` and a ULID"},
	{Name: "tenant_id", Kind: Identifier, Own: true, Of: func(e *Event) *string { return &e.TenantID }, Doc: "The tenant"},
	{Name: "app_id", Kind: Identifier, Own: true, Of: func(e *Event) *string { return &e.AppID }, Doc: "The app of the credential that wrote the event"},
	{Name: "created_by", Kind: Identifier, Own: true, Of: func(e *Event) *string { return &e.CreatedBy }, Doc: "The key id or token subject that wrote the event"},
	{Name: "action", Kind: Label, Of: func(e *Event) *string { return &e.Action }, Doc: "What happened, such as `user.login`; the only required field"},
	{Name: "category", Kind: Label, Of: func(e *Event) *string { return &e.Category }, Doc: "A group of actions; derived when absent"},
	{Name: "operation", Kind: Label, Of: func(e *Event) *string { return &e.Operation }, Doc: "The verb; the last part of `action` when absent"},
	{Name: "outcome", Kind: Label, Of: func(e *Event) *string { return &e.Outcome }, Doc: "`success`, `denied`, `not_found`, `conflict`, `failure` or `unknown`"},
	{Name: "reason", Kind: Prose, Of: func(e *Event) *string { return &e.Reason }, Doc: "Why it was denied or failed"},
	{Name: "severity", Kind: Label, Of: func(e *Event) *string { return &e.Severity }, Doc: "`info`, `warning` or `error`; a producer can only raise it"},
	{Name: "message", Kind: Prose, Of: func(e *Event) *string { return &e.Message }, Doc: "A description for people"},
	{Name: "actor_type", Kind: Label, Of: func(e *Event) *string { return &e.ActorType }, Doc: "The kind of actor, such as `user`"},
	{Name: "actor_id", Kind: Identifier, Of: func(e *Event) *string { return &e.ActorID }, Doc: "Who acted"},
	{Name: "actor_email", Kind: Identifier, Of: func(e *Event) *string { return &e.ActorEmail }, Doc: "The actor's address, stored as a pseudonym"},
	{Name: "actor_name", Kind: Identifier, Of: func(e *Event) *string { return &e.ActorName }, Doc: "The actor's name, stored as a pseudonym"},
	{Name: "impersonated_user_id", Kind: Identifier, Of: func(e *Event) *string { return &e.ImpersonatedUserID }, Doc: "On whose behalf the actor acted"},
	{Name: "resource_type", Kind: Label, Of: func(e *Event) *string { return &e.ResourceType }, Doc: "The kind of thing acted on"},
	{Name: "resource_id", Kind: Identifier, Of: func(e *Event) *string { return &e.ResourceID }, Doc: "The thing acted on"},
	{Name: "resource_name", Kind: Prose, Of: func(e *Event) *string { return &e.ResourceName }, Doc: "Its name"},
	{Name: "ip", Kind: Identifier, Of: func(e *Event) *string { return &e.IP }, Doc: "The client's address"},
	{Name: "user_agent", Kind: Prose, Of: func(e *Event) *string { return &e.UserAgent }, Doc: "The client's user agent"},
	{Name: "request_id", Kind: Identifier, Of: func(e *Event) *string { return &e.RequestID }, Doc: "A request or trace id"},
	{Name: "service", Kind: Label, Of: func(e *Event) *string { return &e.Service }, Doc: "The service that reported the event"},
	{Name: "source", Kind: Label, Of: func(e *Event) *string { return &e.Source }, Doc: "Where the event came from; `annal` is reserved"},
	{Name: "source_type", Kind: Label, Of: func(e *Event) *string { return &e.SourceType }, Doc: "The kind of source, such as `api`"},
	{Name: "team", Kind: Label, Of: func(e *Event) *string { return &e.Team }, Doc: "The team concerned"},
	{Name: "idempotency_key", Kind: Identifier, Of: func(e *Event) *string { return &e.IdempotencyKey }, Doc: "Makes a retry of this event harmless"},
	{Name: "policy_decision_ids", Kind: JSON, Of: func(e *Event) *string { return &e.PolicyDecisionIDs }, Doc: "The policy decisions that gated the action"},
	{Name: "before", Kind: JSON, Of: func(e *Event) *string { return &e.Before }, Doc: "The resource before the action"},
	{Name: "after", Kind: JSON, Of: func(e *Event) *string { return &e.After }, Doc: "The resource after the action"},
	{Name: "changes", Kind: JSON, Of: func(e *Event) *string { return &e.Changes }, Doc: "`old` and `new` by dotted path; computed from `before` and `after` when absent"},
	{Name: "metadata", Kind: JSON, Of: func(e *Event) *string { return &e.Metadata }, Doc: "Anything else, unknown fields included"},
}

// Texts has a value for each of [Strings].
type Texts = [32]string

// Values returns the fields of e that [Strings] lists, which are its first ones. For a
// loop over them all it is several times as fast as [Field.Of].
func Values(e *Event) *Texts { return (*Texts)(unsafe.Pointer(e)) }

// Fields lists every field, in the order of a table's columns.
var Fields = slices.Concat(Strings[:1], []*Field{
	{Name: "ts", Kind: Time, format: func(e *Event) string { return FormatTime(e.TS) }, Doc: "When it happened; when it was received if absent"},
}, Strings[1:], []*Field{
	{Name: "created_at", Kind: Time, Own: true, format: func(e *Event) string { return FormatTime(e.CreatedAt) }, Doc: "When it was sealed; never decreases within a tenant"},
	{Name: "sequence_id", Kind: Number, Own: true, format: func(e *Event) string { return strconv.FormatUint(e.Sequence, 10) }, Doc: "Its place in the tenant's chain, from 1"},
	{Name: "schema_version", Kind: Number, Own: true, format: func(e *Event) string { return strconv.Itoa(int(e.SchemaVersion)) }, Doc: "The version of the record format"},
	{Name: "key_epoch", Kind: Number, Own: true, format: func(e *Event) string { return strconv.Itoa(int(e.KeyEpoch)) }, Doc: "Which generation of keys sealed it"},
	{Name: "previous_hash", Kind: Digest, Own: true, format: func(e *Event) string { return hex.EncodeToString(e.PreviousHash[:]) }, Doc: "SHA-256 of the record before"},
	{Name: "record_hash", Kind: Digest, Own: true, format: func(e *Event) string { return hex.EncodeToString(e.RecordHash[:]) }, Doc: "HMAC-SHA-256 of this record"},
})

var byName = func() map[string]*Field {
	names := make(map[string]*Field, len(Fields))
	for _, f := range Fields {
		f.prefix = `,"` + f.Name + `":`
		names[f.Name] = f
	}
	return names
}()

// Lookup returns the field with that name, or nil.
func Lookup(name string) *Field { return byName[name] }

// Text returns the field's value in e as the API writes it, without quotes.
func (f *Field) Text(e *Event) string {
	if f.Of != nil {
		return *f.Of(e)
	}
	return f.format(e)
}
