package enrich

import (
	"crypto/hmac"
	"crypto/sha256"

	"github.com/annal-audit/annal/enrich/internal/scrub"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// Preview returns a function that enriches an event as the default settings
// would, with sample pseudonyms and without sealing it.
func Preview() func(*event.Event) {
	mac := hmac.New(sha256.New, nil)
	r := refiner{scrubber: scrub.New(nil, func(id pseudonym.Identity) string { return pseudonym.Keyed(mac, id.Name, id.Email+" "+id.ID) })}
	defaults := &profile{policy: &policy.Policy{}}
	return func(e *event.Event) { r.refine(e, defaults) }
}
