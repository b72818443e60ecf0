package store

import (
	"context"
	"encoding/hex"
	"hash/maphash"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// A mention says that a tenant's records name a pseudonym in some hour.
type mention struct {
	tenant uint64 // a seeded hash
	digits [pseudonym.Length - len(pseudonym.Prefix)]byte
	hour   uint32
}

// A Mentions notes the pseudonyms in the records that are being stored, so that retention need
// not read the records to find them. After a failed insert it is of no more use.
type Mentions struct {
	seed maphash.Seed
	// noted spares most repeats. An entry takes the place of any other with its hash.
	noted *[1 << 17]mention
	rows  [][]any
}

// NewMentions returns one that has noted nothing.
func NewMentions() *Mentions {
	return &Mentions{seed: maphash.MakeSeed(), noted: new([1 << 17]mention)}
}

func hourOf(ns int64) int64 { return ns / int64(time.Hour) }

// note takes the pseudonyms in one text of a record.
func (m *Mentions) note(e *event.Event, text string) {
	for start := range pseudonym.Starts(text) {
		digits := text[start+len(pseudonym.Prefix) : start+pseudonym.Length]
		found := mention{tenant: maphash.String(m.seed, e.TenantID), hour: uint32(hourOf(e.CreatedAt))}
		copy(found.digits[:], digits)
		if slot := &m.noted[(maphash.String(m.seed, digits)^found.tenant)%uint64(len(m.noted))]; *slot != found {
			*slot = found
			raw, _ := hex.DecodeString(digits) // Starts has checked them
			m.rows = append(m.rows, []any{strings.Clone(e.TenantID), string(raw), found.hour})
		}
	}
}

func (m *Mentions) store(ctx context.Context, db *DB) error {
	rows := m.rows
	m.rows = nil
	return db.Insert(ctx, "INSERT INTO mentions (tenant_id, digits, hour)", rows)
}

// MentionsIn is the SQL for the rows of mentions that some rows of the events give.
func MentionsIn(where string) string {
	return "SELECT tenant_id, unhex(substring(arrayJoin(" + pseudonymsIn("concatWithSeparator(' ', "+names(event.Strings, "", "")+")") + "), 4)) AS digits, " +
		"max(toRelativeHourNum(created_at)) FROM events WHERE " + where + " GROUP BY tenant_id, digits"
}

func inHours(times map[string]int64) map[string]int64 {
	hours := make(map[string]int64, len(times))
	for tenant, ns := range times {
		hours[tenant] = hourOf(ns)
	}
	return hours
}

// Unmentioned is the condition for the vault's entries of some tenants that no record has named since a time of each.
// One that was named earlier in the same hour still counts as named.
func Unmentioned(p *Params, since map[string]int64) string {
	tenants := ofTenants(p, since)
	return tenants + " AND (tenant_id, substring(pseudonym, 4)) NOT IN (SELECT tenant_id, lower(hex(digits)) FROM mentions WHERE " +
		tenants + " AND hour >= " + ByTenant(p, inHours(since)) + ")"
}

// ForgetMentions removes those of some tenants from before a time of each.
func (db *DB) ForgetMentions(ctx context.Context, before map[string]int64) error {
	var p Params
	return db.Mutate(ctx, "mentions", "DELETE WHERE "+ofTenants(&p, before)+" AND hour < "+ByTenant(&p, inHours(before)), p)
}
