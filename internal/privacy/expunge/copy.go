// Package expunge takes a leak out of the log. A record gives way to its digest, and a copy
// without the leak is sealed in its place. docs/privacy.md describes it.
package expunge

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
)

// The limits on the texts of one request.
const (
	maxTexts  = 100
	maxBytes  = 64 << 10
	leastText = 3
)

// CheckTexts says what is wrong with the texts to remove. It quotes none of them.
func CheckTexts(texts []string) error {
	if len(texts) == 0 || len(texts) > maxTexts || len(strings.Join(texts, "")) > maxBytes {
		return fmt.Errorf("remove must list from 1 to %d texts, of at most %d KiB together", maxTexts, maxBytes>>10)
	}
	for i, text := range texts {
		if len(strings.TrimSpace(text)) < leastText {
			return fmt.Errorf("text %d of remove has fewer than %d bytes", i+1, leastText)
		}
		if strings.Contains(policy.Mark, text) {
			return fmt.Errorf("text %d of remove is a part of %s, which would take its place", i+1, policy.Mark)
		}
	}
	return nil
}

// InVault says why a text that a reader is shown may not be in a record.
const InVault = "an address or a name field is sealed as a pseudonym, and annal erase removes what that stands for"

// The reasons for which a record has no copy.
var (
	ErrOwnEvent = errors.New("the record is one of Annal's own events, which cannot be expunged")
	ErrNotThere = errors.New("no prose or JSON field of the record has any of the texts, in that letter case and as it was sealed; " + InVault)
)

// A KeptFieldError reports a text in a field that says who did what.
type KeptFieldError struct {
	Field string
	Text  int // from 1
}

func (e *KeptFieldError) Error() string {
	return fmt.Sprintf("text %d of remove is in the record's %s, and only prose and JSON fields can be changed", e.Text, e.Field)
}

// Copy returns a record with the texts redacted, and with nothing else changed.
func Copy(original *event.Event, texts []string) (event.Event, error) {
	corrected := *original
	if original.Source == event.OwnSource {
		return corrected, ErrOwnEvent
	}
	forms := writtenForms(texts)
	for _, f := range event.Strings {
		switch value := f.Of(&corrected); {
		case f.Kind == event.Prose:
			*value = redact(*value, forms)
		case f.Kind == event.JSON && *value != "":
			*value = redactJSON(*value, forms, value == &corrected.Changes)
		case !f.Own:
			if i := slices.IndexFunc(texts, func(text string) bool { return strings.Contains(*value, text) }); i >= 0 {
				return corrected, &KeptFieldError{f.Name, i + 1}
			}
		}
	}
	if corrected == *original {
		return corrected, ErrNotThere
	}
	return corrected, nil
}

// Unmatched returns the numbers, from 1, of the texts that none of some records has.
func Unmatched(records []event.Event, texts []string) (numbers []int) {
	for i := range texts {
		if !slices.ContainsFunc(records, func(e event.Event) bool { return Holds(&e, texts[i:i+1]) }) {
			numbers = append(numbers, i+1)
		}
	}
	return numbers
}

// Holds reports whether a producer's record has any of the texts.
func Holds(e *event.Event, texts []string) bool {
	_, err := Copy(e, texts)
	return !errors.Is(err, ErrNotThere) && !errors.Is(err, ErrOwnEvent)
}

// redact puts one mark for each stretch that any of the texts cover, so that texts which overlap leave nothing.
func redact(value string, texts []string) string {
	var covered []bool
	for _, text := range texts {
		for at, done := strings.Index(value, text), 0; at >= 0; {
			if covered == nil {
				covered = make([]bool, len(value))
			}
			for i := max(at, done); i < at+len(text); i++ {
				covered[i] = true
			}
			done = at + len(text)
			next := strings.Index(value[at+1:], text)
			if at += 1 + next; next < 0 {
				break
			}
		}
	}
	if covered == nil {
		return value
	}
	var out strings.Builder
	for i, hidden := range covered {
		if !hidden {
			out.WriteByte(value[i])
		} else if i == 0 || !covered[i-1] {
			out.WriteString(policy.Mark)
		}
	}
	return out.String()
}

// redactJSON looks in names, strings and numbers. It leaves the names of a change's two sides.
func redactJSON(value string, texts []string, inChanges bool) string {
	switch {
	case rawjson.IsObject(value):
		members := rawjson.Split(nil, value)
		for i, m := range members {
			if members[i].Value = redactJSON(m.Value, texts, inChanges); !inChanges || m.Name != "old" && m.Name != "new" {
				members[i].Name = redact(m.Name, texts)
			}
		}
		return rawjson.Object(members)
	case rawjson.IsArray(value):
		var elements []string
		for element := range rawjson.Elements(value) {
			elements = append(elements, redactJSON(element, texts, inChanges))
		}
		return "[" + strings.Join(elements, ",") + "]"
	case rawjson.IsString(value) || rawjson.IsNumber(value):
		text := rawjson.Text(value)
		if clean := redact(text, texts); clean != text {
			return rawjson.Quote(clean)
		}
	}
	return value
}
