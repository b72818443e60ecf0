package store

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// An event's searchable text has one line for the pseudonyms inside its id
// fields, and then one for each text field. Most events are plain ASCII, and
// their text is computed from their columns. The others store it in "folded".
var textFields, idFields = func() (text, ids []*event.Field) {
	for _, f := range event.Strings {
		if f.Kind != event.Identifier {
			text = append(text, f)
		} else if isIndexedID(f) {
			ids = append(ids, f)
		}
	}
	return text, ids
}()

func isIndexedID(f *event.Field) bool { return f.Name != "id" && f.Name != "tenant_id" }

// These must be the expressions of the schema's indexes, or the indexes go unused.
var (
	textSQL     = `if(empty(folded), lower(concatWithSeparator('\n', '', ` + names(textFields, "", "") + `)), folded)`
	idsSQL      = "[" + names(idFields, "lower(", ")") + "]"
	idTokensSQL = fmt.Sprintf("arrayPushBack(arrayMap(v -> concat(reinterpretAsString(bitOr(bitAnd(cityHash64(v), %#x), %#x)), left(v, 3)), ", tokenBits, tokenFrame) +
		"splitByWhitespace(lower(concatWithSeparator(' ', " + names(idFields, "", "") + ")))), " +
		"hex(if(position(ip, ':') > 0, substring(IPv6StringToNumOrDefault(ip), 1, 4), substring(IPv6StringToNumOrDefault(ip), 13, 2))))"
	untimedSQL = "if(startsWith(id, '" + event.UntimedPrefix + "'), id, '')"
)

// untimedIn uses IN, which the index answers. It does not answer hasAnyTokens with a named tokenizer.
func untimedIn(p *Params, ids []string) string {
	return "(" + untimedSQL + " IN " + p.Texts(ids) + ")"
}

func names(fields []*event.Field, before, after string) string {
	list := make([]string, len(fields))
	for i, f := range fields {
		list[i] = before + f.Name + after
	}
	return strings.Join(list, ", ")
}

// lineSQL is one field's line of the text.
func lineSQL(f *event.Field) string {
	return "if(empty(folded), lower(" + f.Name + `), splitByChar('\n', folded)[` + strconv.Itoa(slices.Index(textFields, f)+2) + "])"
}

// Folded returns the value of e's "folded" column.
func Folded(e *event.Event) string {
	var text strings.Builder
	isPlain := true
	for i, value := range event.Values(e) {
		switch f := event.Strings[i]; {
		case value == "":
		case f.Kind != event.Identifier:
			isPlain = isPlain && fold.Plain(value) && (f.Kind != event.JSON || strings.IndexByte(value, '\\') < 0)
		case len(value) > pseudonym.Length && isIndexedID(f):
			for start := range pseudonym.Starts(value) {
				text.WriteString(value[start:start+pseudonym.Length] + " ")
			}
		}
	}
	if isPlain && text.Len() == 0 {
		return ""
	}
	for _, f := range textFields {
		value := *f.Of(e)
		if f.Kind == event.JSON {
			value = unescaped(value)
		}
		text.WriteByte('\n')
		text.WriteString(fold.Text(value))
	}
	return text.String()
}

// unescaped spells out the strings of a JSON value, so that \n does not join two words.
func unescaped(value string) string {
	if strings.IndexByte(value, '\\') < 0 {
		return value
	}
	var b strings.Builder
	for {
		start := strings.IndexByte(value, '"')
		if start < 0 {
			return b.String() + value
		}
		end := rawjson.End(value, start)
		b.WriteString(value[:start+1])
		b.WriteString(rawjson.Text(value[start:end]))
		b.WriteByte('"')
		value = value[end:]
	}
}
