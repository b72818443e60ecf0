package scrub

import "strings"

// pairReach is how far apart the two sides of a pair can be.
const pairReach = 200

// A pair is what a scan remembers of a name and a value that are written apart, as in
// <add key="ApiKey" value="…"/> or in the env of a pod.
type pair struct {
	// name is the label's value, if that has a class, and until is how far it counts.
	name  *name
	until int
	// earlier is a value that has had no label yet.
	earlier span
	// inSecret says that a YAML document has given its kind as Secret.
	inSecret bool
}

// announce notes a label, which ends at some index.
func (sc *scan) announce(label string, end int) {
	if len(label) > maxNameLength {
		return
	}
	if n := sc.name(label); n.announces() {
		sc.pair.name, sc.pair.until = n, end+pairReach
	}
}

// announced returns the name that a value at i is paired with, or nil.
func (sc *scan) announced(i int) *name {
	if i > sc.pair.until {
		return nil
	}
	return sc.pair.name
}

// pairMember looks at an assignment that may be one side of a pair.
func (sc *scan) pairMember(a assignment) hit {
	switch n := a.name; {
	case n.pairLabel:
		return sc.label(a)
	case a.bare && (n.folded == "data" || n.folded == "stringdata") && sc.describesSecret():
		sc.noteSecretData(a)
	case n.pairValue && n.folded != "from" && n.folded != "to" && n.folded != "valuefrom":
		named := sc.announced(a.start)
		if a.bare && startsItem(sc.text, a.start) {
			sc.noteItem(a)
			return hit{}
		}
		if named == nil {
			sc.pair.earlier, _ = quotedAt(sc.near(a.at), a.at)
			return hit{}
		}
		a.name = named
		return sc.valueOf(a)
	}
	return hit{}
}

func startsItem(text string, i int) bool {
	return indentOf(text, i) >= 2 && text[i-2:i] == "- "
}

// noteItem looks at an item of a YAML list whose value comes before its name.
func (sc *scan) noteItem(a assignment) {
	sc.pair.name = nil
	end := skip(sc.near(a.at), a.at, inLine)
	next := skip(sc.near(end), end, isSpace)
	key, label, _ := strings.Cut(sc.text[next:skip(sc.near(next), next, inLine)], ":")
	if n := sc.name(label); sc.name(key).pairLabel && indentOf(sc.text, next) == indentOf(sc.text, a.start) && !strings.HasPrefix(key, "-") {
		v, quoted := quotedAt(sc.text[:end], a.at)
		if !quoted {
			v = span{start: a.at, end: end}
		}
		sc.note(sc.classified(n.class, n, v.start, v.end))
	}
}

func (sc *scan) label(a assignment) hit {
	v := valueAt(sc.text[:min(len(sc.text), a.at+2*maxNameLength)], a.at)
	label := sc.text[v.start:v.end]
	sc.pair.inSecret = sc.pair.inSecret || a.name.folded == "kind" && label == "Secret"
	earlier := sc.text[max(0, a.start-pairReach):a.start]
	tag := strings.LastIndexAny(earlier, "<>")
	inSameTag := tag >= 0 && earlier[tag] == '<' && sc.pair.until-pairReach > a.start-len(earlier)+tag
	if (a.name.folded == "name" || a.name.folded == "key") && !inSameTag {
		sc.pair.name = nil // the next pair has begun
	}
	sc.announce(label, v.end)
	n := sc.announced(v.end)
	if n == nil || sc.pair.until != v.end+pairReach || !v.quoted {
		return hit{}
	}
	if value := sc.pair.earlier; value.end > 0 && a.start-value.end < pairReach && !strings.ContainsAny(sc.text[min(value.end, a.start):a.start], "<>{}\n") {
		sc.note(sc.classified(n.class, n, value.start, value.end))
	}
	if strings.Contains(earlier[strings.LastIndexByte(earlier, '\n')+1:], "form-data") {
		return sc.formPart(n, v.end)
	}
	return sc.content(n, v.end)
}

// formPart finds the body of a part of a multipart form, whose headers go on from i.
func (sc *scan) formPart(n *name, i int) hit {
	near := sc.near(i)
	for i < len(near) {
		i = skip(near, i, inLine)
		gap := skip(near, i, func(c byte) bool { return !inLine(c) })
		if strings.Count(near[i:gap], "\n") >= 2 {
			body, _, _ := strings.Cut(sc.text[gap:], "\n--")
			return sc.classified(n.class, n, gap, gap+len(strings.TrimRight(body, "\r\n")))
		}
		i = gap
	}
	return hit{}
}

// describesSecret reports whether the text is a Kubernetes Secret. Its kind can come after its data.
func (sc *scan) describesSecret() bool {
	if !sc.lookedForKind {
		sc.lookedForKind = true
		sc.pair.inSecret = sc.pair.inSecret || strings.Contains(sc.text, "kind: Secret\n") || strings.HasSuffix(sc.text, "kind: Secret")
	}
	return sc.pair.inSecret || sc.about == secretMap
}

// noteSecretData finds the values below a Secret's data, and leaves their names.
func (sc *scan) noteSecretData(a assignment) {
	indent := indentOf(sc.text, a.start)
	if a.start < sc.dataEnd || indent < 0 {
		return
	}
	if byteAt(sc.text, a.at) == '{' {
		v := valueAt(sc.text, a.at)
		sc.note(secretAt(v.start, v.end))
		return
	}
	block := blockAfter(sc.text, a.at, indent)
	sc.dataEnd = block.end
	for i := block.start; i < block.end; {
		lineEnd := skip(sc.text, i, inLine)
		end := max(lineEnd, blockEnd(sc.text, lineEnd, indentOf(sc.text, i)))
		if colon := strings.IndexByte(sc.text[i:lineEnd], ':'); colon >= 0 {
			sc.note(secretAt(skip(sc.text, i+colon+1, isBlank), end))
		}
		i = skip(sc.text, end, isSpace)
	}
}

// blockEnd returns the end of the block after i, or zero if there is none.
func blockEnd(text string, i, indent int) int {
	if block := blockAfter(text, i, indent); block.end > block.start {
		return block.end
	}
	return 0
}
