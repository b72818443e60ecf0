package sentinel

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// A cloud is one of Azure's, which share neither sign-in nor tokens.
type cloud struct{ login, monitor string }

var (
	publicCloud = cloud{"login.microsoftonline.com", "monitor.azure.com"}
	otherClouds = []cloud{{"login.microsoftonline.us", "monitor.azure.us"}, {"login.chinacloudapi.cn", "monitor.azure.cn"}}
)

func cloudOf(endpoint string) cloud {
	for _, c := range otherClouds {
		if strings.HasSuffix(strings.ToLower(endpoint), "."+c.monitor) {
			return c
		}
	}
	return publicCloud
}

var directoryID = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]*$`)

// tokens gets access tokens with the client credentials, and keeps each until it expires.
type tokens struct {
	flow    clientcredentials.Config
	client  *http.Client
	current *oauth2.Token
}

func newTokens(settings target.Settings, endpoint string, transport http.RoundTripper) (*tokens, error) {
	switch {
	case settings.ClientID == "" || settings.Token == "":
		return nil, errors.New("client_id and token are required: the application's id and its client secret")
	case settings.TokenURL == "" && !directoryID.MatchString(settings.DirectoryID):
		return nil, errors.New("directory_id is required: the id or the domain of the Microsoft Entra tenant")
	}
	azure := cloudOf(endpoint)
	return &tokens{
		flow: clientcredentials.Config{
			ClientID: settings.ClientID, ClientSecret: settings.Token, AuthStyle: oauth2.AuthStyleInParams,
			TokenURL: cmp.Or(settings.TokenURL, "https://"+azure.login+"/"+settings.DirectoryID+"/oauth2/v2.0/token"),
			Scopes:   []string{"https://" + azure.monitor + "//.default"}, // Azure wants both slashes
		},
		client: &http.Client{Transport: transport, Timeout: target.Timeout,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
	}, nil
}

func (t *tokens) forget() { t.current = nil }

func (t *tokens) get(ctx context.Context) (_ string, err error) {
	if t.current.Valid() {
		return t.current.AccessToken, nil
	}
	if t.current, err = t.flow.Token(context.WithValue(ctx, oauth2.HTTPClient, t.client)); err == nil {
		return t.current.AccessToken, nil
	}
	failure := target.Unreachable(err)
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		failure = target.Reply{Status: refusal.Response.StatusCode, Header: refusal.Response.Header}.Failure().WithCode(refusal.ErrorCode)
	}
	if failure.Kind == target.Refused { // no event was in the request
		failure.Kind = target.SetUp
	}
	failure.Detail = "signing in: " + failure.Detail
	return "", failure
}
