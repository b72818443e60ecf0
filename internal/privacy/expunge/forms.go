package expunge

import (
	"encoding/base64"
	"fmt"
	"html"
	"net/url"
	"slices"
	"strings"
	"unicode/utf16"

	"golang.org/x/text/unicode/norm"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// leastEncoded is the shortest text that is looked for in base64, where a shorter one would be found by chance.
const leastEncoded = 6

// layers are the ways in which a text gets written inside another, from the inside out.
var layers = [][]func(string) string{
	{norm.NFC.String, norm.NFD.String},
	{inJSON, inASCII(`\u%04x`), inASCII(`\u%04X`), func(text string) string { return inJSON(inJSON(text)) }},
	{
		url.QueryEscape, url.PathEscape, func(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") },
		html.EscapeString, inBase64(0), inBase64(1), inBase64(2),
	},
}

// writtenForms returns the texts with each of their spellings.
func writtenForms(texts []string) []string {
	forms := slices.Clone(texts)
	for _, layer := range layers {
		for _, form := range forms {
			for _, write := range layer {
				forms = append(forms, write(form))
			}
		}
		slices.Sort(forms)
		forms = slices.Compact(forms)
	}
	return forms
}

func inJSON(text string) string { return string(rawjson.AppendEscaped(nil, text)) }

// inASCII writes JSON as libraries do that escape all but ASCII.
func inASCII(escape string) func(string) string {
	return func(text string) string {
		var out []byte
		for _, unit := range utf16.Encode([]rune(inJSON(text))) {
			if unit < 0x80 {
				out = append(out, byte(unit))
			} else {
				out = fmt.Appendf(out, escape, unit)
			}
		}
		return string(out)
	}
}

// inBase64 returns the characters that only the text decides, when it starts at some place in a group of three bytes.
func inBase64(place int) func(string) string {
	return func(text string) string {
		if len(text) < leastEncoded {
			return text
		}
		encoded := base64.StdEncoding.EncodeToString([]byte(strings.Repeat(" ", place) + text))
		return encoded[(8*place+5)/6 : 8*(place+len(text))/6]
	}
}
