package rawjson

import "strconv"

// escapes gives the letter that follows the backslash, for each byte that a
// string cannot hold as it is.
var escapes = func() (table [256]byte) {
	for c := range ' ' {
		table[c] = 'u'
	}
	table['\b'], table['\t'], table['\n'], table['\f'], table['\r'] = 'b', 't', 'n', 'f', 'r'
	table['"'], table['\\'] = '"', '\\'
	return table
}()

// AppendQuoted appends s as a JSON string. Records are rebuilt with it and then
// hashed, so its output must never change, whatever a library does.
func AppendQuoted(dst []byte, s string) []byte {
	return append(AppendEscaped(append(dst, '"'), s), '"')
}

// AppendEscaped is [AppendQuoted] without the quotation marks.
func AppendEscaped(dst []byte, s string) []byte {
	const digits = "0123456789abcdef"
	start := 0
	for i := skipPlain(s, 0); i < len(s); i++ {
		letter := escapes[s[i]]
		if letter == 0 {
			continue
		}
		dst = append(append(dst, s[start:i]...), '\\', letter)
		if letter == 'u' {
			dst = append(dst, '0', '0', digits[s[i]>>4], digits[s[i]&15])
		}
		start = i + 1
	}
	return append(dst, s[start:]...)
}

// Quote returns s as a JSON string.
func Quote(s string) string { return string(AppendQuoted(make([]byte, 0, len(s)+2), s)) }

// Object joins members into an object. Where two share a name, the later one's
// gets an underscore in front, so that neither is lost.
func Object(members []Member) string {
	size := 2
	for _, m := range members {
		size += len(m.Name) + len(m.Value) + 4
	}
	out := append(make([]byte, 0, size), '{')
	uses := make(map[string]int, len(members))
	for i, m := range members {
		if i > 0 {
			out = append(out, ',')
		}
		name := m.Name
		for uses[name] > 0 {
			name = spare(m.Name, uses[m.Name])
			uses[m.Name]++
		}
		uses[name]++
		out = append(append(AppendQuoted(out, name), ':'), m.Value...)
	}
	return string(append(out, '}'))
}

// spare is the nth other name for name: _name, _2_name, _3_name and so on.
func spare(name string, n int) string {
	if n == 1 {
		return "_" + name
	}
	return "_" + strconv.Itoa(n) + "_" + name
}
