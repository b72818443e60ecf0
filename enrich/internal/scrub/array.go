package scrub

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
)

func (w *walker) array(array string, at place) {
	nested, columns := at.inList, slices.Collect(rawjson.Elements(at.columns))
	at.paths, at.change, at.inList, at.columns = false, false, true, ""
	if at.class == ordinary && w.isCommand(array) {
		w.command(array, at)
		return
	}
	w.out = append(w.out, '[')
	previous, count := "", 0
	for element := range rawjson.Elements(array) {
		here := at
		if count > 0 {
			w.out = append(w.out, ',')
		}
		switch isRow := rawjson.IsArray(element); {
		case at.class != ordinary:
		case isRow && len(columns) > 0:
			here.columns = "[" + strings.Join(columns[:min(len(columns), maxColumns)], ",") + "]"
		case count < len(columns) && columns[count] != `""`:
			here.name = w.name(rawjson.Text(columns[count]))
			here.class = here.name.class
		default:
			if n := w.nameBefore(previous, element, nested && count <= 2); n != nil {
				here.name, here.class = n, n.class
			}
		}
		w.value(element, here)
		// In ["password", "old", "new"], the name counts for both.
		if count++; here.class == at.class || !nested {
			previous = element
		}
	}
	w.out = append(w.out, ']')
}

// maxColumns bounds the work for each row of a table.
const maxColumns = 64

// nameBefore returns the name that one element gives to the next, as in ["Cookie", "…"], or nil.
// A list of fields, such as ["password", "email"], is no pair unless it stands in a list of lists.
func (w *walker) nameBefore(previous, element string, isPair bool) *name {
	if !rawjson.IsString(previous) || len(previous) > maxNameLength || rawjson.IsObject(element) || strings.ContainsAny(previous, "=:/ {[") {
		return nil
	}
	n, value := w.name(rawjson.Text(previous)), rawjson.Text(element)
	isHeader := n.isHeader() || startsWith(previous, `"x-`)
	isField := isPlainWord(strings.TrimSuffix(value, "1")) // such as address1
	if n.announces() && (isPair || n.class != personal && (isHeader && !isPlainWord(value) || looksChosen(value) && !isField)) {
		return n
	}
	return nil
}

// isCommand reports whether an array is the words of a command line.
func (w *walker) isCommand(array string) bool {
	if len(array) < 8 || array[1] != '"' {
		return false
	}
	first := rawjson.Text(rawjson.First(array))
	first = first[strings.LastIndexByte(first, '/')+1:]
	startsCommand := slices.ContainsFunc(programs, func(p program) bool {
		return len(first) < 16 && strings.Contains(p.names, first) && hasField(p.names, first)
	})
	if !startsCommand && !strings.Contains(array, `"-`) {
		return false
	}
	for element := range rawjson.Elements(array) {
		if !rawjson.IsString(element) && !rawjson.IsNumber(element) {
			return false
		}
	}
	return true
}

// secretsIn leaves people alone. Each word is read again, and gets its pseudonyms then.
func (w *walker) secretsIn(line string) []hit {
	was := w.keepsPeople
	w.keepsPeople = true
	defer func() { w.keepsPeople = was }()
	return slices.DeleteFunc(w.findSafely(unnamed, line), func(h hit) bool { return h.kind != replaced })
}

// command reads the words as one line, since a flag tells what the next word is. A secret
// that starts in a word takes the rest of it, because the line does not show where a word with spaces ends.
func (w *walker) command(array string, at place) {
	elements := slices.Collect(rawjson.Elements(array))
	words := make([]string, len(elements))
	for i, element := range elements {
		words[i] = rawjson.Text(element)
	}
	secrets := w.secretsIn(strings.Join(words, " "))

	w.out = append(w.out, '[')
	start := 0
	for i, word := range words {
		if i > 0 {
			w.out = append(w.out, ',')
		}
		end, clean, done := start+len(word), "", start
		for len(secrets) > 0 && secrets[0].start < end {
			h := secrets[0]
			if secrets = secrets[1:]; h.start < done {
				continue
			}
			if h.start == start || !strings.Contains(word[:h.start-start], " ") && !strings.Contains(word, "://") {
				h.end = end
			}
			clean, done = clean+word[done-start:h.start-start]+h.text, min(h.end, end)
		}
		if clean += word[done-start:]; clean != policy.Mark {
			clean = w.textUnder(at.name, clean)
		}
		w.write(elements[i], word, clean)
		start = end + 1
	}
	w.out = append(w.out, ']')
}
