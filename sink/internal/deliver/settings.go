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
	"github.com/annal-audit/annal/sink/internal/deliver/webhook"
)

const (
	// rotationGrace is how long a webhook is signed with its old secret too.
	rotationGrace   = 24 * time.Hour
	needsIdentities = "a destination that reveals identities needs the scope identities.read"
	pausedOnRequest = "paused on request"
)

// changes are the members of a request that create or change a destination. Nil leaves one as it is.
type changes struct {
	Name, URL, Token, Q, Format, Index, Region *string

	CA              *string `json:"ca_certificate"`
	ClientID        *string `json:"client_id"`
	DirectoryID     *string `json:"directory_id"`
	TokenURL        *string `json:"token_url"`
	TokenHeader     *string `json:"token_header"`
	MaxMessageBytes *int    `json:"max_message_bytes"`
	SecretURL       *bool   `json:"secret_url"`
	Reveal          *bool   `json:"reveal_identities"`
	Paused          *bool
	RotateSecret    bool `json:"rotate_secret"`
}

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

// copyTo sets all that needs no decision.
func (c changes) copyTo(dest *destination, s *secrets) {
	for field, value := range map[*string]*string{&dest.Name: c.Name, &s.Token: c.Token, &dest.Format: c.Format, &dest.Index: c.Index, &dest.Region: c.Region,
		&dest.CA: c.CA, &dest.ClientID: c.ClientID, &dest.DirectoryID: c.DirectoryID, &dest.TokenURL: c.TokenURL, &dest.TokenHeader: c.TokenHeader} {
		if value != nil {
			*field = strings.TrimSpace(*value)
		}
	}
	dest.CA = strings.ReplaceAll(dest.CA, "\r\n", "\n") // or a form that sends it back would seem to change it
	set(&dest.MaxMessageBytes, c.MaxMessageBytes)
	set(&dest.SecretURL, c.SecretURL)
	set(&dest.Grant.Reveal, c.Reveal)
	if c.Paused != nil {
		dest.Paused = ""
		if *c.Paused {
			dest.Paused = pausedOnRequest
		}
	}
}

// apply changes a destination and checks the result. It returns a webhook's new secret, if it made one.
func (d *Destinations) apply(r *api.Request, dest *destination, s secrets, c changes) (secret string, err error) {
	before := *dest
	c.copyTo(dest, &s)
	onlyPauses := c == changes{Paused: c.Paused} && dest.Paused != ""
	if dest.Grant.Reveal && !r.Who.Has(access.Identities) && !onlyPauses {
		return "", r.Deny("auth.scope.denied", needsIdentities)
	}
	if c.RotateSecret && dest.Type != "webhook" {
		return "", api.Errorf(http.StatusBadRequest, "only a webhook has a signing secret")
	}
	if err := d.redirect(r, &before, dest, &s, c); err != nil {
		return "", api.BadRequest(err)
	}
	if err := dest.checkValues(s); err != nil {
		return "", api.BadRequest(err)
	}
	if c.Q != nil {
		if err := dest.setQ(r, strings.TrimSpace(*c.Q)); err != nil {
			return "", err
		}
	}
	if c.Q != nil || c.Reveal != nil {
		if err := d.checkSearch(r, dest); err != nil {
			return "", err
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
	_, _, err = d.connect(dest) // it opens no connection, and checks what its type needs
	return secret, api.BadRequest(err)
}

// redirect changes where the events go. Whoever changes who can receive a stored credential has to know it.
func (d *Destinations) redirect(r *api.Request, before, dest *destination, s *secrets, c changes) error {
	address, isNew := before.address(*s), before.URL == ""
	// A client that sends back the URL as it was shown leaves it as it is.
	hasURL := c.URL != nil && (!before.SecretURL || *c.URL != before.URL)
	if hasURL {
		address = strings.TrimSpace(*c.URL)
	}
	moves, trustChanges := address != before.address(*s), dest.CA != before.CA
	switch {
	case isNew:
	case (moves || trustChanges || dest.TokenURL != before.TokenURL) && c.Token == nil && s.Token != "":
		return errors.New("changing the URL, token_url or ca_certificate needs the token again, so that a stored token cannot be sent elsewhere")
	case before.SecretURL && (trustChanges || !dest.SecretURL) && !hasURL:
		return errors.New("changing ca_certificate or secret_url needs the URL again, because that is a credential")
	}
	if moves || isNew {
		if err := d.checkURL(r.Context(), "url", address, types[dest.Type].schemes); err != nil {
			return err
		}
	}
	if dest.TokenURL != before.TokenURL && dest.TokenURL != "" {
		if err := d.checkURL(r.Context(), "token_url", dest.TokenURL, web); err != nil {
			return err
		}
	}
	dest.setAddress(s, address, dest.SecretURL)
	return nil
}

var (
	headerValue = regexp.MustCompile(`^[\x20-\x7e]*$`)
	regionName  = regexp.MustCompile(`^[a-z0-9-]{0,40}$`)
)

func (dest *destination) checkValues(s secrets) error {
	switch {
	case max(len(dest.Name), len(dest.Index), len(dest.ClientID), len(dest.DirectoryID)) > 200:
		return errors.New("name, index, client_id and directory_id can have 200 bytes")
	case max(len(dest.address(s)), len(s.Token), len(dest.TokenURL)) > 4096 || len(dest.CA) > 8192:
		return errors.New("url, token and token_url can have 4,096 bytes, and ca_certificate 8,192")
	case !headerValue.MatchString(s.Token) || !regionName.MatchString(dest.Region):
		return errors.New("token must be printable ASCII, and region a name such as eu-west-1")
	}
	return dest.checkOptions(s.Token)
}

func hostOf(address string) string {
	parsed, err := url.Parse(address)
	if err != nil {
		return ""
	}
	return parsed.Host
}

// summary is what the log says about a destination. A URL's path and a filter can
// hold a secret or a person, so they are left out.
func (dest *destination) summary() any {
	if dest == nil {
		return nil
	}
	summary := map[string]any{"type": dest.Type, "host": hostOf(dest.URL), "filtered": dest.Grant.Filter != "", "reveal_identities": dest.Grant.Reveal,
		"paused": dest.Paused != "", "from_sequence": dest.After + 1, "revision": dest.Revision, "confined": dest.Confined, "private_ca": dest.CA != ""}
	for name, value := range map[string]string{"format": dest.Format, "sign_in_host": hostOf(dest.TokenURL)} {
		if value != "" {
			summary[name] = value
		}
	}
	return summary
}
