package deliver

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/annal-audit/annal/sink/internal/deliver/datadog"
	"github.com/annal-audit/annal/sink/internal/deliver/elasticsearch"
	"github.com/annal-audit/annal/sink/internal/deliver/otlp"
	"github.com/annal-audit/annal/sink/internal/deliver/s3"
	"github.com/annal-audit/annal/sink/internal/deliver/sentinel"
	"github.com/annal-audit/annal/sink/internal/deliver/slack"
	"github.com/annal-audit/annal/sink/internal/deliver/splunk"
	"github.com/annal-audit/annal/sink/internal/deliver/syslog"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
	"github.com/annal-audit/annal/sink/internal/deliver/webhook"
)

// A service is a type of destination.
type service struct {
	// open makes the sender, or says what is wrong with its settings. It sends nothing.
	open func(target.Settings, *http.Transport) (target.Sender, error)
	// These are lists of words: the schemes of its URL, its formats, and the settings that not every type takes.
	schemes, formats, takes string
	// secretURL says that its URL is always a credential.
	secretURL bool
}

const web = "https http"

var types = map[string]service{
	"splunk":        {open: splunk.New, schemes: web, formats: "json ocsf", takes: "token"},
	"datadog":       {open: datadog.New, schemes: web, formats: "json ocsf", takes: "token"},
	"webhook":       {open: webhook.New, schemes: web, formats: "json ocsf", takes: "token"},
	"s3":            {open: s3.New, schemes: "s3 " + web, formats: "json ocsf", takes: "token"},
	"syslog":        {open: syslog.New, schemes: "tls tcp", formats: "json ocsf cef", takes: "max_message_bytes"},
	"otlp":          {open: otlp.New, schemes: web, formats: "json ocsf", takes: "token token_header"},
	"sentinel":      {open: sentinel.New, schemes: web, formats: "json ocsf", takes: "token client_id directory_id token_url"},
	"elasticsearch": {open: elasticsearch.New, schemes: web, formats: "json ocsf", takes: "token"},
	"slack":         {open: slack.New, schemes: web, formats: "json", secretURL: true},
}

func typeNames() string { return strings.Join(slices.Sorted(maps.Keys(types)), ", ") }

func among(list, word string) bool { return slices.Contains(strings.Fields(list), word) }

// checkOptions refuses a setting that the type would ignore. Format 1 let every type have an index and a region.
func (dest *destination) checkOptions(token string) error {
	service := types[dest.Type]
	if dest.Format != "" && !among(service.formats, dest.Format) {
		return fmt.Errorf("for the type %s, format must be %s", dest.Type, strings.ReplaceAll(service.formats, " ", " or "))
	}
	for name, given := range map[string]bool{"token": token != "", "client_id": dest.ClientID != "", "directory_id": dest.DirectoryID != "",
		"token_url": dest.TokenURL != "", "token_header": dest.TokenHeader != "", "max_message_bytes": dest.MaxMessageBytes != 0} {
		if given && !among(service.takes, name) {
			return fmt.Errorf("the type %s takes no %s", dest.Type, name)
		}
	}
	return nil
}

// connect returns a destination's sender, and the function that closes its connections.
func (d *Destinations) connect(dest *destination) (_ target.Sender, disconnect func(), _ error) {
	s, err := d.secretsOf(dest)
	service, known := types[dest.Type]
	if err != nil || !known {
		return nil, nil, errors.New("the destination cannot be read by this release; delete it and create it again")
	}
	transport, err := target.NewTransport(d.AllowPrivate, dest.CA)
	if err != nil {
		return nil, nil, err
	}
	sender, err := service.open(target.Settings{ID: dest.ID, Tenant: dest.Grant.Tenant, URL: dest.address(s), Token: s.Token,
		Signing: s.Signing, Previous: s.Previous, PreviousUntil: s.PreviousUntil, Options: dest.Options}, transport)
	return sender, transport.CloseIdleConnections, err
}
