package importer

import (
	"strings"
	"testing"

	"github.com/annal-audit/annal/enrich"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestARuleThatDefeatsRedactionIsRefusedOrPointedOut(t *testing.T) {
	const refused, warned, fine = "refused", "warned", ""
	for pair, want := range map[string]string{
		"password=metadata.p": refused, "logins.0.API key=metadata.k": refused, "credentials.value=metadata.v": refused,
		"password=message": warned, "token=resource_id": warned, "first_name=metadata.f": warned, "credentials=metadata": warned,
		"password=metadata.p_secret": fine, "user.name=actor_name": fine, "user.id=actor_id": fine, "token.id=resource_id": fine, "hue=metadata.colour": fine, "at=ts": fine, "0=action": fine,
	} {
		path, field, _ := strings.Cut(pair, "=")
		got := fine
		if warnings, err := CheckRedaction([]*format.Rule{{Field: field, From: []string{path}}}, enrich.Preview()); err != nil {
			got = refused
		} else if warnings != nil {
			got = warned
		}
		check.Equal(t, pair, got, want)
	}
}
