package filter

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// maxWarnings of each kind are enough to show that a query needs another look.
const maxWarnings = 5

// A Warning says that a part of a query probably does not mean what its writer meant.
type Warning struct {
	Position int    `json:"position,omitempty"` // in characters, from 1
	Detail   string `json:"detail"`
	// Suggestion is the whole query with that part spelt as it was probably meant.
	Suggestion string `json:"suggestion,omitempty"`
}

func (p *parser) warning(start, end int, detail, better string) Warning {
	w := Warning{Position: utf8.RuneCountInString(p.text[:start]) + 1, Detail: detail}
	if better != "" {
		w.Suggestion = p.text[:start] + better + p.text[end:]
	}
	return w
}

// warn notes a doubt about some of the text, unless there is one already.
func (p *parser) warn(start, end int, detail, better string) {
	if start >= p.warnedUntil && len(p.Warnings) < maxWarnings {
		p.Warnings, p.warnedUntil = append(p.Warnings, p.warning(start, end, detail, better)), end
	}
}

func (p *parser) guess(start, end int, detail, better string) {
	if start >= p.warnedUntil && len(p.Guesses) < maxWarnings {
		p.Guesses = append(p.Guesses, p.warning(start, end, detail, better))
	}
}

// A habit is a spelling from elsewhere that is a valid term here, and means something else.
type habit struct {
	// pattern matches from the start of a term. FIELD stands for a known field, and is a group.
	pattern, detail string
	// better gets the groups, and returns the spelling for Annal.
	better func(groups []string) string
}

const (
	plainValue = `[^\s"()]+`
	listItem   = `(?:"[^"]*"|'[^']*'|[^\s"'()\[\],|]+)`
	itemList   = listItem + `(?:(?:,\s*|\|)` + listItem + `)+`
	subscript  = `\[(?:"[^"]+"|'[^'"]+'|\w+)\]`
)

var (
	items      = regexp.MustCompile(listItem)
	subscripts = regexp.MustCompile(subscript)
	// selectorItem is one condition of {a="b", c="d"} or {"a": "b"}.
	selectorItem = regexp.MustCompile(`"?(` + namePattern + `)"?\s*([:=!<>~]+)\s*("[^"]*"|[^\s,]+)[\s,]*`)
	foreignSigns = map[string]string{"===": "%s:", "：": "%s:", "＝": "%s:", "!==": "-%s:", "=!": "-%s:", "≠": "-%s:", "≥": "%s:>=", "≤": "%s:<="}
)

func pathStepOf(subscript string) string {
	return writtenStep(unquoted(subscript[1 : len(subscript)-1]))
}

func unquoted(text string) string { return strings.Trim(text, `'"`) }

func either(field, list string) string {
	values := items.FindAllString(list, -1)
	for i, v := range values {
		if v[0] == '\'' {
			values[i] = `"` + unquoted(v) + `"`
		}
	}
	return field + ":(" + strings.Join(values, " OR ") + ")"
}

func within(field, text string) string {
	text = strings.NewReplacer(".*", "*", ".+", "*", "%", "*", `\`, "", " ", "*").Replace(strings.Trim(text, `'"/^$`))
	return field + ":*" + strings.Trim(text, "*") + "*"
}

// habits is in order: the first that matches is reported.
var habits = []habit{
	{`FIELD(?:\s+(?i:is(\s+not)?)\s+|\s*(?:(:?!==?|<>)|={1,3}|(:))\s*)(?i:null|nil|undefined)(\s|\)|$)`, `this is searched as a value; field:"" finds events without the field, and field:* those with it`, func(g []string) string {
		switch {
		case g[2]+g[3] != "":
			return g[1] + ":*" + g[5]
		case g[4] != "" && strings.Contains(g[1], "."): // JSON can have null as a value
			return ""
		}
		return g[1] + `:""` + g[5]
	}},
	{`FIELD\s*:?=([<>])\s*([^\s()<>=]+)(\s|\)|$)`, "a comparison that includes its bound is written >= or <=", func(g []string) string { return g[1] + ":" + g[2] + "=" + g[3] + g[4] }},
	{`FIELD\s*(===|!==|=!|[≠≥≤：＝])\s*`, "this sign is no operator here", func(g []string) string { return fmt.Sprintf(foreignSigns[g[2]], g[1]) }},
	{`[‐‑‒–—―−－]([\pL"(])`, "this dash is searched as text; only a plain minus leaves a term out", func(g []string) string { return "-" + g[1] }},
	{`[{\[]\s*("?FIELD"?\s*[:=!<>][^{}\[\]]*)[}\]]`, "these brackets are searched as text; terms need none, and are joined by a space", func(g []string) string {
		return strings.TrimSpace(selectorItem.ReplaceAllString(g[1], "$1$2$3 "))
	}},
	{`"FIELD"\s*([:=])\s*`, "a field's name has no quotes", func(g []string) string { return g[1] + g[2] }},
	{`(?i:(?:select\s.*?\s)?where|filter|search)\s+(\(?FIELD(?:\s*[:=!<>]|\s+(?i:in|is|like)\b))`, "this is searched as text; a search starts with its first term", func(g []string) string { return g[1] }},
	{`(?i:limit)\s+\d+\s*$`, "this is searched as text; the limit is a parameter of its own", nil},
	{`(?i:order|sort|group)\s+(?i:by)\s+FIELD`, "this is searched as text; order and group_by are parameters of their own", nil},
	{`((?i:metadata|before|after|changes)(?:\.[\w-]+|` + subscript + `)*` + subscript + `(?:\.[\w-]+)*)(\s*[:=!<>])`, "the steps of a path are joined by dots", func(g []string) string {
		return subscripts.ReplaceAllStringFunc(g[1], pathStepOf) + g[2]
	}},
	{`(?i:metadata|before|after|changes)\.(?:[^\s:"]|"[^"\\]*")*"[^"]*\\"[^\s:.=!<>]`, "a key has no escapes, so this is searched as text; search for the words of a key that has a quote", nil},
	{`FIELD[:=]\^([^\s"()$]+)(\$?)`, "a value is matched from its start without ^, and the only wildcard is *", func(g []string) string {
		value := strings.NewReplacer(".*", "*", ".+", "*", `\`, "").Replace(g[2])
		if g[3] == "" {
			value = strings.TrimSuffix(value, "*") + "*"
		}
		return g[1] + ":" + value
	}},
	{`(?i:ip)(?::\[\s*\S+\s+TO\s|\s*:?[<>]=?\s*\w)`, "addresses are compared as text; a network is written 203.0.113.0/24", nil},
	{`FIELD\s+(?i:(not\s+)?in)\s*[(\[]\s*(` + listItem + `(?:\s*,\s*` + listItem + `)*)\s*[)\]]`, "a list of values is written with OR", func(g []string) string {
		return strings.Repeat("-", min(1, len(g[2]))) + either(g[1], g[3])
	}},
	{`FIELD(?::|\s*=\s*)(?:[(\[](` + itemList + `)[)\]]|(` + itemList + `))`, "a comma or a bar is part of the value; join values with OR", func(g []string) string {
		return either(g[1], g[2]+g[3])
	}},
	{`FIELD(?:\s+(?i:contains|like|ilike|matches)\s+|\s*(?:=~|~=|:~|~)\s*)(` + listItem + `)`, "a part of a value is written with *", func(g []string) string { return within(g[1], g[2]) }},
	{`(FIELD[:=][^\s"()&]+)&(` + namePattern + `[:=])`, "this & is part of the value; terms are joined by a space", func(g []string) string {
		if !isField(g[3][:len(g[3])-1]) {
			return ""
		}
		return g[1] + " " + g[3]
	}},
	{`FIELD\s+(?i:is\s+not|ne)\s+(` + listItem + `)`, "a field and its value are joined by a colon", func(g []string) string { return "-" + g[1] + ":" + g[2] }},
	{`FIELD\s+(?:(?i:is|eq|equals)\s+|:\s*)(` + listItem + `)`, "a field and its value are joined by a colon", func(g []string) string { return g[1] + ":" + g[2] }},
	{`FIELD:[!-]([A-Za-z][^\s"()]*)`, "this sign is part of the value; a minus before the field leaves a value out", func(g []string) string { return "-" + g[1] + ":" + g[2] }},
	{`FIELD(:|\s*[=!<>]+\s*)['‘“„]([^"'‘’“”]*)['’”“]`, `only " quotes a value`, func(g []string) string { return g[1] + g[2] + `"` + g[3] + `"` }},
	{`FIELD:(/\S*(?:\.[*+]|[$^\\])\S*/|%[^\s"()]*[A-Za-z][^\s"()]*%|[\w.]*[A-Za-z.]%)(\s|$)`, "the only wildcard is *", func(g []string) string { return within(g[1], g[2]) + g[3] }},
	{`[@+]FIELD:`, "a field has no sign before it", func(g []string) string { return g[1] + ":" }},
	{`['‘“„]([^"'‘’“”]+)['’”“]`, `only " quotes a phrase`, func(g []string) string { return `"` + g[1] + `"` }},
	{`(?:(?i:not)\s+|!)([\pL"])`, "this is searched as text; NOT in capitals, or a minus, leaves a term out", func(g []string) string { return "-" + g[1] }},
	{`\+(\pL)`, "a plus is searched as text; every term is required without it", func(g []string) string { return g[1] }},
	{`(` + namePattern + `)\s*(?:==?|(!=|<>)|(>=|<=|>|<))\s*([^\s"()=][^\s"()]*|"[^"]*")`, "this is searched as text, because no field has that name; a field of your own is in metadata", func(g []string) string {
		if isField(g[1]) {
			return ""
		}
		return strings.Repeat("-", min(1, len(g[2]))) + "metadata." + g[1] + ":" + g[3] + g[4]
	}},
	{`\|(\s.*|$)`, "a search has no pipes, so this is searched as text; join terms with OR, and count with stats", nil},
	{`(?:&|&&|\|\|)(?:\s|$)`, "this is searched as text; terms are joined by a space, or by OR", nil},
}

var habitPatterns = func() (compiled []*regexp.Regexp) {
	for _, h := range habits {
		compiled = append(compiled, regexp.MustCompile("^"+strings.Replace(h.pattern, "FIELD", "(?P<field>"+namePattern+")", 1)))
	}
	return compiled
}()

// checkHabits comes before a term is read.
func (p *parser) checkHabits() {
	for i, h := range habits {
		groups := habitPatterns[i].FindStringSubmatch(p.text[p.at:])
		if field := habitPatterns[i].SubexpIndex("field"); groups == nil || field > 0 && !isField(groups[field]) {
			continue
		}
		better := ""
		if h.better != nil {
			if better = h.better(groups); better == "" {
				continue
			}
		}
		p.warn(p.at, p.at+len(groups[0]), h.detail, better)
		return
	}
}

var fieldAndWord = regexp.MustCompile(`^(\w+) +(` + plainValue + `)`)

// checkWord comes before a term without a field is read.
func (p *parser) checkWord() {
	if groups := fieldAndWord.FindStringSubmatch(p.text[p.at:]); groups != nil && isField(groups[1]) {
		p.guess(p.at, p.at+len(groups[0]), "these are two words; a field and its value are joined by a colon", groups[1]+":"+groups[2])
	}
}

// checkValue comes after a plain value, which began at start, has become n.
func (p *parser) checkValue(start int, t Target, v value, n Node) {
	if strings.ContainsAny(v.text, `* "()`) || v.text == "" || pseudonym.Is(v.text) {
		return
	}
	_, notAnAddress := netip.ParseAddr(v.text)
	_, isEqual := n.(Equal)
	switch between, isBetween := n.(Between); {
	case t.Field.Name == "ip" && isEqual && notAnAddress != nil:
		p.warn(start, p.at, "this is no whole address or network, so no event has it", addressesMeant(v.text))
	case !v.quoted && len(v.text) > 1 && strings.HasSuffix(v.text, "$"):
		p.guess(start, p.at, "a value is matched to its end without $, and the only wildcard is *", "*"+strings.TrimSuffix(v.text, "$"))
	case t.Field.Name == "actor_email" && !strings.Contains(v.text, "@"):
		p.guess(start, p.at, "actor_email matches a whole address", "*"+v.text+"*")
	case t.Field.Name == "actor_email" && v.text[0] == '@':
		p.warn(start, p.at, "actor_email matches a whole address", "*"+v.text)
	case t.Field.Kind == event.Time && isBetween && between.Min == between.Max && p.group == nil:
		p.warn(start, p.at, "this matches only that very nanosecond", ">="+v.text)
	case (t.Field.Kind == event.Label || t.Field == Actor) && !isEqual && t.Field.Name != "severity":
		p.guess(start, p.at, t.Field.Name+" matches a whole value, and some have this inside them", "*"+v.text+"*")
	}
}

var (
	addressStart = regexp.MustCompile(`^(?:((?:\d{1,3}\.){1,3})[xX](?:\.[xX])*|((?:\d{1,3}\.){0,2}\d{1,3}\.?|[[:xdigit:]]+:[[:xdigit:]:]*))$`)
	addressRange = regexp.MustCompile(`^(.+?)(?:-|\.\.)(.+)$`)
)

// addressesMeant spells the start of an address, or a range that is one network. Anything else has no spelling.
func addressesMeant(text string) string {
	if groups := addressStart.FindStringSubmatch(text); groups != nil {
		return groups[1] + groups[2] + "*"
	}
	ends := addressRange.FindStringSubmatch(text)
	if ends == nil {
		return ""
	}
	first, _ := netip.ParseAddr(ends[1])
	last, _ := netip.ParseAddr(ends[2])
	for bits := range first.BitLen() {
		if network := netip.PrefixFrom(first, bits); network.Masked().Addr() == first && network.Contains(last) && !network.Contains(last.Next()) {
			return network.String()
		}
	}
	return ""
}

var likeAName = regexp.MustCompile(`\pL\s+\pL|^\*?\p{Lu}\p{Ll}+\*?$`)

// checkPerson comes after a value, which began at start. field is nil for a bare word.
func (p *parser) checkPerson(start int, field *event.Field, v value) {
	isPartOfAddress := !v.quoted && strings.Contains(v.text, "*") && strings.Contains(v.text, "@")
	if (isPartOfAddress || field == Actor && likeAName.MatchString(v.text)) && len(p.WithoutIdentities) < maxWarnings {
		p.WithoutIdentities = append(p.WithoutIdentities, p.warning(start, p.at, "without the scope identities.read, this matches no address and no name", ""))
	}
}

// A placed node knows where its text is.
type placed struct {
	Node
	start, end int
}

// onlyValue returns the field and the value of a condition that a single value of that field meets.
func onlyValue(n Node) (*event.Field, string) {
	switch n := n.(type) {
	case Or:
		if len(n) == 1 {
			return onlyValue(n[0])
		}
	case Equal:
		return n.Field, n.Value
	case Like:
		if text, literal := n.Literal(); literal {
			return n.Field, text
		}
	}
	return nil, ""
}

// checkTogether finds terms that ask one field for two values at once.
func (p *parser) checkTogether(terms []placed) {
	for i, later := range terms {
		field, value := onlyValue(later.Node)
		// These can match several values: by a list, by a part, or by an address and its pseudonym.
		if field == nil || field.Kind == event.JSON || field == Actor || field.Name == "actor_name" || pseudonym.Is(value) {
			continue
		}
		j := slices.IndexFunc(terms[:i], func(earlier placed) bool {
			f, v := onlyValue(earlier.Node)
			return f == field && !strings.EqualFold(v, value) && !pseudonym.Is(v)
		})
		if j < 0 {
			continue
		}
		better := p.text[terms[j].start:terms[j].end] + " OR " + p.text[later.start:later.end]
		if p.group == nil || len(terms) > 2 {
			better = "(" + better + ")"
		}
		for _, between := range terms[j+1 : i] {
			better += " " + p.text[between.start:between.end]
		}
		p.warn(terms[j].start, later.end, fmt.Sprintf("an event has one %s, so none matches both of these; join them with OR", field.Name), better)
	}
}

// explained adds to a mistake the spelling that a warning has for it.
func (p *parser) explained(mistake *SyntaxError) *SyntaxError {
	if len(p.Warnings) == 0 || utf8.RuneCountInString(p.text[:p.warnedUntil]) < mistake.Position {
		return mistake
	}
	last := p.Warnings[len(p.Warnings)-1]
	return &SyntaxError{mistake.Position, fmt.Errorf("%w. Try: %s", mistake.Cause, cmp.Or(last.Suggestion, last.Detail))}
}
