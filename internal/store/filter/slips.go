package filter

import (
	"net/netip"
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/event"
)

// A slip is a value that may well be meant as it is written, so it is only guessed at.
type slip struct {
	// pattern is for the whole value as it is written, and better is a template with its groups.
	pattern        *regexp.Regexp
	better, detail string
	// inWords limits it to a search for words.
	inWords bool
}

// slips is in order: the first that matches is guessed.
var slips = []slip{
	{regexp.MustCompile("^[`\\p{Cf}]*([^`\\p{Cf}]*[^`\\p{Cf},;])[`\\p{Cf},;]+$"), "$1", "a sign at the end, which may be invisible, is part of the value", false},
	{regexp.MustCompile(`^\p{Cf}+(.+)$`), "$1", "an invisible sign at the start is part of the value", false},
	{regexp.MustCompile(`^"([^\s"()]*\*[^\s"()]*)"$`), "$1", "inside quotes, * is no wildcard", false},
	{regexp.MustCompile(`^([\w.*-]+)\?+([\w.*-]*)$`), "$1*$2", "the only wildcard is *", false},
	{regexp.MustCompile(`^(\d+)[xX]+$`), "$1*", "the only wildcard is *", false},
	{regexp.MustCompile(`^\*?([\pL\d]+)\*+([\pL\d]+)\*?$`), "($1 $2)", "among words, * stays within one of them", true},
}

// checkSlips comes after a value, which began at start, has become n.
func (p *parser) checkSlips(start int, n Node) {
	written := p.text[start:p.at]
	words, isWords := n.(Words)
	if _, err := netip.ParsePrefix(written); err == nil && isWords && words.Field == nil {
		p.guess(start, p.at, "without a field, a network is searched as text", "ip:"+written)
	}
	for _, s := range slips {
		if s.pattern.MatchString(written) && (isWords || !s.inWords) {
			p.guess(start, p.at, s.detail, s.pattern.ReplaceAllString(written, s.better))
			return
		}
	}
}

// checkActorID comes after a term, which began at start with the name of a field.
func (p *parser) checkActorID(start int, field *event.Field) {
	if _, value, _ := strings.Cut(p.text[start:p.at], ":"); field.Name == "actor_id" && strings.Contains(value, "@") {
		p.guess(start, p.at, "some events have this address, but not as their actor's id", Actor.Name+":"+value)
	}
}
