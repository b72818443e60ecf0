package harness

import (
	"encoding/json"
	"fmt"
	"mime"
	"net/http"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/annal-audit/annal/internal/api/openapi"
)

// Contract returns the OpenAPI document.
var Contract = sync.OnceValue(func() *openapi3.T {
	data, err := openapi.Document()
	if err != nil {
		panic(err)
	}
	doc, err := openapi3.NewLoader().LoadFromData(data)
	if err != nil {
		panic(err)
	}
	// The document leaves room for later fields. A reply of today must have none that it does not name.
	seen := map[*openapi3.Schema]bool{}
	var closeUp func(*openapi3.SchemaRef)
	closeUp = func(ref *openapi3.SchemaRef) {
		if ref == nil || seen[ref.Value] {
			return
		}
		schema := ref.Value
		if seen[schema] = true; len(schema.Properties) > 0 && schema.AdditionalProperties.Has == nil {
			schema.AdditionalProperties.Has = new(false)
		}
		for _, property := range schema.Properties {
			closeUp(property)
		}
		closeUp(schema.Items)
	}
	for name, schema := range doc.Components.Schemas {
		if name != "Key" && name != "Keys" { // these are extended by allOf
			closeUp(schema)
		}
	}
	return doc
})

var paths = sync.OnceValue(func() *http.ServeMux {
	mux := http.NewServeMux()
	for path := range Contract().Paths.Map() {
		if path != "/" { // as a pattern, it would match every path
			mux.Handle(path, http.NotFoundHandler())
		}
	}
	return mux
})

// conforms says how a reply differs from what the document promises.
func conforms(request *http.Request, reply Reply) error {
	_, path := paths().Handler(request)
	item := Contract().Paths.Value(path)
	if item == nil || item.GetOperation(request.Method) == nil {
		return nil // another test fails on a route that the document lacks
	}
	responses := item.GetOperation(request.Method).Responses
	response := responses.Status(reply.Status)
	if response == nil && reply.Status >= http.StatusBadRequest {
		response = responses.Default()
	} else if response == nil {
		return fmt.Errorf("status %d is not listed", reply.Status)
	}
	if len(response.Value.Content) == 0 && reply.JSON == "" {
		return nil
	}
	contentType, _, _ := mime.ParseMediaType(reply.Header.Get("Content-Type"))
	media := response.Value.Content[contentType]
	if media == nil {
		return fmt.Errorf("the content type %q is not listed", contentType)
	}
	if media.Schema == nil || len(reply.JSON) > 1<<20 {
		return nil
	}
	var value any
	if !json.Valid([]byte(reply.JSON)) {
		return fmt.Errorf("it is not JSON: %.200s", reply.JSON)
	}
	_ = json.Unmarshal([]byte(reply.JSON), &value) // only a number beyond float64 can fail, and it is left nil
	return media.Schema.Value.VisitJSON(value, openapi3.VisitAsResponse(), openapi3.EnableJSONSchema2020())
}
