// Package openapi serves the OpenAPI 3.1 description of the HTTP API. It is
// written in the YAML files here, and what follows from the event's fields is added here.
package openapi

import (
	"embed"
	_ "embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"regexp"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/annal-audit/annal/internal/event"
)

//go:embed *.yaml
var sources embed.FS

// anchors go before each file.
const anchors = `x-anchors: [&text {type: string}, &count {type: integer}, &flag {type: boolean}, &object {type: object},
  &texts {type: array, items: *text}, &optional {type: [string, "null"]}, &time {type: string, format: date-time}]
`

type document struct {
	OpenAPI    string                       `yaml:"openapi" json:"openapi"`
	Info       object                       `yaml:"info" json:"info"`
	Security   []object                     `yaml:"security" json:"security"`
	Paths      map[string]map[string]object `yaml:"paths" json:"paths"`
	Components map[string]object            `yaml:"components" json:"components"`
}

// join reads the files into one document.
func join() (doc document, err error) {
	names, err := fs.Glob(sources, "*.yaml")
	paths, components := map[string]map[string]object{}, map[string]object{}
	for _, name := range names {
		text, _ := sources.ReadFile(name) // it is embedded
		doc.Paths, doc.Components = nil, nil
		if err := yaml.Unmarshal(append([]byte(anchors), text...), &doc); err != nil {
			return doc, fmt.Errorf("%s: %w", name, err)
		}
		merge(paths, doc.Paths)
		merge(components, doc.Components)
	}
	doc.Paths, doc.Components = paths, components
	return doc, err
}

func merge[T any](into, from map[string]map[string]T) {
	for name, members := range from {
		maps.Copy(members, into[name])
		into[name] = members
	}
}

type object = map[string]any

// Document returns the description as JSON.
var Document = sync.OnceValues(func() ([]byte, error) {
	doc, err := join()
	if err != nil {
		return nil, err
	}
	doc.Components["schemas"]["Event"], doc.Components["schemas"]["NewEvent"] = eventSchemas()
	for path, operations := range doc.Paths {
		for _, operation := range operations {
			complete(path, operation, doc.Components["parameters"])
		}
	}
	if err := nameOperations(doc.Paths); err != nil {
		return nil, err
	}
	return json.Marshal(doc)
})

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

// complete writes out the short forms: x-params names shared
// parameters, x-filters stands for the filters, and x-errors names the error reply.
func complete(path string, operation, shared object) {
	parameters, _ := operation["parameters"].([]any)
	for _, match := range pathParameter.FindAllStringSubmatch(path, -1) {
		parameters = append(parameters, object{"name": match[1], "in": "path", "required": true, "schema": object{"type": "string"}})
	}
	names, _ := operation["x-params"].([]any)
	if operation["x-filters"] != nil {
		names = append(names, "q", "from", "to", "tz")
		for _, f := range event.Fields {
			if f.Kind != event.JSON {
				parameters = append(parameters, object{"name": f.Name, "in": "query", "description": "An exact value; several match any. " + f.Doc,
					"schema": object{"type": "array", "items": object{"type": "string"}}})
			}
		}
	}
	for _, name := range names {
		if name := name.(string); shared[name] != nil {
			parameters = append(parameters, object{"$ref": "#/components/parameters/" + name})
		} else {
			parameters = append(parameters, object{"name": name, "in": "query", "schema": object{"type": "string"}})
		}
	}
	if parameters != nil {
		operation["parameters"] = parameters
	}
	failure, named := operation["x-errors"].(string)
	if !named {
		failure = "Problem"
	}
	responses := operation["responses"].(object)
	// A name in place of a response is a JSON body with that schema.
	for status, response := range responses {
		if schema, ok := response.(string); ok {
			responses[status] = object{"description": schema, "content": jsonOf(schema)}
		}
	}
	responses["default"] = object{"$ref": "#/components/responses/" + failure}
	if schema, ok := operation["requestBody"].(string); ok {
		operation["requestBody"] = object{"content": jsonOf(schema)}
	}
	for _, short := range []string{"x-params", "x-filters", "x-errors"} {
		delete(operation, short)
	}
}

func jsonOf(schema string) object {
	return object{"application/json": object{"schema": object{"$ref": "#/components/schemas/" + schema}}}
}

func eventSchemas() (stored, sent object) {
	all, settable := object{"worm_ref": object{"type": []string{"string", "null"}, "description": "The archive object that holds the record"}}, object{}
	for _, f := range event.Fields {
		schema := object{"description": f.Doc}
		switch f.Kind {
		case event.JSON:
		case event.Number:
			schema["type"] = "integer"
		case event.Time:
			schema["type"], schema["format"] = "string", "date-time"
		default:
			schema["type"] = "string"
		}
		if all[f.Name] = schema; !f.Own {
			settable[f.Name] = schema
		}
	}
	required := []string{"id", "ts", "tenant_id", "action", "outcome", "severity", "created_at", "sequence_id", "schema_version", "key_epoch", "previous_hash", "record_hash", "worm_ref"}
	return object{"type": "object", "properties": all, "required": required}, object{"type": "object", "properties": settable, "required": []string{"action"}}
}
