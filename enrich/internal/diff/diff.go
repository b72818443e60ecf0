// Package diff computes an event's changes from its before and after snapshots.
package diff

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

const (
	// maxSize bounds computed changes. The snapshots still hold everything.
	maxSize = 64 << 10
	// truncatedPath is the path of the entry that counts the changes left out.
	truncatedPath = "[truncated]"
	// wholePath is the path of a snapshot that is not an object.
	wholePath = "value"
)

// A Snapshot is a JSON value as it was sent and as it is shown after redaction.
// Where both are objects, they have the same members in the same order.
type Snapshot struct{ Sent, Shown string }

// Changes returns {"dotted.path": {"old": …, "new": …}}, or "" if nothing
// differs. What was sent decides whether a path changed, and what is shown gives
// the names and values. So a changed secret is listed, but not disclosed.
func Changes(before, after Snapshot) string {
	var d differ
	d.compare("", before, after)
	if d.omitted > 0 {
		d.changes = append(d.changes, rawjson.Member{Name: truncatedPath,
			Value: fmt.Sprintf(`{"old":null,"new":"%d more paths changed; see before and after"}`, d.omitted)})
	}
	if len(d.changes) == 0 {
		return ""
	}
	return rawjson.Object(d.changes)
}

type differ struct {
	changes       []rawjson.Member
	size, omitted int
}

type member struct {
	sentName, shownName string
	Snapshot
}

func (s Snapshot) opens() bool {
	return s.Sent == "" || rawjson.IsObject(s.Sent) && rawjson.IsObject(s.Shown)
}

func (s Snapshot) members() []member {
	members := make([]member, 0, 4)
	for name, value := range rawjson.Members(s.Sent) {
		members = append(members, member{name, name, Snapshot{value, value}})
	}
	if s.Shown != s.Sent {
		for i, shown := range rawjson.Split(nil, s.Shown) {
			members[i].shownName, members[i].Shown = shown.Name, shown.Value
		}
	}
	return members
}

func (d *differ) compare(path string, before, after Snapshot) {
	if before.Sent == after.Sent {
		return
	}
	if !before.opens() || !after.opens() || path != "" && len(before.Sent)+len(after.Sent) == len("{}") {
		if !same(before.Sent, after.Sent) {
			d.add(cmp.Or(path, wholePath), before.Shown, after.Shown)
		}
		return
	}
	if path != "" {
		path += "."
	}
	old, current := before.members(), after.members()
	var index map[string]int
	matched := make([]bool, len(current))
	for i, m := range old {
		// Snapshots nearly always list their members in the same order.
		j, found := i, i < len(current) && current[i].sentName == m.sentName
		if !found {
			if index == nil {
				index = make(map[string]int, len(current))
				for j, c := range current {
					index[c.sentName] = j
				}
			}
			j, found = index[m.sentName]
		}
		var now Snapshot
		if found {
			now, matched[j] = current[j].Snapshot, true
		}
		d.member(path, m.shownName, m.Snapshot, now)
	}
	for j, m := range current {
		if !matched[j] {
			d.member(path, m.shownName, Snapshot{}, m.Snapshot)
		}
	}
}

func (d *differ) member(prefix, name string, before, after Snapshot) {
	switch {
	case before.Sent == after.Sent:
	case d.size+len(prefix) > maxSize: // a long path over many members must not cost their product
		d.omitted++
	default:
		d.compare(prefix+cmp.Or(name, `""`), before, after)
	}
}

func (d *differ) add(path, old, current string) {
	size := len(path) + len(old) + len(current) + len(`"":{"old":null,"new":null},`)
	if d.size+size > maxSize {
		d.omitted++
		return
	}
	d.size += size
	d.changes = append(d.changes, rawjson.Member{Name: path, Value: `{"old":` + cmp.Or(old, "null") + `,"new":` + cmp.Or(current, "null") + `}`})
}

// same reports whether two values differ at most in how they are written. An absent value is null.
func same(a, b string) bool {
	switch {
	case cmp.Or(a, "null") == cmp.Or(b, "null"):
		return true
	case rawjson.IsNumber(a) && rawjson.IsNumber(b):
		return decimalOf(a) == decimalOf(b)
	case rawjson.IsArray(a) && rawjson.IsArray(b):
		return slices.EqualFunc(slices.Collect(rawjson.Elements(a)), slices.Collect(rawjson.Elements(b)), same)
	case rawjson.IsObject(a) && rawjson.IsObject(b):
		return slices.EqualFunc(sorted(a), sorted(b), func(x, y rawjson.Member) bool { return x.Name == y.Name && same(x.Value, y.Value) })
	}
	return false
}

// A decimal is a number as its digits without zeros at either end, times a power of ten. So 1.0 is 1, and no two long ids are the same.
type decimal struct {
	digits   string
	negative bool
	exponent int64
}

func decimalOf(number string) decimal {
	mantissa, power, hasPower := strings.Cut(strings.ToLower(number), "e")
	exponent, err := strconv.ParseInt(cmp.Or(power, "0"), 10, 32)
	if hasPower && err != nil {
		return decimal{digits: number}
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	all := strings.TrimLeft(whole+fraction, "-0")
	if all == "" {
		return decimal{}
	}
	digits := strings.TrimRight(all, "0")
	return decimal{digits, number[0] == '-', exponent + int64(len(all)-len(digits)-len(fraction))}
}

func sorted(object string) []rawjson.Member {
	members := rawjson.Split(nil, object)
	slices.SortFunc(members, func(x, y rawjson.Member) int { return cmp.Compare(x.Name, y.Name) })
	return members
}
