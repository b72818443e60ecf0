package test

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestABackdatedEventReachesAWaitingFeedReaderOnce(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(`{"action":"now"}`)
	cursor := admin.Get("feed").OK().Text("next_after")
	admin.Settle() // the read has been logged
	polled := make(chan harness.Reply)
	go func() { polled <- admin.Get("feed", "after", cursor, "wait", "60", "q", "new@example.com") }()
	admin.Write(`{"action":"not matching"}`)
	id := admin.Write(fmt.Sprintf(`{"action":"late","actor_email":"new@example.com","ts":%q}`, time.Now().AddDate(0, 0, -1).Format(time.RFC3339)))
	reply := (<-polled).OK()
	check.Equal(t, "events", reply.Each("events", "id"), id)
	check.Equal(t, "after that", string(admin.Get("feed", "after", reply.Text("next_after"), "wait", "0.2", "q", mine).OK().JSON), `{"events":[],"next_after":4}`+"\n")
	admin.Get("feed", "wait", "600").Want(http.StatusBadRequest, "0 to 60")
}

func TestTheFeedStopsAtAGapAndDoesNotSkipIt(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	site.Admin.Write(numbered(6, `{"action":"a#"}`)...)
	check.Equal(t, "a page", site.Admin.Get("feed", "after", "1", "limit", "2").OK().Each("events", "action"), []string{"a1", "a2"})
	site.SQL().Exec("ALTER TABLE events DELETE WHERE sequence_id = 4")
	check.Equal(t, "up to the gap", site.Admin.Get("feed", "q", "action:a5").OK().Int("next_after"), 3)
	site.Admin.Get("feed", "after", "3").Want(http.StatusServiceUnavailable, "record 4 is missing")
}

func TestTailPrintsEventsAsTheyComeAndNoControlCharacter(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	hostile := `{"action":"evil\u001b[2J\u009b\u202e\u0007","actor_id":"a\rb\nc","resource_id":"` + strings.Repeat("東", 200) + `"}`
	admin.Write(hostile)
	var out harness.Buffer
	tail := admin.Shell().Command("tail", "--after", "0", "--", "-action:hidden")
	tail.Stdout = &out
	must(t, tail.Start())
	admin.Write(`{"action":"hidden"}`, `{"action":"fresh"}`)
	eventually(t, "tail prints the new event", func() bool { return strings.Contains(out.String(), "fresh") })
	must(t, tail.Process.Signal(os.Interrupt))
	must(t, tail.Wait())
	check.Lacks(t, "tail's output", out.String(), "hidden", "\x1b", "\u009b", "\u202e", "\a", "\r")

	for _, args := range [][]string{{"search"}, {"search", "--json"}, {"stats", "--by", "action,actor_id"}, {"export", "--format", "csv"}} {
		screen := admin.Shell().OnTerminal(80, args...)
		check.Lacks(t, fmt.Sprint(args), screen, "\x1b", "\u009b", "\u202e", "\a", "\r")
		check.Holds(t, fmt.Sprint(args), screen, "evil")
		for line := range strings.Lines(screen) {
			if width := len([]rune(line)) - 1 + strings.Count(line, "東"); width > 80 && (args[0] == "stats" || len(args) == 1) {
				t.Errorf("%v: a line has %d columns: %s", args, width, line)
			}
		}
	}
}
