package store

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/store/filter"
)

type compiler struct {
	p *Params
	// unindexed leaves out the conditions that only let an index help, which it cannot under a NOT.
	unindexed bool
	// loosened, if set, allows a few more rows to match, where the indexes can then answer alone. It is set if any may.
	loosened *bool
	// grain, if set, is the unit in which bounds on ts are written where they can be.
	grain *grain
	// owners is that of a [Grouping].
	owners map[string]string
}

func (c compiler) node(n filter.Node) string {
	switch n := n.(type) {
	case nil:
		return "true"
	case filter.And:
		return c.join(n, " AND ", "true")
	case filter.Or:
		return c.join(n, " OR ", "false")
	case filter.Not:
		return "(NOT " + compiler{p: c.p, unindexed: true, grain: c.grain}.node(n.Node) + ")"
	case filter.Equal:
		return c.equal(n)
	case filter.Like:
		return c.like(n)
	case filter.Words:
		return c.words(n)
	case filter.Present:
		return c.withWords(c.present(n.Target), n.Target, nil)
	case filter.Compare:
		return c.withWords(c.compare(n), n.Target, nil)
	case filter.Between:
		return c.between(n)
	case filter.Network:
		return c.network(n)
	case filter.Mentions:
		return c.mentions(n)
	case filter.ActorIDs:
		return c.actorIDs(n)
	}
	panic(fmt.Sprintf("store: no SQL for %T", n))
}

func (c compiler) join(nodes []filter.Node, operator, none string) string {
	var parts []string
	for _, n := range nodes {
		// Even "OR false" would make ClickHouse walk the primary key granule by granule.
		if part := c.node(n); part != none {
			parts = append(parts, part)
		}
	}
	if len(parts) == 0 {
		return none
	}
	return "(" + strings.Join(parts, operator) + ")"
}

// withWords lets the text index find the rows for a condition on JSON, so that only those are parsed.
// The words of the value tell most. Without any, those of the path's keys serve.
func (c compiler) withWords(condition string, t filter.Target, value filter.Pattern) string {
	if c.unindexed || t.Field.Kind != event.JSON {
		return condition
	}
	words := valueWords(value)
	if len(words) == 0 {
		words = keyWords(t.Path)
	}
	if len(words) == 0 {
		return condition
	}
	return "(hasAllTokens(" + textSQL + ", " + c.p.Texts(words) + ") AND " + condition + ")"
}

// valueWords returns words that the text has for any value that fits. ClickHouse writes numbers
// and escapes in its own way, so their words may not be there.
func valueWords(value filter.Pattern) []string {
	text := strings.Join(value, "")
	if text == "" || !fold.Plain(text) || strings.Contains(text, `\`) {
		return nil
	}
	_, words, _ := value.Phrase()
	if _, literal := value.Literal(); !literal || filter.IsNumber(text) || strings.ContainsAny(text, "[{") {
		words = slices.DeleteFunc(words, func(word string) bool { return word[0] <= '9' })
	}
	return words
}

// keyWords returns words that the text has wherever a path leads somewhere. A number can be a position in an array.
func keyWords(path []string) (words []string) {
	for _, step := range path {
		if _, err := strconv.ParseUint(step, 10, 64); err != nil {
			words = append(words, valueWords(filter.Pattern{step})...)
		}
	}
	return words
}

func (c compiler) equal(n filter.Equal) string {
	if n.Field.Name == "id" {
		return c.id(n.Value)
	}
	sql := c.anyValue(n.Target, func(v string) string { return "(" + v + " = " + c.p.Text(n.Value) + ")" })
	return c.narrowed(c.withWords(sql, n.Target, filter.Pattern{n.Value}), n.Field, func() string { return c.mayHaveID(n.Value) })
}

// id finds an event by the time that its id holds.
func (c compiler) id(text string) string {
	id := event.IDPrefix + strings.ToUpper(text[min(len(text), len(event.IDPrefix)):])
	ns, ok := event.IDTime(id)
	switch {
	case !ok || !strings.EqualFold(id, text):
		return "false"
	case ns == 0:
		return untimedIn(c.p, []string{id})
	}
	return "(id = " + c.p.Text(id) + " AND ts BETWEEN " + c.p.Time(ns) + " AND " + c.p.Time(ns+int64(time.Millisecond)-1) + ")"
}

func (c compiler) like(n filter.Like) string {
	text, literal := n.Literal()
	if literal && n.Field.Name == "id" {
		return c.id(text)
	}
	sql := c.anyValue(n.Target, func(v string) string {
		if literal && len(n.Path) > 0 && filter.IsNumber(text) {
			return c.numeric(v, "=", text)
		}
		return c.fits(v, n.Pattern)
	})
	return c.narrowed(c.withWords(sql, n.Target, n.Pattern), n.Field, func() string { return c.mayHaveIDLike(n.Pattern) })
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, "%", `\%`, "_", `\_`)

// fits compares a whole value in any letter case.
func (c compiler) fits(v string, pattern filter.Pattern) string {
	lower := func(text string) string { return "lower(" + text + ")" }
	if !fold.Plain(strings.Join(pattern, "")) {
		// Σ has another small form at the end of a word, which a part of the word does not show.
		lower = func(text string) string { return "replaceAll(lowerUTF8(" + text + "), 'ς', 'σ')" }
	}
	if text, literal := pattern.Literal(); literal {
		return "(" + lower(v) + " = " + lower(c.p.Text(text)) + ")"
	}
	parts := make([]string, len(pattern))
	for i, part := range pattern {
		parts[i] = likeEscaper.Replace(part)
	}
	return "(" + lower(v) + " LIKE " + lower(c.p.Text(strings.Join(parts, "%"))) + ")"
}

func (c compiler) words(n filter.Words) string {
	expression, tokens, exact := n.Phrase()
	var conditions []string
	if len(tokens) > 0 {
		conditions = append(conditions, "hasAllTokens("+textSQL+", "+c.p.Texts(tokens)+")")
	}
	if piece := longestPiece(n.Pattern); len(tokens) == 0 && piece != "" {
		conditions = append(conditions, textSQL+" LIKE "+c.p.Text("%"+piece+"%"))
	}
	if n.Field != nil {
		return "(" + strings.Join(append(conditions, "match("+lineSQL(n.Field)+", "+c.p.Text(expression)+")"), " AND ") + ")"
	}
	// Most words that have a prefix inside them start with it.
	isPrefix := len(tokens) == 0 && len(conditions) > 0 && len(n.Pattern) == 2 && n.Pattern[1] == "" && strings.EqualFold(n.Pattern[0], longestPiece(n.Pattern))
	if !exact && (!isPrefix || !c.loosen()) {
		conditions = append(conditions, "match("+textSQL+", "+c.p.Text(expression)+")")
	}
	sql := "((" + strings.Join(conditions, " AND ") + ")"
	asID := "arrayExists(v -> " + c.fits("v", n.Pattern) + ", [" + names(idFields, "", "") + "])"
	if text, literal := n.Literal(); literal && fold.Plain(text) {
		if id := c.id(text); id != "false" {
			sql += " OR " + id
		}
		asID = "has(" + idsSQL + ", lower(" + c.p.Text(text) + "))"
	}
	if c.loosened != nil {
		if mayHave := c.mayHaveIDLike(n.Pattern); mayHave != "" && c.loosen() {
			return sql + " OR " + mayHave + ")"
		}
	}
	return sql + " OR " + c.narrowed(asID, nil, func() string { return c.mayHaveIDLike(n.Pattern) }) + ")"
}

// loosen reports whether an exact condition may be left out, and notes that it has been.
func (c compiler) loosen() bool {
	if c.loosened != nil {
		*c.loosened = true
	}
	return c.loosened != nil
}

// longestPiece returns a part of a word that every match has, if one is long enough to seek in the index's dictionary.
func longestPiece(pattern filter.Pattern) (longest string) {
	const shortest = 4
	for _, part := range pattern {
		for _, piece := range fold.Words(fold.Text(part)) {
			if len(piece) >= max(shortest, len(longest)) && fold.Plain(piece) {
				longest = piece
			}
		}
	}
	return longest
}

func (c compiler) compare(n filter.Compare) string {
	op := map[string]string{"<": "<", "<=": "<=", ">": ">", ">=": ">="}[n.Op]
	return c.anyValue(n.Target, func(v string) string {
		if filter.IsNumber(n.Bound) {
			return c.numeric(v, op, n.Bound)
		}
		return "(notEmpty(" + v + ") AND " + v + " " + op + " " + c.p.Text(n.Bound) + ")"
	})
}

// numeric compares integers exactly, whatever their size, and other numbers as floats.
func (c compiler) numeric(v, op, number string) string {
	bound := c.p.Text(number)
	return "(match(" + v + ", " + c.p.Text(filter.NumberSyntax()) + ") AND ifNull(toInt256OrNull(" + v + ") " + op + " toInt256OrNull(" + bound +
		"), toFloat64OrZero(" + v + ") " + op + " toFloat64(" + bound + ")))"
}

func (c compiler) between(n filter.Between) string {
	low, high, bound := max(n.Min, 0), n.Max, c.p.Int
	if n.Field.Kind == event.Time {
		high, bound = min(high, event.MaxTime), c.p.Time
	}
	if low > high {
		return "false"
	}
	if g := c.grain; g != nil && n.Field.Name == "ts" && low%g.length == 0 && (high+1)%g.length == 0 {
		return "(" + g.of("ts") + " BETWEEN " + g.of(bound(low)) + " AND " + g.of(bound(high)) + ")"
	}
	if high == math.MaxInt64 {
		return "(" + n.Field.Name + " >= " + bound(low) + ")"
	}
	return "(" + n.Field.Name + " BETWEEN " + bound(low) + " AND " + bound(high) + ")"
}

func (c compiler) network(n filter.Network) string {
	first := n.Prefix.Addr().As16()
	last := first
	for bit := range n.Prefix.Addr().BitLen() - n.Prefix.Bits() {
		last[15-bit/8] |= 1 << (bit % 8)
	}
	sql := c.anyValue(n.Target, func(v string) string {
		return "ifNull(toIPv6OrNull(toString(" + v + ")) BETWEEN toIPv6(" + c.p.Text(netip.AddrFrom16(first).String()) +
			") AND toIPv6(" + c.p.Text(netip.AddrFrom16(last).String()) + "), false)"
	})
	if n.Field.Name != "ip" {
		return c.withWords(sql, n.Target, nil)
	}
	return c.narrowed(sql, n.Field, func() string { return c.mayBeIn(n.Prefix) })
}
