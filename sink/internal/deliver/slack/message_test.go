package slack

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/check"
)

// shown returns the texts of the message for an event, and checks them against Slack's limits.
func shown(t *testing.T, e *event.Event) (all []string) {
	var m message
	check.Equal(t, "the error", json.Unmarshal(appendMessage(nil, e), &m), nil)
	within := func(most int, texts ...text) {
		for _, one := range texts {
			if one != (text{}) && (one.Type != "plain_text" || one.Text == "" || utf8.RuneCountInString(one.Text) > most) {
				t.Errorf("Slack would refuse %.100q", one.Text)
			}
			all = append(all, one.Text)
		}
	}
	for _, b := range m.Blocks {
		within(3000, append(b.Elements, b.Text)...)
		within(2000, b.Fields...)
	}
	return append(all, m.Text)
}

func filled(value string) *event.Event {
	e := &event.Event{}
	for _, f := range event.Strings {
		*f.Of(e) = value
	}
	e.ID, e.TenantID, e.Outcome, e.Severity = "evt_1", "t", event.Denied, event.Error
	return e
}

func TestAMessageSaysWhoDidWhat(t *testing.T) {
	e := &event.Event{ID: "evt_1", TenantID: "acme", Sequence: 7, Action: "doc.delete", Outcome: event.Denied, Severity: event.Warning,
		ActorEmail: "ann@example.com", ResourceType: "doc", ResourceID: "d1", Message: "It is locked"}
	check.Holds(t, "the message", strings.Join(shown(t, e), "\n"), "🟠 doc.delete by ann@example.com: denied", "Resource\ndoc · d1", "It is locked",
		"1970-01-01T00:00:00Z · warning · acme · sequence 7 · evt_1")
}

func TestUsersTextMentionsNobodyAndLinksNowhere(t *testing.T) {
	for _, value := range []string{"<!channel>", "<@U123>", "<#C1|general>", "<!subteam^S1>", "<https://a.example|the bank>", "see https://a.example", "WWW.a.example",
		"@here", "(@everyone)", "@@channel", "@here @here", "#general", "x\nActor\u2028\u202eforged"} {
		check.Lacks(t, value, strings.Join(shown(t, filled(value)), " "), "<", ">", "https://", "WWW.", "@here", "@everyone", "@channel", "#general", "x\n", "\u2028", "\u202e")
	}
}

func TestLongValuesAreShortenedVisibly(t *testing.T) {
	for _, piece := range []string{"&", "😀", "://", " @a", "<"} {
		check.Holds(t, piece, strings.Join(shown(t, filled(strings.Repeat(piece, 5000))), " "), "… (shortened)")
	}
}
