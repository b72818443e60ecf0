package workos

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A schema says which targets an action has, and of which types its metadata is.
type schema struct {
	Actor    *actorSchema   `json:"actor,omitempty"`
	Targets  []targetSchema `json:"targets"`
	Metadata *shape         `json:"metadata,omitempty"`
}

type actorSchema struct {
	Metadata *shape `json:"metadata,omitempty"`
}

type targetSchema struct {
	Type     string `json:"type"`
	Metadata *shape `json:"metadata,omitempty"`
}

// A shape is the part of JSON Schema that is enforced. Any other keyword is refused.
type shape struct {
	Type       string              `json:"type"`
	Properties map[string]property `json:"properties"`
	Required   []string            `json:"required,omitempty"`
	Additional *bool               `json:"additionalProperties,omitempty"`
}

type property struct {
	Type string `json:"type"`
}

// A version is a schema as it is stored. Its number is its place in its action's list, from 1.
type version struct {
	schema
	CreatedAt time.Time `json:"created_at"`
	// Request names the request that made it, so that a retry makes no other.
	Request string `json:"request,omitempty"`
}

var types = map[string]func(value string) bool{
	"string":  rawjson.IsString,
	"number":  rawjson.IsNumber,
	"integer": func(value string) bool { return rawjson.IsNumber(value) && !strings.ContainsAny(value, ".eE") },
	"boolean": func(value string) bool { return value == "true" || value == "false" },
}

// faults says what is wrong with the schema itself.
func (s *schema) faults() (faults fieldFaults) {
	check := func(field string, metadata *shape) {
		if metadata == nil {
			return
		}
		if metadata.Type != "object" {
			faults.add(field+".type", "must be object")
		}
		for _, name := range slices.Sorted(maps.Keys(metadata.Properties)) {
			if types[metadata.Properties[name].Type] == nil {
				faults.add(field+".properties."+name[:min(len(name), 80)]+".type", "must be string, number, integer or boolean")
			}
		}
	}
	if s.Targets == nil {
		faults.add("targets", "is required")
	}
	for i, target := range s.Targets {
		if target.Type == "" {
			faults.add(fmt.Sprint("targets.", i, ".type"), "is required")
		}
		check(fmt.Sprint("targets.", i, ".metadata"), target.Metadata)
	}
	if s.Actor != nil {
		check("actor.metadata", s.Actor.Metadata)
	}
	check("metadata", s.Metadata)
	return faults
}

// A mismatch is a place in an event that its schema does not allow.
type mismatch struct {
	InstancePath string `json:"instancePath"`
	Message      string `json:"message"`
}

type mismatches []mismatch

func (m *mismatches) add(path, message string) {
	if len(*m) < maxFaults {
		*m = append(*m, mismatch{path, message})
	}
}

// match compares an event, as it was sent, with the schema.
func (s *schema) match(sent string) (found mismatches) {
	if s.Actor != nil {
		s.Actor.Metadata.match(&found, "/actor/metadata", rawjson.Get(sent, "actor", "metadata"))
	}
	byType := map[string]*shape{}
	for _, target := range slices.Backward(s.Targets) {
		byType[target.Type] = target.Metadata
	}
	i := 0
	for target := range rawjson.Elements(rawjson.Get(sent, "targets")) {
		if metadata, known := byType[rawjson.Text(rawjson.Get(target, "type"))]; known {
			metadata.match(&found, fmt.Sprint("/targets/", i, "/metadata"), rawjson.Get(target, "metadata"))
		} else {
			found.add(fmt.Sprint("/targets/", i, "/type"), "is not among the schema's targets")
		}
		if i++; len(found) == maxFaults {
			break
		}
	}
	s.Metadata.match(&found, "/metadata", rawjson.Get(sent, "metadata"))
	return found
}

var pointerEscapes = strings.NewReplacer("~", "~0", "/", "~1")

func (s *shape) match(found *mismatches, path, object string) {
	if s == nil {
		return
	}
	present := map[string]bool{}
	for name, value := range rawjson.Members(object) {
		switch wanted, known := s.Properties[name]; {
		case !known && s.Additional != nil && !*s.Additional:
			found.add(path+"/"+pointerEscapes.Replace(name), "is not in the schema")
		case known && !types[wanted.Type](value):
			found.add(path+"/"+pointerEscapes.Replace(name), "must be of type "+wanted.Type)
		}
		present[name] = true
	}
	for _, name := range s.Required {
		if !present[name] {
			found.add(path+"/"+pointerEscapes.Replace(name), "is required")
		}
	}
}
