package format

import (
	"slices"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A path is names with dots between them. A name can have dots of its own, a number is a
// position in an array, and a string that holds JSON is entered like the JSON.

// follow reports whether a path starts with a name, and returns the rest.
func follow(path, name string) (rest string, leads bool) {
	if path == name {
		return "", true
	}
	if len(path) > len(name)+1 && path[len(name)] == '.' && strings.HasPrefix(path, name) {
		return path[len(name)+1:], true
	}
	return "", false
}

// unquoted returns the object or array that a string holds, and any other value as it is.
func unquoted(value string) string {
	if !rawjson.IsString(value) {
		return value
	}
	if text := strings.TrimSpace(rawjson.Text(value)); rawjson.IsObject(text) || rawjson.IsArray(text) {
		if compact, err := rawjson.Compact(nil, []byte(text)); err == nil {
			return string(compact)
		}
	}
	return value
}

// children returns the members of an object, or the elements of an array under their positions.
func children(value string) []rawjson.Member {
	members := rawjson.Split(nil, value)
	for element := range rawjson.Elements(value) {
		members = append(members, rawjson.Member{Name: strconv.Itoa(len(members)), Value: element})
	}
	return members
}

// find returns the JSON at a path, or "" if that is absent or null.
func find(value, path string) string {
	if path == "" {
		return takeValue(&rawjson.Member{Value: value})
	}
	for _, m := range children(unquoted(value)) {
		if rest, leads := follow(path, m.Name); leads {
			if found := find(m.Value, rest); found != "" {
				return found
			}
		}
	}
	return ""
}

// without returns a value without what is at a path, or "" if nothing is left of it.
func without(value, path string) string {
	if path == "" {
		return ""
	}
	container := unquoted(value)
	members := children(container)
	for i, m := range members {
		rest, leads := follow(path, m.Name)
		if !leads || find(m.Value, rest) == "" {
			continue
		}
		members[i].Value = without(m.Value, rest)
		if rawjson.IsArray(container) {
			return arrayOf(members)
		}
		if members = slices.DeleteFunc(members, func(m rawjson.Member) bool { return m.Value == "" }); len(members) == 0 {
			return ""
		}
		return rawjson.Object(members)
	}
	return value
}

// arrayOf joins the members' values. One that is empty keeps its place as null.
func arrayOf(members []rawjson.Member) string {
	values := make([]string, len(members))
	for i, m := range members {
		if values[i] = m.Value; m.Value == "" {
			values[i] = "null"
		}
	}
	return "[" + strings.Join(values, ",") + "]"
}
