// Package event owns the audit event: its fields, its id, the record line that
// is hashed, and the binary form in which it crosses the streams.
package event

import "crypto/sha256"

const (
	// SchemaVersion is the version of the record line that this release writes.
	SchemaVersion = 1
	// MaxSize is the limit on one event as sent, white space aside.
	MaxSize = 512 << 10
	// OwnSource is the source of the events that Annal itself writes.
	OwnSource = "annal"
	// OwnTenant has the installation's own log. No other tenant can have such an id.
	OwnTenant = "_annal"
	// NoTime is the TS of an event whose producer gave none.
	NoTime = -1
)

// The values of Event.Outcome.
const (
	Success  = "success"
	Denied   = "denied"
	NotFound = "not_found"
	Conflict = "conflict"
	Failure  = "failure"
	Unknown  = "unknown"
)

// The values of Event.Severity.
const (
	Info    = "info"
	Warning = "warning"
	Error   = "error"
)

// Severities lists the severities, lowest first.
var Severities = []string{Info, Warning, Error}

// Hash is a SHA-256 digest or an HMAC.
type Hash = [sha256.Size]byte

// Event is an audit event at any stage. Once sealed it is a record. An empty
// string is an absent field. [Fields] describes each one.
type Event struct {
	ID, TenantID, AppID, CreatedBy string

	Action, Category, Operation, Outcome, Reason, Severity, Message string
	ActorType, ActorID, ActorEmail, ActorName, ImpersonatedUserID   string
	ResourceType, ResourceID, ResourceName                          string
	IP, UserAgent, RequestID                                        string
	Service, Source, SourceType, Team, IdempotencyKey               string

	// Compact JSON.
	PolicyDecisionIDs, Before, After, Changes, Metadata string

	TS int64 // nanoseconds since 1970, like CreatedAt

	// Set at sealing.
	CreatedAt                int64
	Sequence                 uint64
	SchemaVersion, KeyEpoch  uint16
	PreviousHash, RecordHash Hash

	// Lumi marks an event that came as lumi.audit.v1. It is not stored.
	Lumi bool
	// Identity, if set, stands for the event as it was sent when its id is derived. It leaves out what can differ between
	// two deliveries. It is not stored.
	Identity string
	// Alias is set if format 1 identified the same input in another way. It is not stored.
	Alias *Alias
	// WormRef names the archive object that holds the record. It is not stored.
	WormRef string
}
