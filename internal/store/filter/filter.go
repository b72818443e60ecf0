// Package filter owns the filter tree that every read shares, and the q language
// that parses to it. docs/search.md describes the language.
package filter

import (
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
)

// A Node is one of the types below. A nil Node matches every event.
type Node interface{ node() }

type (
	// And matches the events that all of its nodes match.
	And []Node
	// Or matches the events that any of its nodes matches.
	Or []Node
	// Not matches the events that its node does not.
	Not struct{ Node Node }

	// Equal matches a whole value exactly.
	Equal struct {
		Target
		Value string
	}
	// Like matches a whole value in any letter case, and a number as a number.
	Like struct {
		Target
		Pattern
	}
	// Words matches whole words in order: in one text field, or without a field
	// in all of an event's text and as the whole value of an id field.
	Words struct {
		Field *event.Field
		Pattern
	}
	// Present matches a value that is neither absent nor null.
	Present struct{ Target }
	// Compare orders a value against a bound: as numbers if the bound is one, and otherwise as text.
	Compare struct {
		Target
		Op    string // <, <=, > or >=
		Bound string
	}
	// Between bounds a time, in nanoseconds, or one of Annal's numbers. Both
	// ends count, and a Max of [math.MaxInt64] is no bound at all.
	Between struct {
		Field    *event.Field
		Min, Max int64
	}
	// Network matches an IP address within a prefix.
	Network struct {
		Target
		Prefix netip.Prefix
	}
	// Mentions matches any of some pseudonyms, in one target or, if that has no field, anywhere.
	Mentions struct {
		Target
		Pseudonyms []string
		// Crowd, if set, stands for the pseudonyms of more people than can be listed.
		Crowd *People
	}
	// ActorIDs matches any of some exact values of actor_id.
	ActorIDs []string
)

func (And) node()      {}
func (Or) node()       {}
func (Not) node()      {}
func (Equal) node()    {}
func (Like) node()     {}
func (Words) node()    {}
func (Present) node()  {}
func (Compare) node()  {}
func (Between) node()  {}
func (Network) node()  {}
func (Mentions) node() {}
func (ActorIDs) node() {}

// People are the addresses or names in a tenant's vault that match, in any letter case.
type People struct {
	Tenant           string
	Addresses, Names bool
	// Pattern fits the whole value, or with AsWords whole words of it.
	Pattern
	AsWords bool
	// WithoutDomain leaves out an address's domain.
	WithoutDomain bool
}

// Actor is the person who acted, whom an event may name by an address, an id or a name. It can be searched
// and counted like a field, but no event stores it.
var Actor = &event.Field{Name: "actor", Kind: event.Identifier, Doc: "Who acted, by address, id or name"}

// ActorFields are those that name the [Actor], the most telling first.
var ActorFields = []string{"actor_email", "actor_id", "actor_name"}

// A Target is a field, or a path into a JSON field.
type Target struct {
	Field *event.Field
	Path  []string
}

// Field returns the target for a field that is known to exist.
func Field(name string, path ...string) Target { return Target{lookup(name), path} }

func (t Target) String() string { return strings.Join(append([]string{t.Field.Name}, t.Path...), ".") }

// A Pattern is the literal parts of a value, with a wildcard between each two.
type Pattern []string

// Glob reads text in which * is the wildcard.
func Glob(text string) Pattern { return strings.Split(text, "*") }

// Literal returns the pattern's text, if it has no wildcard.
func (p Pattern) Literal() (string, bool) { return p[0], len(p) == 1 }

// All joins nodes by AND, and leaves out those that are nil.
func All(nodes ...Node) Node {
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool { return n == nil })
	switch len(nodes) {
	case 0:
		return nil
	case 1:
		return nodes[0]
	}
	return And(nodes)
}

// Is matches a field's exact value.
func Is(field, value string) Node { return Equal{Field(field), value} }

// Sequences matches a range of the chain.
func Sequences(first, last uint64) Node {
	return Between{event.Lookup("sequence_id"), int64(min(first, math.MaxInt64)), int64(min(last, math.MaxInt64))}
}

// Rewrite returns a tree in which each leaf is what change made of it.
func Rewrite(n Node, change func(leaf Node) (Node, error)) (Node, error) {
	each := func(nodes []Node) (changed []Node, err error) {
		changed = make([]Node, len(nodes))
		for i := 0; i < len(nodes) && err == nil; i++ {
			changed[i], err = Rewrite(nodes[i], change)
		}
		return changed, err
	}
	switch n := n.(type) {
	case nil:
		return nil, nil
	case And:
		nodes, err := each(n)
		return And(nodes), err
	case Or:
		nodes, err := each(n)
		return Or(nodes), err
	case Not:
		inner, err := Rewrite(n.Node, change)
		return Not{inner}, err
	}
	return change(n)
}

// Span returns the bounds on ts that hold for everything that n matches.
func Span(n Node) (from, to int64) {
	from, to = 0, event.MaxTime
	switch n := n.(type) {
	case Between:
		if n.Field.Name == "ts" {
			return max(from, n.Min), min(to, n.Max)
		}
	case And:
		for _, part := range n {
			partFrom, partTo := Span(part)
			from, to = max(from, partFrom), min(to, partTo)
		}
	}
	return from, to
}

// WithoutSpan returns a filter without the conditions that [Span] reads.
func WithoutSpan(n Node) Node {
	switch n := n.(type) {
	case Between:
		if n.Field.Name == "ts" {
			return nil
		}
	case And:
		var rest Node
		for _, part := range n {
			rest = All(rest, WithoutSpan(part))
		}
		return rest
	}
	return n
}
