package filter

import (
	"regexp"
	"strconv"
	"strings"
)

// The spellings of other languages that can mean only one thing. Each was once a search for words,
// and a stored query may have it, so none of them is ever a mistake: what does not fit stays words.

const namePattern = `[A-Za-z_]\w*(?:\.(?:"[^"]*"|[^\s:"().=!<>~]+))*`

var (
	looseOr    = regexp.MustCompile(`^(?i:or|\|\|)(?:\s+|\()`)
	looseAnd   = regexp.MustCompile(`^(?i:and|&&)(?:\s+|\()`)
	looseNot   = regexp.MustCompile(`^(?i:not)(?:\s+|\()|^!`)
	comparison = regexp.MustCompile(`^(` + namePattern + `)\s*(==|!=|<>|>=|<=|=|>|<)\s*[^\s)=~]`)
)

// afterLoose returns where the term after a loose operator starts, or 0 if there is no such operator or no such term.
func (p *parser) afterLoose(operator *regexp.Regexp) int {
	found := operator.FindString(p.text[p.at:])
	next := *p
	next.at += len(strings.TrimSuffix(found, "("))
	if next.skipSpace(); found == "" || next.atEnd() || next.atKeyword("OR") || next.atKeyword("AND") {
		return 0
	}
	return next.at
}

func (p *parser) atOr() bool { return p.atKeyword("OR") || p.afterLoose(looseOr) > 0 }

// operator passes a keyword in any of its spellings.
func (p *parser) operator(word string, loose *regexp.Regexp) bool {
	if !p.keyword(word) {
		next := p.afterLoose(loose)
		if next == 0 {
			return false
		}
		p.at = next
	}
	p.skipSpace()
	p.afterOperator = p.at
	return true
}

// negation passes a "not" or a "!" that cannot be part of a text such as: user not found.
func (p *parser) negation() bool {
	next := p.afterLoose(looseNot)
	if next == 0 {
		return false
	}
	rest := p.text[next:]
	name := strings.TrimSuffix(fieldPrefix.FindString(rest), ":")
	if found := comparison.FindStringSubmatch(rest); found != nil {
		name = found[1]
	}
	if !isField(name) && rest[0] != '(' && p.afterOperator != p.at {
		return false
	}
	p.at = next
	return true
}

func isField(name string) bool {
	head, _, _ := strings.Cut(name, ".")
	if lookup(head) == nil {
		return false
	}
	_, err := ParseTarget(name)
	return err == nil
}

// comparison reads a term such as outcome=denied or metadata.rows > 5. It returns nil if there is none.
func (p *parser) comparison() Node {
	start := p.at
	found := comparison.FindStringSubmatchIndex(p.text[start:])
	if found == nil || !isField(p.text[start:start+found[3]]) {
		return nil
	}
	name, op := p.text[start:start+found[3]], p.text[start+found[4]:start+found[5]]
	target, _ := ParseTarget(name)
	trial := *p
	trial.at = start + found[5]
	trial.skipSpace()
	var n Node
	switch op {
	case "=", "==":
		n = trial.operand(target)
	case "!=", "<>":
		n = Not{trial.operand(target)}
	default:
		n = trial.compared(target, op)
	}
	if trial.err != nil {
		p.warn(start, found[5]+start, "this is searched as text, because "+trial.err.Cause.Error(), "")
		return nil
	}
	*p = trial
	p.checkPath(start, name, target)
	if written := p.text[start:p.at]; op == "=" && !strings.ContainsAny(written, ` "(`) {
		p.guess(start, p.at, "this is read as a field and its value, and some events have it as text", strconv.Quote(written))
	}
	return n
}
