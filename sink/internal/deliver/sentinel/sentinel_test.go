package sentinel

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// A recorder answers every request itself, and opens no connection.
type recorder struct {
	status int
	urls   []string
}

func (r *recorder) RoundTrip(request *http.Request) (*http.Response, error) {
	r.urls = append(r.urls, request.URL.String())
	return &http.Response{StatusCode: r.status, Header: http.Header{"Location": {"https://elsewhere.example"}, "Content-Type": {"application/json"}},
		Body: io.NopCloser(strings.NewReader(`{"error":"invalid_client","error_description":"the secret"}`))}, nil
}

var settings = target.Settings{Token: "the secret", Options: target.Options{ClientID: "app", DirectoryID: "contoso.example"}}

func TestTheEndpointChoosesTheCloud(t *testing.T) {
	for endpoint, want := range map[string]string{
		"a.westeurope-1.ingest.monitor.azure.com": "https://login.microsoftonline.com/contoso.example/oauth2/v2.0/token https://monitor.azure.com//.default",
		"a.usgovvirginia.ingest.monitor.azure.us": "https://login.microsoftonline.us/contoso.example/oauth2/v2.0/token https://monitor.azure.us//.default",
	} {
		source, err := newTokens(settings, endpoint, &recorder{})
		check.Equal(t, "the error", err, nil)
		check.Equal(t, endpoint, source.flow.TokenURL+" "+source.flow.Scopes[0], want)
	}
}

func TestAFailedSignInBlamesNoEventAndFollowsNoRedirect(t *testing.T) {
	for status, want := range map[int]target.Kind{400: target.SetUp, 401: target.SetUp, 307: target.SetUp, 429: target.Passing, 503: target.Passing} {
		service := &recorder{status: status}
		source, _ := newTokens(settings, "", service)
		_, err := source.get(t.Context())
		failure, _ := errors.AsType[*target.Failure](err)
		check.Equal(t, "the kind and the requests", []int{int(failure.Kind), len(service.urls)}, []int{int(want), 1})
		check.Holds(t, "the error", failure.Detail, "signing in", "invalid_client")
		check.Lacks(t, "the error", failure.Detail, "the secret")
	}
}
