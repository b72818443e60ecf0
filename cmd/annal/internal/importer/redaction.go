package importer

import (
	"fmt"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
)

// probe is a value that only its name can make a secret or a person's name.
const probe = "probe"

// CheckRedaction finds the rules that move a value away from the name by which refine would replace it. A secret that is only renamed
// within metadata is an error. One that goes to a field is a warning, since a column called token can well hold an id.
func CheckRedaction(rules []*format.Rule, refine func(*event.Event)) (warnings []string, err error) {
	for _, rule := range rules {
		f, value := event.Lookup(rule.Field), rawjson.Quote(probe)
		var moved event.Event
		switch {
		case f == nil:
			moved.Metadata = nested([]string{strings.TrimPrefix(rule.Field, "metadata.")}, value)
		case f.Own || f.Of == nil || f.Name == "outcome" || f.Name == "severity":
			continue
		case f.Kind == event.JSON:
			value = nested([]string{"x"}, value)
			*f.Of(&moved) = value
		default:
			*f.Of(&moved) = probe
		}
		if refine(&moved); !strings.Contains(moved.AsSent(), `"`+probe+`"`) {
			continue
		}
		for _, path := range rule.From {
			steps := slices.DeleteFunc(strings.Split(path, "."), func(step string) bool { return strings.Trim(step, "0123456789") == "" })
			left := event.Event{Metadata: nested(steps, value)}
			switch refine(&left); {
			case strings.Contains(left.Metadata, `"`+probe+`"`):
			case f == nil && strings.Contains(left.Metadata, policy.Mark):
				return nil, fmt.Errorf("%s is redacted by its name, and would be sealed in the clear as %s; leave it unmapped, or give it a name such as metadata.NAME_secret", path, rule.Field)
			default:
				warnings = append(warnings, fmt.Sprintf("%s would be redacted or pseudonymized by its name, but as %s it is sealed in the clear", path, rule.Field))
			}
		}
	}
	return warnings, nil
}

// nested puts a value inside an object for each name.
func nested(names []string, value string) string {
	for _, name := range slices.Backward(names) {
		value = rawjson.Object([]rawjson.Member{{Name: name, Value: value}})
	}
	return value
}
