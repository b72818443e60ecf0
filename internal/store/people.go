package store

import (
	"fmt"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store/filter"
)

func (c compiler) mentions(n filter.Mentions) string {
	if n.Crowd != nil {
		return c.crowd(n.Target, *n.Crowd)
	}
	if len(n.Pseudonyms) == 0 {
		return "false"
	}
	digits := make([]string, len(n.Pseudonyms))
	for i, token := range n.Pseudonyms {
		digits[i] = strings.TrimPrefix(token, pseudonym.Prefix)
	}
	list := c.p.Texts(n.Pseudonyms)
	asID := func() string { return c.mayHaveAnyID(n.Pseudonyms) }
	inText := "hasAnyTokens(" + textSQL + ", " + c.p.Texts(digits) + ")"
	if n.Field == nil {
		return "(" + inText + " OR " + c.narrowed("hasAny("+idsSQL+", "+list+")", nil, asID) + ")"
	}
	inside := c.anyValue(n.Target, func(v string) string {
		return "hasAny(" + pseudonymsIn(v) + ", " + list + ")"
	})
	if n.Field.Kind != event.Identifier {
		return "(" + inText + " AND " + inside + ")"
	}
	whole := c.narrowed("("+n.Field.Name+" IN "+list+")", n.Field, asID)
	if holdsOnePseudonym(n.Field) {
		return whole
	}
	return "(" + whole + " OR (" + inText + " AND " + inside + "))"
}

func holdsOnePseudonym(f *event.Field) bool {
	return f.Name == "actor_email" || f.Name == "actor_name" || f.Name == "ip"
}

func pseudonymsIn(text string) string {
	return "extractAll(" + text + ", '" + pseudonym.Prefix + "[0-9a-f]{24}')"
}

// crowd asks the vault within the query. No index helps with so many people, but their events
// are seldom far to seek. The set holds hashes, which take a fifth of the memory.
func (c compiler) crowd(target filter.Target, people filter.People) string {
	among := func(token string) string {
		return "(cityHash64(" + token + ") IN (SELECT cityHash64(pseudonym) FROM vault WHERE " + PeopleSQL(c.p, people) + "))"
	}
	inside := func(text string) string {
		return "arrayExists(token -> " + among("token") + ", " + pseudonymsIn(text) + ")"
	}
	switch {
	case target.Field == nil:
		return inside("concatWithSeparator(' ', " + names(event.Strings, "", "") + ")")
	case holdsOnePseudonym(target.Field):
		return among(target.Field.Name)
	}
	return c.anyValue(target, inside)
}

// PeopleSQL is the condition on the vault's rows.
func PeopleSQL(p *Params, people filter.People) string {
	conditions := []string{p.vaultOf(people.Tenant)}
	if people.Names != people.Addresses {
		conditions = append(conditions, fmt.Sprint("is_name = ", people.Names))
	}
	expression, words, _ := people.Phrase()
	if len(words) > 0 {
		conditions = append(conditions, "hasAllTokens(lower(folded), "+p.Texts(words)+")")
	}
	parts := make([]string, len(people.Pattern))
	for i, part := range people.Pattern {
		parts[i] = likeEscaper.Replace(fold.Text(part))
		if words := strings.Fields(fold.Text(part)); len(words) > 0 { // this is quicker than the exact test
			conditions = append(conditions, "position(folded, "+p.Text(words[0])+") > 0")
		}
	}
	value := "folded"
	if people.WithoutDomain {
		value = "substringIndex(folded, '@', 1)"
	}
	exact := value + " LIKE " + p.Text(strings.Join(parts, "%"))
	if people.AsWords {
		exact = "match(" + value + ", " + p.Text(expression) + ")"
	}
	return strings.Join(append(conditions, exact), " AND ")
}
