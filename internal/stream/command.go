package stream

import (
	"crypto/hmac"
	"crypto/sha256"

	"github.com/annal-audit/annal/internal/chain"
	"github.com/annal-audit/annal/internal/wire"
)

// An Expiry asks an enricher to sign a retention boundary.
type Expiry struct {
	chain.Boundary
	// CreatedAt is that of the last record to go. The enricher holds it against the
	// tenant's settings once more, so a hold that has just been placed still counts.
	CreatedAt int64
}

// Expire returns an expiry as a command. It has a MAC, so that write access to
// NATS is not enough to delete records.
func (b *Broker) Expire(boundary Expiry) string {
	content := wire.AppendUints(wire.AppendString(nil, boundary.Tenant), boundary.Size, uint64(boundary.CreatedAt))
	content = append(append(content, boundary.Root[:]...), boundary.Last[:]...)
	return string(sign(b.key, "expire", string(content))) + string(content)
}

// OpenExpire returns the boundary in a section's command, if that is authentic.
func (b *Broker) OpenExpire(s *Section) (boundary Expiry, ok bool) {
	if len(s.Command) < sha256.Size || !hmac.Equal([]byte(s.Command[:sha256.Size]), sign(b.key, "expire", s.Command[sha256.Size:])) {
		return boundary, false
	}
	r := wire.NewReader(s.Command[sha256.Size:])
	boundary.Tenant, boundary.Size, boundary.CreatedAt = r.String(), r.Uint(), int64(r.Uint())
	r.Fill(boundary.Root[:])
	r.Fill(boundary.Last[:])
	return boundary, r.Err() == nil && boundary.Tenant == s.Tenant
}
