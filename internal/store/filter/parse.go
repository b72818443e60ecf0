package filter

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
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
	// maxActors is low because each takes queries of its own.
	maxActors = 20
)

// A SyntaxError is a mistake in a query.
type SyntaxError struct {
	Position int // in characters, from 1
	Cause    error
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("position %d: %v", e.Position, e.Cause) }

// Parse reads a query. Times without a zone are in zone. An empty query gives nil.
func Parse(query string, zone *time.Location) (Node, error) {
	reading, err := parse(query, zone)
	return reading.Node, err
}

// A Reading is what a query means, and the doubts about that.
type Reading struct {
	Node     Node
	Warnings []Warning
	// Guesses are warnings only if the query finds nothing, and their suggestion finds something.
	Guesses []Warning
	// WithoutIdentities are warnings only for a reader who may not find people.
	WithoutIdentities []Warning
	// Paths are the first that it names. Any key may be misspelt.
	Paths []PathUse
}

// WarningsFor returns the warnings for a reader who may find people, or may not.
func (r Reading) WarningsFor(findsPeople bool) []Warning {
	if findsPeople {
		return r.Warnings
	}
	return slices.Concat(r.Warnings, r.WithoutIdentities)
}

// Read is [Parse] for a query that a person has just written.
func Read(query string, zone *time.Location) (Reading, error) {
	reading, err := parse(query, zone)
	for i, w := range reading.Warnings {
		if _, err := parse(w.Suggestion, zone); err != nil {
			reading.Warnings[i].Suggestion = ""
		}
	}
	return reading, err
}

func parse(query string, zone *time.Location) (Reading, error) {
	if len(query) > MaxLength {
		return Reading{}, fmt.Errorf("the query has %d bytes, and the limit is %d", len(query), MaxLength)
	}
	if !utf8.ValidString(query) {
		return Reading{}, errors.New("the query is not UTF-8")
	}
	p := &parser{text: query, zone: zone, afterOperator: -1}
	if p.skipSpace(); p.at == len(query) {
		return Reading{}, nil
	}
	n := p.or()
	if p.at < len(query) {
		p.fail(p.at, errors.New("this ) closes nothing"))
	}
	if p.err != nil {
		return Reading{}, p.explained(p.err)
	}
	return Reading{n, p.Warnings, p.Guesses, p.WithoutIdentities, p.Paths}, nil
}

type parser struct {
	Warnings, Guesses, WithoutIdentities []Warning
	Paths                                []PathUse
	// warnedUntil is the end of the last warning's text, and afterOperator the start of the term after the last AND or OR.
	warnedUntil, afterOperator int

	text                 string
	at                   int
	zone                 *time.Location
	depth, terms, actors int
	group                *Target // inside field:(a OR b)
	err                  *SyntaxError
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
	for p.operator("OR", looseOr) {
		nodes = append(nodes, p.and())
	}
	if len(nodes) == 1 {
		return nodes[0]
	}
	return nodes
}

func (p *parser) and() Node {
	var nodes []Node
	var terms []placed
	for p.skipSpace(); len(nodes) == 0 || !p.atEnd() && !p.atOr(); p.skipSpace() {
		if len(nodes) > 0 {
			p.operator("AND", looseAnd)
		}
		start := p.at
		n := p.unary()
		nodes, terms = append(nodes, n), append(terms, placed{n, start, p.at})
	}
	if p.err == nil {
		p.checkTogether(terms)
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
	case p.keyword("NOT") || p.accept("-") || p.negation():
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
	p.checkHabits()
	if n := p.comparison(); n != nil {
		return n
	}
	p.checkWord()
	name := fieldPrefix.FindString(p.text[p.at:])
	if word := p.word(); name == "" || pseudonym.Is(word) || strings.HasPrefix(word[min(len(name), len(word)):], "//") {
		p.at = start
		value := p.value()
		if strings.TrimSpace(value.text) == "" {
			p.fail(start, errors.New("there is nothing between these quotes"))
		}
		words := Words{Pattern: value.pattern()}
		p.checkSlips(start, words)
		p.checkPerson(start, nil, value)
		return words
	}
	target, err := ParseTarget(strings.TrimSuffix(name, ":"))
	if err != nil {
		stop := "."
		if strings.HasSuffix(err.Error(), "?") {
			stop = ""
		}
		p.fail(start, fmt.Errorf("%w%s To search for text with a colon, put it in quotes", err, stop))
		return nil
	}
	p.checkPath(start, strings.TrimSuffix(name, ":"), target)
	if p.at = start + len(name); p.accept("!=") {
		return Not{p.operand(target)}
	}
	n := p.operand(target)
	p.checkActorID(start, target.Field)
	return n
}

// operand reads what follows a field's colon: a condition, or several in brackets.
func (p *parser) operand(target Target) Node {
	if strings.HasPrefix(p.text[p.at:], "(") {
		p.group = &target
		defer func() { p.group = nil }()
		return p.unary()
	}
	return p.condition(target)
}

// condition reads a range, or a value with its operator.
func (p *parser) condition(target Target) Node {
	if ends := bracketed.FindStringSubmatch(p.text[p.at:]); ends != nil {
		n, err := span(target, strings.Trim(ends[1], `"`), strings.Trim(ends[2], `"`), p.zone)
		if err != nil {
			p.fail(p.at, err)
			return nil
		}
		p.at += len(ends[0])
		return n
	}
	for _, op := range []string{">=", "<=", ">", "<", "="} {
		if p.accept(op) {
			return p.compared(target, op)
		}
	}
	return p.compared(target, "")
}

// compared reads the value after an operator, which may be empty.
func (p *parser) compared(target Target, op string) Node {
	start := p.at
	v := p.value()
	if v.text == "" && !v.quoted {
		p.fail(start-len(op), fmt.Errorf("%s needs a value directly after its colon", target))
		return nil
	}
	if target.Field == Actor {
		if p.actors++; p.actors > maxActors {
			p.fail(start, fmt.Errorf("the query has more than %d actors; actor_id and actor_email have no such limit", maxActors))
			return nil
		}
	}
	n, err := condition(target, op, v, p.zone)
	if err != nil {
		p.fail(start-len(op), err)
	} else if op == "" {
		p.checkSlips(start, n)
		p.checkValue(start, target, v, n)
		p.checkPerson(start, target.Field, v)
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
