package policy

import (
	"io"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	// quickWork bounds the steps of a search that cannot be interrupted.
	quickWork = 1 << 20
	// maxPasses bounds how often a pattern reads a long text. One such as a.*b|a reads
	// to the end for each match, which would take hours.
	maxPasses = 16
)

// A Pattern is a tenant's regular expression, with a search whose work is bounded.
type Pattern struct {
	*regexp.Regexp
	Text string
	// Size is the number of its instructions. Reading a character can take a step for each.
	Size int
	// resumed matches one character and then the pattern. With it a search can start inside
	// a text, and ^ and \b still see what comes before.
	resumed *regexp.Regexp
}

var (
	ignoresCase = regexp.MustCompile(`\(\?[a-zA-Z]*i`)
	// rangeEnd also matches what is outside a class, which does no harm.
	rangeEnd = regexp.MustCompile(`-(?:\\x\{([0-9a-fA-F]+)|([^\x00-\x7f]))`)
)

// SlowToCompile reports a pattern that would take more than a few milliseconds. To ignore
// letter case, package regexp looks up every character of a range.
func SlowToCompile(text string) bool {
	const mostFolded = 0xffff
	folded := 0
	for _, match := range rangeEnd.FindAllStringSubmatch(text, -1) {
		last, _ := utf8.DecodeRuneInString(match[2])
		if written, err := strconv.ParseInt(match[1], 16, 32); err == nil {
			last = rune(written)
		}
		folded += int(last)
	}
	return folded > mostFolded && ignoresCase.MatchString(text)
}

// Compile reads a pattern in the syntax of package regexp.
func Compile(text string) (*Pattern, error) {
	tree, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, err
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil {
		return nil, err
	}
	// Outside a group, ^\pL{990}$ would get a quicker program of 8 MB.
	p, group := &Pattern{Text: text, Size: len(program.Inst)}, `(`+text+`)`
	if p.Regexp, err = regexp.Compile(group); err != nil {
		group = `(` + text + `\E)` // it ends inside \Q
		p.Regexp, err = regexp.Compile(group)
	}
	if err == nil {
		p.resumed, err = regexp.Compile(`(?s:.)` + group)
	}
	return p, err
}

// Matches appends the start and end of each match in text. It tells spend of the steps that it
// takes, and gives up if that returns false. What is left after maxPasses counts as one match.
func (p *Pattern) Matches(found [][]int, text string, spend func(steps int) bool) [][]int {
	if prefix, _ := p.LiteralPrefix(); !strings.Contains(text, prefix) {
		return found
	}
	if len(text)*len(text)*p.Size <= quickWork {
		if !spend(len(text) * p.Size) {
			return found
		}
		return append(found, p.FindAllStringIndex(text, -1)...)
	}
	r := &meteredText{text: text, left: maxPasses * len(text), spend: func() bool { return spend(p.Size) }}
	for from := 0; from < len(text); {
		match := p.next(r, from)
		switch {
		case r.left <= 0:
			return append(found, []int{from, len(text)})
		case match == nil:
			return found
		}
		found = append(found, match)
		from = match[1]
		if match[0] == match[1] {
			_, width := utf8.DecodeRuneInString(text[from:])
			from += width
		}
	}
	return found
}

// next returns the first match that starts at or after from.
func (p *Pattern) next(r *meteredText, from int) []int {
	if from == 0 {
		return p.FindReaderIndex(r)
	}
	_, width := utf8.DecodeLastRuneInString(r.text[:from])
	r.at = from - width
	match := p.resumed.FindReaderSubmatchIndex(r)
	if match == nil {
		return nil
	}
	return []int{from - width + match[2], from - width + match[3]}
}

// meteredText is a text that ends early once enough has been read of it.
type meteredText struct {
	text     string
	at, left int
	spend    func() bool
}

func (r *meteredText) ReadRune() (rune, int, error) {
	if !r.spend() {
		r.left = 0
	}
	if r.left <= 0 || r.at == len(r.text) {
		return 0, 0, io.EOF
	}
	c, width := utf8.DecodeRuneInString(r.text[r.at:])
	r.at += width
	r.left--
	return c, width, nil
}
