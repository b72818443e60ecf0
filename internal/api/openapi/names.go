package openapi

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

var (
	// filler is the parts of a path that say nothing about an operation.
	filler = regexp.MustCompile(`^(api|v\d+|)$`)
	// verbs are the last parts of a path that say what is done.
	verbs       = strings.Fields("test replay rotate verify expunge undelete run download export")
	methodVerbs = map[string]string{"get": "get", "post": "create", "put": "set", "patch": "update", "delete": "delete"}
	notAWord    = regexp.MustCompile(`[^A-Za-z0-9]+`)
)

func capitalized(text string) (out string) {
	for _, word := range notAWord.Split(text, -1) {
		if word != "" {
			out += strings.ToUpper(word[:1]) + word[1:]
		}
	}
	return out
}

func isPlural(noun string) bool {
	return strings.HasSuffix(noun, "s") && !slices.Contains([]string{"settings", "stats", "metrics", "status"}, noun)
}

func singular(noun string) string {
	switch {
	case !isPlural(noun):
		return noun
	case strings.HasSuffix(noun, "ches"):
		return strings.TrimSuffix(noun, "es")
	case strings.HasSuffix(noun, "ies"):
		return strings.TrimSuffix(noun, "ies") + "y"
	}
	return strings.TrimSuffix(noun, "s")
}

// operationID names an operation by a verb and the nouns of its path, as in listTenantKeys and rotateTenantKey.
func operationID(method, path string) string {
	var nouns []string
	for part := range strings.SplitSeq(path, "/") {
		if last := len(nouns) - 1; strings.HasPrefix(part, "{") && last >= 0 {
			nouns[last] = singular(nouns[last])
		} else if !filler.MatchString(part) {
			nouns = append(nouns, part)
		}
	}
	verb, last := cmp.Or(methodVerbs[method], method), len(nouns)-1
	switch {
	case last < 0:
		nouns = []string{"root"}
	case strings.HasSuffix(path, "}"):
	case slices.Contains(verbs, nouns[last]):
		verb, nouns = nouns[last], nouns[:last]
	case method == "get" && isPlural(nouns[last]):
		verb = "list"
	case method == "post":
		nouns[last] = singular(nouns[last])
	}
	return verb + capitalized(strings.Join(nouns, " "))
}

// nameOperations gives an operationId to each operation that the YAML gives none.
// Of two that would share one, the later by path and method gets its method added.
func nameOperations(paths map[string]map[string]object) error {
	taken := map[string]bool{}
	for _, operations := range paths {
		for _, operation := range operations {
			id, given := operation["operationId"].(string)
			if given && taken[id] {
				return fmt.Errorf("two operations have the operationId %s", id)
			}
			taken[id] = given
		}
	}
	for _, path := range slices.Sorted(maps.Keys(paths)) {
		for _, method := range slices.Sorted(maps.Keys(paths[path])) {
			if operation := paths[path][method]; operation["operationId"] == nil {
				id := operationID(method, path)
				for taken[id] {
					id += "By" + capitalized(method)
				}
				operation["operationId"], taken[id] = id, true
			}
		}
	}
	return nil
}
