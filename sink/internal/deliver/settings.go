package deliver

import (
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
	"github.com/annal-audit/annal/sink/internal/deliver/webhook"
)

const (
	// rotationGrace is how long a webhook is signed with its old secret too.
	rotationGrace   = 24 * time.Hour
	needsIdentities = "a destination that reveals identities needs the scope identities.read"
)

// changes are the members of a request that create or change a destination. Nil leaves one as it is.
type changes struct {
	Name, URL, Token, Q, Index, Region *string
	Reveal                             *bool `json:"reveal_identities"`
	Paused                             *bool
	RotateSecret                       bool `json:"rotate_secret"`
}

var (
	headerValue = regexp.MustCompile(`^[\x20-\x7e]*$`)
	regionName  = regexp.MustCompile(`^[a-z0-9-]{0,40}$`)
)

// apply changes a destination and checks the result. It returns a webhook's new secret, if it made one.
func (d *Destinations) apply(r *api.Request, dest *destination, s secrets, c changes) (secret string, err error) {
	before := *dest
	for field, value := range map[*string]*string{&dest.Name: c.Name, &dest.URL: c.URL, &s.Token: c.Token, &dest.Grant.Filter: c.Q, &dest.Index: c.Index, &dest.Region: c.Region} {
		if value != nil {
			*field = strings.TrimSpace(*value)
		}
	}
	if c.Reveal != nil {
		dest.Grant.Reveal = *c.Reveal
	}
	if c.Paused != nil {
		dest.Paused = ""
		if *c.Paused {
			dest.Paused = "paused on request"
		}
	}
	onlyPauses := c == changes{Paused: c.Paused} && dest.Paused != ""
	switch {
	case dest.Grant.Reveal && !r.Who.Has(access.Identities) && !onlyPauses:
		return "", r.Deny("auth.scope.denied", needsIdentities)
	case before.URL != "" && dest.URL != before.URL && c.Token == nil && s.Token != "":
		return "", api.Errorf(http.StatusBadRequest, "changing the URL needs the token again, so that a stored token cannot be sent elsewhere")
	case c.RotateSecret && dest.Type != "webhook":
		return "", api.Errorf(http.StatusBadRequest, "only a webhook has a signing secret")
	case max(len(dest.Name), len(dest.Index)) > 200 || max(len(dest.URL), len(s.Token)) > 4096:
		return "", api.Errorf(http.StatusBadRequest, "name and index can have 200 bytes, and url and token 4,096")
	case !headerValue.MatchString(s.Token) || !regionName.MatchString(dest.Region):
		return "", api.Errorf(http.StatusBadRequest, "token must be printable ASCII, and region a name such as eu-west-1")
	}
	if c.Q != nil {
		dest.Grant.FindsPeople = r.Who.Has(access.Identities)
		if err := r.CheckFilter(dest.Grant.Filter); err != nil {
			return "", err
		}
	}
	if dest.URL != before.URL || dest.URL == "" {
		if err := d.checkURL(r, dest); err != nil {
			return "", api.BadRequest(err)
		}
	}
	if c.RotateSecret {
		if s.Signing != "" {
			s.Previous, s.PreviousUntil = s.Signing, time.Now().Add(rotationGrace)
		}
		secret = webhook.NewSecret()
		s.Signing = secret
	}
	if err := d.setSecrets(dest, s); err != nil {
		return "", err
	}
	_, err = d.sender(dest, http.DefaultTransport) // it sends nothing, and checks what its type needs
	return secret, api.BadRequest(err)
}

func (d *Destinations) checkURL(r *api.Request, dest *destination) error {
	parsed, err := url.Parse(dest.URL)
	switch {
	case err == nil && parsed.Scheme == "s3" && dest.Type == "s3":
		return nil
	case err != nil || parsed.Scheme != "https" && parsed.Scheme != "http" || parsed.Hostname() == "":
		return errors.New("url must start with https:// or http://, or for S3 with s3://")
	case parsed.User != nil:
		return errors.New("url must not hold a login, because it is shown; give that as token")
	case d.AllowPrivate:
		return nil
	}
	return target.CheckHost(r.Context(), parsed.Hostname())
}

// summary is what the log says about a destination. A URL's path and a filter can
// hold a secret or a person, so they are left out.
func (dest *destination) summary() any {
	if dest == nil {
		return nil
	}
	parsed, err := url.Parse(dest.URL)
	if err != nil {
		parsed = &url.URL{}
	}
	return map[string]any{"type": dest.Type, "host": parsed.Host, "filtered": dest.Grant.Filter != "", "reveal_identities": dest.Grant.Reveal,
		"paused": dest.Paused != "", "from_sequence": dest.After + 1, "revision": dest.Revision}
}
