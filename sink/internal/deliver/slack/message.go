package slack

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/annal-audit/annal/internal/event"
)

// The most characters of a value. Escaping makes at most five of one, and Slack takes
// 2,000 in a field and 3,000 in a section.
const shortValue, longValue = 250, 550

var signs = map[string]string{event.Info: "🔵", event.Warning: "🟠", event.Error: "🔴"}

var (
	// entities keep text from becoming <!channel>, <@U123> or <https://a.example|a link>.
	entities = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "://", "[://]")
	// Slack's clients find these by themselves.
	webHost = regexp.MustCompile(`(?i)\b(www)\.`)
	mention = regexp.MustCompile(`(^|\W)([@#])(\pL)`)
)

// inert returns a user's text as one line that can mention nobody and link to nothing.
func inert(value string, most int) string {
	var line []rune
	for _, r := range value {
		if len(line) == most {
			line = append(line, []rune("… (shortened)")...)
			break
		}
		if unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			r = ' '
		}
		line = append(line, r)
	}
	return entities.Replace(mention.ReplaceAllString(webHost.ReplaceAllString(string(line), "$1[.]"), "$1[$2]$3"))
}

// text is always plain: Slack finds no markup in it.
type text struct {
	Type  string `json:"type"`
	Text  string `json:"text"`
	Emoji bool   `json:"emoji"`
}

func plain(content string) text { return text{Type: "plain_text", Text: content} }

type block struct {
	Type     string `json:"type"`
	Text     text   `json:"text,omitzero"`
	Fields   []text `json:"fields,omitempty"`
	Elements []text `json:"elements,omitempty"`
}

type message struct {
	// Text is for notifications. The channel shows the blocks.
	Text        string  `json:"text"`
	Blocks      []block `json:"blocks"`
	Markup      bool    `json:"mrkdwn"`
	UnfurlLinks bool    `json:"unfurl_links"`
	UnfurlMedia bool    `json:"unfurl_media"`
}

func joined(values ...string) string {
	return strings.Join(slices.DeleteFunc(values, func(value string) bool { return value == "" }), " · ")
}

func headline(e *event.Event) string {
	line := signs[e.Severity] + " " + inert(e.Action, shortValue)
	if actor := cmp.Or(e.ActorEmail, e.ActorID, e.ActorName); actor != "" {
		line += " by " + inert(actor, shortValue)
	}
	if e.Outcome != event.Unknown {
		line += ": " + e.Outcome
	}
	return line
}

func fields(e *event.Event) (all []text) {
	for _, field := range [][2]string{
		{"Actor", joined(e.ActorName, e.ActorEmail, e.ActorID)}, {"On behalf of", e.ImpersonatedUserID},
		{"Resource", joined(e.ResourceType, e.ResourceName, e.ResourceID)}, {"Reason", e.Reason},
		{"IP address", e.IP}, {"Service", e.Service}, {"Changes", e.Changes}, {"Details", e.Metadata},
	} {
		if field[1] != "" {
			all = append(all, plain(field[0]+"\n"+inert(field[1], shortValue)))
		}
	}
	return all
}

func appendMessage(dst []byte, e *event.Event) []byte {
	m := message{Text: headline(e)}
	m.Blocks = []block{{Type: "section", Text: plain(m.Text), Fields: fields(e)}}
	if strings.TrimSpace(e.Message) != "" {
		m.Blocks = append(m.Blocks, block{Type: "section", Text: plain(inert(e.Message, longValue))})
	}
	origin := joined(time.Unix(0, e.TS).UTC().Format(time.RFC3339), e.Severity, e.TenantID, fmt.Sprint("sequence ", e.Sequence), e.ID)
	m.Blocks = append(m.Blocks, block{Type: "context", Elements: []text{plain(origin)}})
	encoded, _ := json.Marshal(m) // it holds only strings and flags
	return append(dst, encoded...)
}
