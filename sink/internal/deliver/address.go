package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// hiddenPart stands for the path and the query of a URL that is a credential.
const hiddenPart = "/…"

// credentialInURL finds the URLs that plainly are credentials: Slack's, and those that are signed or have a key in their query.
var credentialInURL = regexp.MustCompile(`(?i)^https://hooks\.slack\.com/|[?&]([\w.-]*(token|key|secret|sig|pass|pwd|auth|jwt|cred|hmac|bearer)[\w.-]*|code)=`)

// address returns where the events go.
func (dest *destination) address(s secrets) string { return cmp.Or(s.URL, dest.URL) }

// setAddress keeps a URL that is a credential among the secrets, and leaves only its host to be shown.
func (dest *destination) setAddress(s *secrets, address string, isSecret bool) {
	dest.URL, s.URL = address, ""
	dest.SecretURL = isSecret || types[dest.Type].secretURL || credentialInURL.MatchString(address)
	if parsed, err := url.Parse(address); dest.SecretURL && err == nil {
		dest.URL, s.URL = parsed.Scheme+"://"+parsed.Host+hiddenPart, address
	}
}

// checkURL says why a setting cannot have an address. It never repeats the address.
func (d *Destinations) checkURL(ctx context.Context, setting, address, schemes string) error {
	parsed, err := url.Parse(address)
	if err != nil || !among(schemes, parsed.Scheme) || parsed.Hostname() == "" {
		return fmt.Errorf("%s must start with %s://", setting, strings.ReplaceAll(schemes, " ", ":// or "))
	}
	port, err := strconv.ParseUint(cmp.Or(parsed.Port(), "1"), 10, 16)
	switch {
	case err != nil || port == 0:
		return fmt.Errorf("the port in %s must be from 1 to 65535", setting)
	case parsed.User != nil:
		return fmt.Errorf("%s must not hold a login, because it is shown; give that as token", setting)
	case setting == "token_url" && credentialInURL.MatchString(address):
		return errors.New("token_url must not hold a credential, because it is shown; give that as token")
	case strings.HasSuffix(address, hiddenPart):
		return fmt.Errorf("%s must be given whole, and not as it is shown", setting)
	case d.AllowPrivate || parsed.Scheme == "s3":
		return nil
	}
	return target.CheckHost(ctx, parsed.Hostname())
}
