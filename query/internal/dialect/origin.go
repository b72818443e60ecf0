package dialect

import (
	"strings"

	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// Most dialects have no field for the source. There, a member of an event's free-form object says who wrote it.
const (
	originName = "recorded_by"
	byProducer = "producer"
)

func isOwn(e *event.Event) bool { return e.Source == event.OwnSource }

// Impostor starts a producer's value that would otherwise pass for Annal's.
const Impostor = byProducer + ":"

// UnlessOwn marks a value that starts with Annal's name as a word, in an event that is not Annal's.
func UnlessOwn(e *event.Event, value string) string {
	if word, _, _ := strings.Cut(value, "_"); !isOwn(e) && event.LooksLike(word, event.OwnSource) {
		return Impostor + value
	}
	return value
}

// Metadata is an event's, with its origin if it is Annal's own, has the action of such an event or claims an origin itself. A claim stays, under another name.
func Metadata(e *event.Event) string {
	members := rawjson.Split(nil, e.Metadata)
	claims := false
	for i, m := range members {
		if event.LooksLike(m.Name, originName) {
			members[i].Name, claims = "claimed_"+m.Name, true
		}
	}
	if !claims && !isOwn(e) && !audit.LooksOwn(e.Action) {
		return e.Metadata
	}
	origin := byProducer
	if isOwn(e) {
		origin = event.OwnSource
	}
	return rawjson.Object(append([]rawjson.Member{{Name: originName, Value: rawjson.Quote(origin)}}, members...))
}
