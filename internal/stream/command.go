package stream

import (
	"crypto/hmac"
	"crypto/sha256"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// An Expiry asks an enricher to sign a retention boundary.
type Expiry struct {
	chain.Boundary
	// CreatedAt is that of the last record to go. The enricher holds it against the
	// tenant's settings once more, so a hold that has just been placed still counts.
	CreatedAt int64
}

// A command has a MAC, so that write access to NATS is not enough to give one.
func (b *Streams) command(purpose string, content []byte) string {
	return string(sign(b.key, purpose, string(content))) + string(content)
}

func (b *Streams) openCommand(purpose string, s *Section) (*varint.Reader, bool) {
	if len(s.Command) < sha256.Size || !hmac.Equal([]byte(s.Command[:sha256.Size]), sign(b.key, purpose, s.Command[sha256.Size:])) {
		return nil, false
	}
	return varint.NewReader(s.Command[sha256.Size:]), true
}

// Expire returns an expiry as a command.
func (b *Streams) Expire(boundary Expiry) string {
	content := varint.AppendUints(varint.AppendString(nil, boundary.Tenant), boundary.Size, uint64(boundary.CreatedAt))
	return b.command("expire", append(append(content, boundary.Root[:]...), boundary.Last[:]...))
}

// OpenExpire returns the boundary in a section's command, if that is an authentic expiry.
func (b *Streams) OpenExpire(s *Section) (boundary Expiry, ok bool) {
	r, ok := b.openCommand("expire", s)
	if !ok {
		return boundary, false
	}
	boundary.Tenant, boundary.Size, boundary.CreatedAt = r.String(), r.Uint(), int64(r.Uint())
	r.Fill(boundary.Root[:])
	r.Fill(boundary.Last[:])
	return boundary, r.Err() == nil && boundary.Tenant == s.Tenant
}

// Adopt returns the command to move a chain from one head to a later one, whose
// records were sealed before a restore and are in the archive.
func (b *Streams) Adopt(from, to *chain.Head) string {
	return b.command("adopt", to.AppendBinary(from.AppendBinary(nil)))
}

// OpenAdopt returns the heads in a section's command, if that is an authentic adoption.
func (b *Streams) OpenAdopt(s *Section) (from, to *chain.Head, ok bool) {
	r, ok := b.openCommand("adopt", s)
	if !ok {
		return nil, nil, false
	}
	from, to = chain.ReadHead(r), chain.ReadHead(r)
	return from, to, r.Err() == nil && to.Tenant == s.Tenant
}

// Close returns the command to end the log of a tenant that is being removed.
func (b *Streams) Close(tenant string) string {
	return b.command("close", varint.AppendString(nil, tenant))
}

// IsClose reports whether a section has that command.
func (b *Streams) IsClose(s *Section) bool {
	r, ok := b.openCommand("close", s)
	return ok && r.String() == s.Tenant
}

// A Correction asks an enricher to expunge a record, and to seal a copy without some texts.
type Correction struct {
	Tenant, ID string
	TS         int64
	Remove     []string
}

// Expunge returns a correction as a command.
func (b *Streams) Expunge(c Correction) string {
	content := varint.AppendUints(varint.AppendString(varint.AppendString(nil, c.Tenant), c.ID), uint64(c.TS))
	for _, text := range c.Remove {
		content = varint.AppendString(content, text)
	}
	return b.command("expunge", content)
}

// OpenExpunge returns the correction in a section's command, if that is an authentic one.
func (b *Streams) OpenExpunge(s *Section) (c Correction, ok bool) {
	r, ok := b.openCommand("expunge", s)
	if !ok {
		return c, false
	}
	c = Correction{Tenant: r.String(), ID: r.String(), TS: int64(r.Uint())}
	for r.More() {
		c.Remove = append(c.Remove, r.String())
	}
	return c, r.Err() == nil && c.Tenant == s.Tenant
}
