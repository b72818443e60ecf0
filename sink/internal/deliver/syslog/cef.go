package syslog

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/event"
)

var cefSeverities = map[string]string{event.Info: "3", event.Warning: "6", event.Error: "8"}

// standardKeys gives the fields that CEF has a key for. A csN or cnN key gets the field's name as its label.
var standardKeys = map[string]string{
	"id": "externalId", "action": "act", "category": "cat", "outcome": "outcome", "reason": "reason", "message": "msg",
	"actor_id": "suid", "actor_email": "suser", "impersonated_user_id": "duid", "user_agent": "requestClientApplication", "service": "sourceServiceName",
	"tenant_id": "cs1", "resource_type": "cs2", "resource_id": "cs3", "resource_name": "cs4", "request_id": "cs5", "metadata": "cs6", "sequence_id": "cn1",
}

// prefixes has what goes before the value of each of [event.Fields]. One without
// a standard key has its own, such as annalActorName.
var prefixes = func() (all []string) {
	for _, f := range event.Fields {
		key := standardKeys[f.Name]
		switch {
		case key == "":
			key = "annal"
			for word := range strings.SplitSeq(f.Name, "_") {
				key += strings.ToUpper(word[:1]) + word[1:]
			}
		case strings.HasPrefix(key, "cs") || strings.HasPrefix(key, "cn"):
			key = key + "Label=" + f.Name + " " + key
		}
		all = append(all, " "+key+"=")
	}
	return all
}()

// escapes gives what stands for each byte that cannot stand for itself.
type escapes [256]string

// newEscapes writes a control character out as text, since CEF has no form for it.
func newEscapes(special map[byte]string) *escapes {
	var table escapes
	for c := range ' ' {
		table[c] = fmt.Sprintf(`\\u%04x`, c)
	}
	table['\\'], table[0x7f] = `\\`, `\\u007f`
	for c, escape := range special {
		table[c] = escape
	}
	return &table
}

var (
	inHeader = newEscapes(map[byte]string{'|': `\|`})
	inValue  = newEscapes(map[byte]string{'=': `\=`, '\n': `\n`, '\r': `\r`})
)

func (table *escapes) append(dst []byte, text string) []byte {
	start := 0
	for i := range len(text) {
		if escape := table[text[i]]; escape != "" {
			dst, start = append(append(dst, text[start:i]...), escape...), i+1
		}
	}
	return append(dst, text[start:]...)
}

// appendCEF appends an event in the Common Event Format, with every field that it has.
func appendCEF(dst []byte, e *event.Event) []byte {
	dst = append(dst, "CEF:0|Annal|Annal|1|"...)
	dst = append(inHeader.append(dst, e.Action), '|') // the class
	dst = append(inHeader.append(dst, e.Action), '|') // the name
	dst = strconv.AppendInt(append(append(dst, cefSeverities[e.Severity]...), "|rt="...), e.TS/1e6, 10)
	if addr, err := netip.ParseAddr(e.IP); err == nil && addr.Unmap().Is4() {
		dst = addr.Unmap().AppendTo(append(dst, " src="...))
	} else if err == nil {
		dst = addr.WithZone("").AppendTo(append(dst, " c6a2Label=ip c6a2="...))
	}
	for i, f := range event.Fields {
		if value := f.Text(e); value != "" {
			dst = inValue.append(append(dst, prefixes[i]...), value)
		}
	}
	return dst
}
