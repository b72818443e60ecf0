package format

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

//go:embed mappings/*.yaml
var shippedFiles embed.FS

// ShippedNames lists the mappings that come with Annal.
func ShippedNames() []string {
	names, _ := fs.Glob(shippedFiles, "mappings/*.yaml")
	for i, name := range names {
		names[i] = strings.TrimSuffix(strings.TrimPrefix(name, "mappings/"), ".yaml")
	}
	return names
}

// Shipped returns the file of one of them, or nil.
func Shipped(name string) []byte {
	data, _ := shippedFiles.ReadFile("mappings/" + name + ".yaml")
	return data
}

var shippedMappings = sync.OnceValue(func() (all []Mapping) {
	for _, name := range ShippedNames() {
		m, _ := ParseMapping(Shipped(name)) // a test reads each
		all = append(all, m)
	}
	return all
})

// shippedFor names the mapping that an object, or a table's row, has the signs of.
func shippedFor(object string) string {
	for i, m := range shippedMappings() {
		lacks := func(path string) bool { return find(object, path) == "" }
		if len(m.signs) > 0 && !slices.ContainsFunc(m.signs, lacks) || m.Column != "" && !lacks(m.Column) {
			return ShippedNames()[i]
		}
	}
	return ""
}

// ParseMapping reads a mapping file, which is YAML or JSON. docs/import.md describes it.
func ParseMapping(data []byte) (Mapping, error) {
	var file struct {
		EventsAt string `yaml:"events_at"`
		Column   string
		Signs    []string
		Fields   map[string]yaml.Node
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	decoder.KnownFields(true)
	if err := decoder.Decode(&file); err != nil {
		cause, _, _ := strings.Cut(strings.ReplaceAll(err.Error(), "yaml: unmarshal errors:\n  ", ""), " in type ")
		return Mapping{}, fmt.Errorf("%s; a mapping has fields, and can have events_at and column", cause)
	}
	if len(file.Fields) == 0 && file.EventsAt == "" && file.Column == "" {
		return Mapping{}, errors.New("it has no fields")
	}
	m := Mapping{EventsAt: CleanPath(file.EventsAt), Column: file.Column, signs: file.Signs}
	for _, field := range slices.Sorted(maps.Keys(file.Fields)) {
		node := file.Fields[field]
		rule := &Rule{Field: field}
		if err := rule.read(&node); err != nil {
			return Mapping{}, fmt.Errorf("line %d: %s: %w", node.Line, field, err)
		}
		m.Rules = append(m.Rules, rule)
	}
	return m, m.check()
}

// read takes a path, a list of paths, or the long form.
func (r *Rule) read(node *yaml.Node) error {
	if node.Kind != yaml.MappingNode {
		return readPaths(node, &r.From)
	}
	for i := 0; i+1 < len(node.Content); i += 2 {
		var err error
		switch key, value := node.Content[i].Value, node.Content[i+1]; key {
		case "from":
			err = readPaths(value, &r.From)
		case "containing":
			err = value.Decode(&r.Containing)
		case "values":
			err = value.Decode(&r.Values)
		case "default":
			err = value.Decode(&r.Default)
		default:
			err = fmt.Errorf("%s is not from, containing, values or default", rawjson.Excerpt(key))
		}
		if err != nil {
			return err
		}
	}
	if r.From == nil && r.Default == "" {
		return errors.New("it needs from or default")
	}
	return nil
}

func readPaths(node *yaml.Node, paths *[]string) error {
	if node.Kind == yaml.ScalarNode {
		*paths = []string{node.Value}
	} else if node.Decode(paths) != nil {
		*paths = nil
	}
	if len(*paths) == 0 || slices.Contains(*paths, "") {
		return errors.New("it needs a path, or a list of paths")
	}
	for i, path := range *paths {
		(*paths)[i] = CleanPath(path)
	}
	return nil
}

var pathNotation = strings.NewReplacer("[]", "", "[*]", "", "[", ".", "]", "")

// CleanPath also takes a path as jq and JSONPath write it.
func CleanPath(path string) string {
	return strings.TrimPrefix(pathNotation.Replace(strings.TrimPrefix(path, "$.")), ".")
}
