package workos

import (
	"encoding/json"
	"testing"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
)

const (
	sampleSchema = `{"actor":{"metadata":{"type":"object","properties":{"admin":{"type":"boolean"}}}},` +
		`"targets":[{"type":"doc","metadata":{"type":"object","properties":{"a/b":{"type":"integer"}},"required":["a/b"],"additionalProperties":false}}]}`
	sampleEvent = `{"actor":{"metadata":{"admin":"yes","other":1}},"targets":[{"type":"doc","metadata":{"a/b":1.5,"c":1}},{"type":"doc"},{"type":"team"},{"type":"doc","metadata":{"a/b":2}}]}`
)

func TestEachMismatchIsNamedByItsPointer(t *testing.T) {
	var s schema
	if err := json.Unmarshal([]byte(sampleSchema), &s); err != nil || s.faults() != nil {
		t.Fatal(err, s.faults())
	}
	check.Equal(t, "mismatches", s.match(sampleEvent), mismatches{{"/actor/metadata/admin", "must be of type boolean"}, {"/targets/0/metadata/a~1b", "must be of type integer"},
		{"/targets/0/metadata/c", "is not in the schema"}, {"/targets/1/metadata/a~1b", "is required"}, {"/targets/2/type", "is not among the schema's targets"}})
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(sampleSchema), []byte(`{"organization_id":"o","event":`+sampleEvent+`}`))
	f.Fuzz(func(t *testing.T, text, body []byte) {
		var s schema
		compact, err := rawjson.Compact(nil, body)
		if err != nil || json.Unmarshal(text, &s) != nil || s.faults() != nil {
			return
		}
		sent, faults := rawjson.Get(string(compact), "event"), checkRequest(string(compact))
		if len(faults) > maxFaults || len(s.match(sent)) > maxFaults || faults == nil && !rawjson.IsString(rawjson.Get(sent, "actor", "id")) {
			t.Fatalf("%s gives %v", compact, faults)
		}
	})
}
