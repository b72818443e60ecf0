package stream

import (
	"crypto/hmac"
	"crypto/sha256"

	"github.com/annal-audit/annal/internal/chain"
	"github.com/annal-audit/annal/internal/wire"
)

// Expire returns the command that asks an enricher to sign a retention boundary.
// It has a MAC, so that write access to NATS is not enough to delete records.
func (b *Broker) Expire(boundary chain.Boundary) string {
	content := wire.AppendUints(wire.AppendString(nil, boundary.Tenant), boundary.Size)
	content = append(append(content, boundary.Root[:]...), boundary.Last[:]...)
	return string(sign(b.key, "expire", string(content))) + string(content)
}

// OpenExpire returns the boundary in a section's command, if that is authentic.
func (b *Broker) OpenExpire(s *Section) (boundary chain.Boundary, ok bool) {
	if len(s.Command) < sha256.Size || !hmac.Equal([]byte(s.Command[:sha256.Size]), sign(b.key, "expire", s.Command[sha256.Size:])) {
		return boundary, false
	}
	r := wire.NewReader(s.Command[sha256.Size:])
	boundary.Tenant, boundary.Size = r.String(), r.Uint()
	r.Fill(boundary.Root[:])
	r.Fill(boundary.Last[:])
	return boundary, r.Err() == nil && boundary.Tenant == s.Tenant
}
