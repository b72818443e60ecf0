package retraced

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

var (
	valueEscapes = strings.NewReplacer("%", "%25", ":", "%3A")
	pairEscapes  = strings.NewReplacer("%", "%25", ":", "%3A", "=", "%3D", ";", "%3B")
)

// hashOf is the digest with which Retraced's clients check that the server has understood them. It is of
// the event as it was sent, so it goes to the sender and is stored nowhere.
func hashOf(id, sent string) string {
	digest := sha256.Sum256([]byte(canonical(id, sent)))
	return hex.EncodeToString(digest[:])
}

func canonical(id, sent string) string {
	text := func(path ...string) string { return valueEscapes.Replace(rawjson.Text(rawjson.Get(sent, path...))) }
	flag := func(name string) string {
		if rawjson.Get(sent, name) == "true" {
			return "1"
		}
		return "0"
	}
	parts := []string{valueEscapes.Replace(id), text("action"), text("target", "id"), text("actor", "id"), text("group", "id"), text("source_ip"),
		flag("is_failure"), flag("is_anonymous"), ":"}
	if fields := rawjson.Get(sent, "fields"); rawjson.IsObject(fields) {
		parts[len(parts)-1] = pairs(fields)
	}
	if external := text("external_id"); external != "" {
		parts = append(parts, external)
	}
	if metadata := rawjson.Get(sent, "metadata"); rawjson.IsObject(metadata) {
		parts = append(parts, pairs(metadata))
	}
	return strings.Join(parts, ":")
}

// pairs writes an object's members in JavaScript's order, which is that of UTF-16.
func pairs(object string) string {
	type pair struct {
		order []uint16
		text  string
	}
	var all []pair
	for name, value := range rawjson.Members(object) {
		text := printed(value)
		if rawjson.IsString(value) {
			text = pairEscapes.Replace(text)
		}
		all = append(all, pair{utf16.Encode([]rune(name)), pairEscapes.Replace(name) + "=" + text + ";"})
	}
	slices.SortFunc(all, func(a, b pair) int { return slices.Compare(a.order, b.order) })
	var joined strings.Builder
	for _, p := range all {
		joined.WriteString(p.text)
	}
	return joined.String()
}

// printed is a value as JavaScript makes text of it. The client's types allow only strings, but nothing holds a program to that.
func printed(value string) string {
	switch {
	case rawjson.IsString(value):
		return rawjson.Text(value)
	case rawjson.IsObject(value):
		return "[object Object]"
	case !rawjson.IsArray(value):
		return value
	}
	var elements []string
	for element := range rawjson.Elements(value) {
		if element == "null" {
			element = `""`
		}
		elements = append(elements, printed(element))
	}
	return strings.Join(elements, ",")
}
