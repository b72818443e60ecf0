package filter

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// The limits of a query.
const (
	MaxLength = 8 << 10
	maxTerms  = 100
	maxDepth  = 16
)

// A SyntaxError is a mistake in a query.
type SyntaxError struct {
	Position int // in characters, from 1
	Cause    error
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("position %d: %v", e.Position, e.Cause) }

// Parse reads a query. Times without a zone are in zone. An empty query gives nil.
func Parse(query string, zone *time.Location) (Node, error) {
	if len(query) > MaxLength {
		return nil, fmt.Errorf("the query has %d bytes, and the limit is %d", len(query), MaxLength)
	}
	if !utf8.ValidString(query) {
		return nil, errors.New("the query is not UTF-8")
	}
	p := &parser{text: query, zone: zone}
	if p.skipSpace(); p.at == len(query) {
		return nil, nil
	}
	n := p.or()
	if p.at < len(query) {
		p.fail(p.at, errors.New("this ) closes nothing"))
	}
	if p.err != nil {
		return nil, p.err
	}
	return n, nil
}

type parser struct {
	text         string
	at           int
	zone         *time.Location
	depth, terms int
	group        *Target // inside field:(a OR b)
	err          *SyntaxError
}

// fail keeps the first mistake, and moves to the end so that parsing unwinds.
func (p *parser) fail(at int, cause error) {
	if p.err == nil {
		p.err = &SyntaxError{utf8.RuneCountInString(p.text[:at]) + 1, cause}
	}
	p.at = len(p.text)
}

func (p *parser) skipSpace() {
	p.at = len(p.text) - len(strings.TrimLeftFunc(p.text[p.at:], unicode.IsSpace))
}

func (p *parser) accept(prefix string) bool {
	found := strings.HasPrefix(p.text[p.at:], prefix)
	if found {
		p.at += len(prefix)
	}
	return found
}

func (p *parser) atKeyword(word string) bool {
	rest, found := strings.CutPrefix(p.text[p.at:], word)
	next, _ := utf8.DecodeRuneInString(rest)
	return found && (rest == "" || unicode.IsSpace(next) || next == '(' || next == ')')
}

func (p *parser) keyword(word string) bool { return p.atKeyword(word) && p.accept(word) }

func (p *parser) atEnd() bool { return p.at == len(p.text) || p.text[p.at] == ')' }

func (p *parser) or() Node {
	nodes := Or{p.and()}
	for p.keyword("OR") {
		nodes = append(nodes, p.and())
	}
	if len(nodes) == 1 {
		return nodes[0]
	}
	return nodes
}

func (p *parser) and() Node {
	nodes := []Node{p.unary()}
	for p.skipSpace(); !p.atEnd() && !p.atKeyword("OR"); p.skipSpace() {
		p.keyword("AND")
		nodes = append(nodes, p.unary())
	}
	return All(nodes...)
}

func (p *parser) unary() Node {
	p.skipSpace()
	start := p.at
	if p.depth++; p.depth > maxDepth {
		p.fail(start, fmt.Errorf("the query is nested more than %d levels deep", maxDepth))
	}
	defer func() { p.depth-- }()
	switch {
	case p.atEnd() || p.atKeyword("OR") || p.atKeyword("AND"):
		p.fail(start, errors.New("a term is missing here"))
		return nil
	case p.atKeyword("-") && !strings.HasPrefix(p.text[p.at:], "-("):
		p.fail(start, errors.New(`a - goes directly before the term to leave out; write "-" to search for it`))
		return nil
	case p.keyword("NOT") || p.accept("-"):
		return Not{p.unary()}
	case p.accept("("):
		n := p.or()
		if !p.accept(")") {
			p.fail(start, errors.New("this ( is never closed"))
		}
		return n
	}
	if p.terms++; p.terms > maxTerms {
		p.fail(start, fmt.Errorf("the query has more than %d terms", maxTerms))
	}
	return p.term()
}

var (
	fieldPrefix = regexp.MustCompile(`^[A-Za-z_]\w*(?:\.(?:"[^"]*"|[^\s:"().]+))*:`)
	bracketed   = regexp.MustCompile(`^\[\s*("[^"]*"|\S+)\s+TO\s+("[^"]*"|[^\s\]]+)\s*\]`)
)

func (p *parser) term() Node {
	start := p.at
	if p.group != nil {
		return p.condition(*p.group)
	}
	name := fieldPrefix.FindString(p.text[p.at:])
	if word := p.word(); name == "" || pseudonym.Is(word) || strings.HasPrefix(word[min(len(name), len(word)):], "//") {
		p.at = start
		value := p.value()
		if strings.TrimSpace(value.text) == "" {
			p.fail(start, errors.New("there is nothing between these quotes"))
		}
		return Words{Pattern: value.pattern()}
	}
	target, err := ParseTarget(strings.TrimSuffix(name, ":"))
	if err != nil {
		p.fail(start, fmt.Errorf("%w To search for text with a colon, put it in quotes", err))
		return nil
	}
	if p.at = start + len(name); strings.HasPrefix(p.text[p.at:], "(") {
		p.group = &target
		defer func() { p.group = nil }()
		return p.unary()
	}
	return p.condition(target)
}

// condition reads what follows a field's colon.
func (p *parser) condition(target Target) (n Node) {
	start := p.at
	var err error
	if ends := bracketed.FindStringSubmatch(p.text[p.at:]); ends != nil {
		p.at += len(ends[0])
		n, err = span(target, strings.Trim(ends[1], `"`), strings.Trim(ends[2], `"`), p.zone)
	} else {
		op := ""
		for _, candidate := range []string{">=", "<=", ">", "<", "="} {
			if op == "" && p.accept(candidate) {
				op = candidate
			}
		}
		if v := p.value(); v.text == "" && !v.quoted {
			err = fmt.Errorf("%s needs a value directly after its colon", target)
		} else {
			n, err = condition(target, op, v, p.zone)
		}
	}
	if err != nil {
		p.fail(start, err)
	}
	return n
}

type value struct {
	text   string
	quoted bool
}

func (v value) pattern() Pattern {
	if v.quoted {
		return Pattern{v.text}
	}
	return Glob(v.text)
}

func (p *parser) value() value {
	start := p.at
	if !p.accept(`"`) {
		return value{text: p.word()}
	}
	var text strings.Builder
	for ; p.at < len(p.text); p.at++ {
		if p.accept(`"`) {
			return value{text.String(), true}
		}
		if rest := p.text[p.at:]; strings.HasPrefix(rest, `\"`) || strings.HasPrefix(rest, `\\`) {
			p.at++
		}
		text.WriteByte(p.text[p.at])
	}
	p.fail(start, errors.New("this quote is never closed"))
	return value{}
}

// word reads up to a space, or to a ) that the word did not open.
func (p *parser) word() string {
	start, open := p.at, 0
	for _, r := range p.text[start:] {
		if unicode.IsSpace(r) || r == ')' && open == 0 {
			break
		}
		switch r {
		case '(':
			open++
		case ')':
			open--
		}
		p.at += utf8.RuneLen(r)
	}
	return p.text[start:p.at]
}
