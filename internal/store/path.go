package store

import (
	"slices"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
)

// document is a JSON column that ClickHouse can parse. It refuses a document
// with a number that does not fit 64 bits, so there the numbers are put in quotes.
func document(column string) string {
	return "if(empty(" + column + ") OR isValidJSON(" + column + "), " + column + ", replaceRegexpAll(" + column +
		`, '"((?:[^"\\\\]|\\\\.)*)"|(-?[0-9][0-9.eE+-]*)', '"\\1\\2"'))`
}

// let names an expression, so that its text appears once.
func let(name, value, body string) string {
	return "arrayMap(" + name + " -> " + body + ", [" + value + "])[1]"
}

// raw is the JSON at a target, or an empty string. Keys can have dots, so each
// run of steps is also tried as one key.
func (c compiler) raw(t filter.Target) string {
	if len(t.Path) == 0 {
		return document(t.Field.Name)
	}
	ways := []string{c.descend("doc", t.Path)}
	for i := range t.Path {
		for j := i + 2; j <= len(t.Path); j++ {
			ways = append(ways, c.descend("doc", slices.Concat(t.Path[:i], []string{strings.Join(t.Path[i:j], ".")}, t.Path[j:])))
		}
	}
	if len(ways) == 1 {
		return c.descend(document(t.Field.Name), t.Path)
	}
	return let("doc", document(t.Field.Name), "arrayFirst(way -> notEmpty(way), ["+strings.Join(ways, ", ")+"])")
}

// descend follows keys. A number is a position, from 0, where it meets an array.
func (c compiler) descend(sql string, path []string) string {
	var keys string
	for i, step := range path {
		position, err := strconv.ParseUint(step, 10, 31)
		if err != nil {
			keys += ", " + c.p.Text(step)
			continue
		}
		if keys != "" {
			sql, keys = "JSONExtractRaw("+sql+keys+")", ""
		}
		at := "at" + strconv.Itoa(i)
		sql = let(at, sql, "if(startsWith("+at+", '['), JSONExtractRaw("+at+", "+c.p.Uint(position+1)+"), JSONExtractRaw("+at+", "+c.p.Text(step)+"))")
	}
	if keys == "" {
		return sql
	}
	return "JSONExtractRaw(" + sql + keys + ")"
}

func textOf(raw string) string {
	return "if(startsWith(" + raw + `, '"'), JSONExtractString(` + raw + "), " + raw + ")"
}

// scalar is a target's value as text, as the API writes it.
func (c compiler) scalar(t filter.Target) string {
	if t.Field == filter.Actor {
		return c.actor()
	}
	switch t.Field.Kind {
	case event.JSON:
		return let("found", c.raw(t), "if(found = 'null', '', "+textOf("found")+")")
	case event.Digest:
		return "lower(hex(" + t.Field.Name + "))"
	case event.Number:
		return "toString(" + t.Field.Name + ")"
	}
	return t.Field.Name
}

// anyValue applies test to a field, or to the value at a path. There an array
// stands for each of its elements, and a change for its old and its new value, or their elements.
func (c compiler) anyValue(t filter.Target, test func(v string) string) string {
	if t.Field.Kind != event.JSON {
		return test(c.scalar(t))
	}
	values := "multiIf(empty(found), [], startsWith(found, '['), JSONExtractArrayRaw(found), "
	if t.Field.Name == "changes" {
		values += `startsWith(found, '{'), arrayFlatten(arrayMap(side -> if(startsWith(side, '['), JSONExtractArrayRaw(side), [side]), ` +
			`[JSONExtractRaw(found, 'old'), JSONExtractRaw(found, 'new')])), `
	}
	return "arrayExists(v -> " + test("v") + ", arrayMap(item -> " + textOf("item") + ", " + let("found", c.raw(t), values+"[found])") + "))"
}

func (c compiler) present(t filter.Target) string {
	switch {
	case t.Field == filter.Actor:
		return "notEmpty(" + c.actor() + ")"
	case t.Field.Of == nil:
		return "true"
	case len(t.Path) == 0:
		return "notEmpty(" + t.Field.Name + ")"
	}
	return "(" + c.raw(t) + " NOT IN ('', 'null'))"
}
