// Package rawjson works on JSON as text, so that number literals and member
// order stay as they were sent. [Compact] validates input once; the rest walks
// what it returned without checking or copying. On other input the walkers give
// meaningless results, but they neither panic nor loop.
package rawjson

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth is the deepest nesting that [Compact] accepts.
const MaxDepth = 64

// ErrTooDeep reports nesting beyond [MaxDepth].
var ErrTooDeep = fmt.Errorf("nested more than %d levels deep", MaxDepth)

// Compact appends the one JSON value in src to dst, without white space and with
// strings in their shortest form. It refuses duplicate names, invalid UTF-8 and
// lone surrogates, none of which has one meaning.
func Compact(dst, src []byte) ([]byte, error) {
	if out, ok := appendUsual(dst, varint.View(src)); ok {
		return out, nil
	}
	return compactAny(dst, src)
}

func compactAny(dst, src []byte) ([]byte, error) {
	if tooDeep(src) {
		return dst, ErrTooDeep
	}
	out, err := jsontext.AppendFormat(dst, src)
	if err == nil {
		return out, nil
	}
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return dst, errors.New("invalid JSON: it ends too early")
	case ok && errors.Is(err, jsontext.ErrDuplicateName):
		return dst, fmt.Errorf("duplicate key %s", Excerpt(syntax.JSONPointer.LastToken()))
	case ok:
		return dst, fmt.Errorf("invalid JSON at byte %d: %w", syntax.ByteOffset, syntax.Err)
	}
	return dst, fmt.Errorf("invalid JSON: %w", err)
}

func tooDeep(src []byte) bool {
	if bytes.Count(src, []byte{'{'})+bytes.Count(src, []byte{'['}) <= MaxDepth {
		return false
	}
	depth, quoted := 0, false
	for i := 0; i < len(src); i++ {
		switch c := src[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
			if c == '\\' {
				i++
			}
		case c == '{' || c == '[':
			if depth++; depth > MaxDepth {
				return true
			}
		case c == '}' || c == ']':
			depth--
		}
	}
	return false
}

// Excerpt quotes a user's value for an error message. A long value is described
// rather than cut, because half a secret is no longer recognised as one.
func Excerpt(s string) string {
	if len(s) > 80 {
		return fmt.Sprintf("of %d bytes", len(s))
	}
	return fmt.Sprintf("%q", s)
}

// End returns the index just after the value that starts at s[i].
func End(s string, i int) int {
	if i >= len(s) {
		return len(s)
	}
	switch s[i] {
	case '"':
		return stringEnd(s, i)
	case '{', '[':
		for depth := 0; i < len(s); i++ {
			switch s[i] {
			case '"':
				i = stringEnd(s, i) - 1
			case '{', '[':
				depth++
			case '}', ']':
				if depth--; depth == 0 {
					return i + 1
				}
			}
		}
		return len(s)
	}
	for i++; i < len(s) && s[i] != ',' && s[i] != '}' && s[i] != ']'; i++ {
	}
	return i
}

func stringEnd(s string, start int) int {
	if i := skipPlain(s, start+1); i < len(s) && s[i] == '"' {
		return i + 1
	}
	for i := start + 1; i < len(s); i++ {
		n := strings.IndexByte(s[i:], '"')
		if n < 0 {
			break
		}
		i += n
		escapes := 0
		for i-escapes-1 > start && s[i-escapes-1] == '\\' {
			escapes++
		}
		if escapes%2 == 0 {
			return i + 1
		}
	}
	return len(s)
}

// IsObject reports whether value is a JSON object.
func IsObject(value string) bool { return len(value) > 1 && value[0] == '{' }

// IsArray reports whether value is a JSON array.
func IsArray(value string) bool { return len(value) > 1 && value[0] == '[' }

// IsString reports whether value is a JSON string.
func IsString(value string) bool { return len(value) > 1 && value[0] == '"' }

// IsNumber reports whether value is a JSON number.
func IsNumber(value string) bool {
	return value != "" && (value[0] == '-' || '0' <= value[0] && value[0] <= '9')
}

// A Member is an object's decoded name with its value as JSON.
type Member struct{ Name, Value string }

// Members yields the names and values of object, and nothing for other values.
func Members(object string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		if !IsObject(object) {
			return
		}
		for i := 1; i < len(object)-1; {
			colon := stringEnd(object, i)
			end := End(object, colon+1)
			if end <= colon || !yield(Text(object[i:colon]), object[colon+1:end]) {
				return
			}
			i = end + 1
		}
	}
}

// Split appends the members of object to dst.
func Split(dst []Member, object string) []Member {
	for name, value := range Members(object) {
		dst = append(dst, Member{name, value})
	}
	return dst
}

// Elements yields the values of array, and nothing for other values.
func Elements(array string) iter.Seq[string] {
	return func(yield func(string) bool) {
		if !IsArray(array) {
			return
		}
		for i := 1; i < len(array)-1; {
			end := End(array, i)
			if !yield(array[i:end]) {
				return
			}
			i = end + 1
		}
	}
}

// First returns the first value of array, or "".
func First(array string) string {
	for value := range Elements(array) {
		return value
	}
	return ""
}

// Get follows names through nested objects. It returns "" where one is missing.
func Get(value string, names ...string) string {
	for _, want := range names {
		found := ""
		for name, member := range Members(value) {
			if name == want {
				found = member
				break
			}
		}
		value = found
	}
	return value
}

// Text returns a string's content, "" for null, and any other value as it is.
func Text(value string) string {
	switch {
	case value == "null":
		return ""
	case !IsString(value):
		return value
	case strings.IndexByte(value, '\\') < 0:
		return value[1 : len(value)-1]
	}
	text, _ := jsontext.AppendUnquote(make([]byte, 0, len(value)), value)
	return string(text)
}
