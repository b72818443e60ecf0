package openapi

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestEveryOperationHasANameOfItsOwn(t *testing.T) {
	text, err := Document()
	var doc struct {
		Paths map[string]map[string]struct{ OperationID string }
	}
	if err != nil || json.Unmarshal(text, &doc) != nil {
		t.Fatal("the document cannot be read: ", err)
	}
	routes, identifier := map[string]string{}, regexp.MustCompile(`^[a-z]+[A-Z][A-Za-z0-9]+$`)
	for path, operations := range doc.Paths {
		for method, operation := range operations {
			id := operation.OperationID
			if !identifier.MatchString(id) || routes[id] != "" {
				t.Errorf("%s %s is named %q, which is malformed or taken by %q", method, path, id, routes[id])
			}
			routes[id] = method + " " + strings.Replace(path, "/v1/tenants/{tenant}", "T", 1)
		}
	}
	// Generated clients have these names in their code.
	for id, route := range map[string]string{
		"listTenants": "get /v1/tenants", "deleteTenant": "delete T", "listKeys": "get /v1/keys", "listTenantKeys": "get T/keys", "rotateTenantKey": "post T/keys/{id}/rotate",
		"getTenantEvent": "get T/events/{id}", "updateTenantSettings": "patch T/settings", "setTenantRetention": "put T/retention", "streamTenantExport": "get T/export",
		"createTenantViewerToken": "post T/viewer-tokens", "testTenantDestination": "post T/destinations/{id}/test", "listAudits": "get /api/v1/audits",
	} {
		check.Equal(t, id, routes[id], route)
	}
}

func TestANameInTheYAMLIsKeptAndMustBeUnique(t *testing.T) {
	derived, given := object{}, object{"operationId": "createSearch"}
	paths := map[string]map[string]object{"/v1/searches": {"post": derived}, "/z": {"get": given}}
	check.Equal(t, "the error", nameOperations(paths), nil)
	check.Equal(t, "the names", []any{derived["operationId"], given["operationId"]}, []any{"createSearchByPost", "createSearch"})
	derived["operationId"] = "createSearch"
	check.Equal(t, "a repeated name is refused", nameOperations(paths) != nil, true)
}
