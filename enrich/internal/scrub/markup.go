package scrub

import "strings"

// element finds the content of an XML element whose name has a class, or is one side of a pair. i is its "<".
func (sc *scan) element(i int) hit {
	end := skip(sc.text[:min(len(sc.text), i+maxNameLength)], i+1, func(c byte) bool { return isDotted(c) || c == ':' })
	if end == i+1 || !isLetter(sc.text[i+1]) || !oneOf(byteAt(sc.text, end), "> \t\r\n") {
		return hit{}
	}
	tag := sc.text[i+1 : end]
	switch n := sc.name(tag[strings.LastIndexByte(tag, ':')+1:]); {
	case n.announces():
		if n.class.hides() { // for a <value> inside it
			sc.pair.name, sc.pair.until = n, end+maxNameLength
		}
		return sc.content(n, end)
	case n.pairLabel:
		if v, ok := contentAfter(sc.near(end), end); ok {
			sc.pair.name = nil
			sc.announce(sc.text[v.start:v.end], v.end)
		}
	case n.pairValue && sc.announced(i) != nil:
		return sc.content(sc.pair.name, end)
	}
	return hit{}
}

// content returns the hit for the text of the element whose opening tag goes on from i.
func (sc *scan) content(n *name, i int) hit {
	v, ok := contentAfter(sc.text, i)
	if !ok {
		return hit{}
	}
	h := sc.classified(n.class, n, v.start, v.end)
	if h.end > 0 {
		sc.pair.name = nil
	}
	return h
}

// contentAfter returns the text between a tag's ">" and the closing tag. Without one, it takes
// a single word at the end of the text, which has been cut short. Other text follows a <placeholder>.
func contentAfter(text string, i int) (v span, ok bool) {
	tagEnd := skip(text[:min(len(text), i+maxLookAhead)], i, func(c byte) bool { return c != '>' && c != '<' })
	if byteAt(text, tagEnd) != '>' || text[tagEnd-1] == '/' {
		return v, false
	}
	v.start = skip(text, tagEnd+1, isSpace)
	if strings.HasPrefix(text[v.start:], "<![CDATA[") {
		return quotedAt(text, v.start)
	}
	next := skip(text, v.start, func(c byte) bool { return c != '<' })
	v.end = skipBack(text, v.start, next, isSpace)
	cutShort := next >= len(text)-1 && v.start == tagEnd+1 && skip(text, v.start, notSpace) >= v.end
	return v, v.end > v.start && (byteAt(text, next+1) == '/' || cutShort)
}
