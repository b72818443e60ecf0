package test

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func onePartition(cfg *node.Config) { cfg.Stream.Partitions = 1 }

func setPatterns(c harness.Caller, patterns ...string) harness.Reply {
	return c.Do(http.MethodPatch, "settings", map[string]any{"redact_patterns": append([]string{}, patterns...)})
}

func message(text string) string { return `{"action":"a","message":"` + text + `"}` }

// members is an event that names count new people.
func members(count int) string {
	return `{"action":"sync","metadata":{"members":["` + strings.Join(numbered(count, "m#@example.com"), `","`) + `"]}}`
}

func TestWhatOneTenantDoesLeavesItsNeighbourAlone(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, onePartition, func(cfg *node.Config) { cfg.ExportSize = 4 << 20 })
	quiet, count := site.Operator.NewTenant("quiet"), 0
	beside := func(name string, act func(t *testing.T, loud harness.Caller, undisturbed func())) {
		count++
		loud := site.Operator.NewTenant(fmt.Sprint("loud", count))
		t.Run(name, func(t *testing.T) {
			undisturbed := func() {
				t.Helper()
				id := quiet.For(t).Write(`{"action":"probe","actor_email":"ann@example.com"}`)[0]
				quiet.For(t).Get("events").OK(id, "ann@example.com")
			}
			act(t, loud.For(t), undisturbed)
			undisturbed()
		})
		eventually(t, "its log verifies", func() bool { return loud.Post("verify", nil).Status == http.StatusOK })
		loud.Verify()
	}
	beside("patterns that match their own marks", patternsDoNotMultiply)
	beside("a pattern that matches everything", ownEventsEscapePatterns)
	beside("a slow pattern", aSlowPatternHoldsUpOnlyItsTenant)
	beside("a map of names", aMapOfNames)
	beside("a member list", aMemberListAndItsSearches)
	beside("large pages and counts", largeReads)
	beside("bodies that never end", unfinishedBodies)
	beside("exports that nobody reads", unreadExports)
	beside("queued exports", func(t *testing.T, loud harness.Caller, _ func()) { queuedExports(t, loud, quiet.For(t)) })
}

func patternsDoNotMultiply(t *testing.T, loud harness.Caller, _ func()) {
	setPatterns(loud, ".", ".", ".").OK()
	id := loud.Write(message(strings.Repeat("word ", 56_000)))[0]
	check.Equal(t, "the message", loud.Get("events/"+id).OK().Text("message"), "[redacted]")

	// Every other character grows tenfold, and that is the most.
	setPatterns(loud, "x").OK()
	id = loud.Write(message(strings.Repeat("x-", 250_000)))[0]
	check.Equal(t, "marks", strings.Count(loud.Get("events/"+id).OK().Text("message"), "[redacted]-"), 250_000)
	setPatterns(loud, strings.Repeat("[a-z]{1000}", 11)).Want(http.StatusBadRequest, "redact_patterns")
	setPatterns(loud, `(?i)[B-\x{1e942}]`).Want(http.StatusBadRequest, "too wide")
	setPatterns(loud, `(?i)пароль [а-яё]+`).OK()
}

func ownEventsEscapePatterns(t *testing.T, loud harness.Caller, _ func()) {
	loud.Write(`{"action":"a","actor_email":"gone@example.com"}`)
	setPatterns(loud, ".+").OK()
	loud.Do(http.MethodPatch, "settings", `{"redact_keys":["key_prefix"]}`).OK()
	loud.NewKey("events.read")
	loud.Post("erasures", `{"email":"gone@example.com"}`).OK()
	loud.Settle()
	own := loud.Search("source:annal")
	check.Equal(t, "Annal's own events", len(own), 6)
	check.Lacks(t, "Annal's own events", fmt.Sprint(own), "[redacted]")

	// A producer cannot pass for Annal, and so get round the pattern.
	reply := loud.Post("events?wait=true", `{"action":"a","source":"annal","message":"planted"}`)
	check.Lacks(t, fmt.Sprint("after a ", reply.Status), string(loud.Get("events").OK().JSON), "planted")
}

func aSlowPatternHoldsUpOnlyItsTenant(t *testing.T, loud harness.Caller, undisturbed func()) {
	setPatterns(loud, "[A-Za-z0-9+/]{1000}=").OK()
	for range 8 {
		loud.Post("events", message(strings.Repeat("a", 500_000))).Want(http.StatusAccepted)
	}
	loud.Post("events", `{"action":"last"}`).Want(http.StatusAccepted)
	undisturbed()
	check.Equal(t, "what the quiet tenant had to wait for", loud.Count("action:last"), 0)

	setPatterns(loud).OK()
	loud.Settle()
	check.Equal(t, "its own order", strings.Join(pluck(loud.Search(mine), "action"), ""), "aaaaaaaalast")
}

func aMapOfNames(t *testing.T, loud harness.Caller, undisturbed func()) {
	names := `{"action":"a","metadata":{"display_name":{` + strings.Join(numbered(20_000, `"k#":"Name #"`), ",") + `}}}`
	id := loud.Post("events", names).Want(http.StatusAccepted).Text("ids.0")
	undisturbed()
	loud.Settle()
	check.Equal(t, "a name", loud.Get("events/"+id).OK().Text("metadata.display_name.k19999"), "Name 19999")
	check.Lacks(t, "the records", string(loud.Get("records").OK().JSON), "Name 1")
}

func aMemberListAndItsSearches(t *testing.T, loud harness.Caller, undisturbed func()) {
	loud.Post("events", members(18_000)).Want(http.StatusAccepted)
	undisturbed()
	loud.Write(`{"action":"a","actor_email":"m17999@example.com"}`, `{"action":"b","actor_email":"other@example.org"}`)
	loud.Get("events").OK(`"m0@example.com"`, `"m17998@example.com"`)
	for q, want := range map[string]int{"actor_email:*@example.com": 1, "-actor_email:m* " + mine: 2, "example.com": 2, "m1*": 2, "m123@example.com": 1} {
		check.Equal(t, q, loud.Count(q), want)
	}
}

func largeReads(t *testing.T, loud harness.Caller, _ func()) {
	// paged returns the ids on all pages, and how many pages there were.
	paged := func(q string) (ids []string, pages int) {
		for cursor := ""; pages == 0 || cursor != ""; pages++ {
			page := loud.Get("events", "q", q, "limit", "1000", "order", "asc", "cursor", cursor).OK()
			ids, cursor = append(ids, page.Each("events", "id")...), page.Text("next_cursor")
		}
		return ids, pages
	}
	long := strings.Repeat("-", 400_000)
	written := loud.Write(numbered(45, message("#"+long))...)
	ids, pages := paged("action:a")
	check.Equal(t, "large events, and their pages", []any{ids, pages}, []any{written, 2})
	loud.Get("stats", "group_by", "message").Want(http.StatusBadRequest, "16 MiB")
	loud.Get("stats", "group_by", "message", "limit", "1", "q", "action:a", "interval", "minute", "from", time.Now().Add(-time.Hour).Format(time.RFC3339)).Want(http.StatusBadRequest, "16 MiB")

	// Each of these is small until its pseudonym is shown.
	loud.Write(`{"action":"named","actor_name":"` + long + `"}`)
	name := loud.NewKey("events.read").Search("action:named")[0].Text("actor_name")
	written = loud.Write(numbered(45, `{"action":"b","message":"`+name+`"}`)...)
	ids, pages = paged("action:b")
	check.Equal(t, "long names, and whether they took several pages", []any{ids, pages > 1}, []any{written, true})
}

func unfinishedBodies(t *testing.T, loud harness.Caller, undisturbed func()) {
	target, err := url.Parse(loud.URL("holds"))
	must(t, err)
	for range 64 { // each may yet send a megabyte
		conn, err := net.Dial("tcp", target.Host)
		must(t, err)
		defer conn.Close()
		_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\nContent-Length: 1000000\r\n\r\n%20000s", target.Path, loud.Key, "")
		must(t, err)
	}
	eventually(t, "its memory is used up", func() bool {
		return loud.Get("holds", "padding", strings.Repeat("x", 20_000)).Status == http.StatusServiceUnavailable
	})
	undisturbed()
}

func unreadExports(t *testing.T, loud harness.Caller, undisturbed func()) {
	loud.Write(numbered(40, message(strings.Repeat("# is more than a socket holds. ", 12_000)))...)
	statuses := make(chan int)
	for range 70 {
		go func() {
			request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, loud.URL("export?format=jsonl"), nil)
			request.Header.Set("Authorization", "Bearer "+loud.Key)
			request.Header.Set("Accept-Encoding", "identity")
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				statuses <- 0
				return
			}
			t.Cleanup(func() { _ = response.Body.Close() })
			statuses <- response.StatusCode
		}()
	}
	answers := map[int]int{}
	for range 70 {
		answers[<-statuses]++
	}
	check.Equal(t, "the answers", answers, map[int]int{http.StatusOK: 4, http.StatusTooManyRequests: 66})
	loud.Get("export").Want(http.StatusTooManyRequests, "4 exports")
	loud.Get("events", "limit", "1").OK()
	undisturbed()
}

func queuedExports(t *testing.T, loud, quiet harness.Caller) {
	finished := func(c harness.Caller, parameters string) harness.Reply {
		path := "exports/" + c.Post("exports?format=jsonl&"+parameters, nil).Want(http.StatusAccepted).Text("id")
		eventually(t, "the export ends", func() bool { return c.Get(path).Text("status") == "done" || c.Get(path).Text("status") == "failed" })
		return c.Get(path).OK()
	}
	for range 8 {
		noise := make([]byte, 200_000)
		_, _ = rand.Read(noise)
		loud.Write(fmt.Sprintf(`{"action":"a","request_id":"%x"}`, noise))
	}
	finished(loud, "").OK(`"failed"`, "share of the space")
	oldest := finished(loud, "to_sequence=4").OK(`"done"`)
	for range 3 {
		finished(loud, "to_sequence=4").OK(`"done"`)
	}
	loud.Get("exports/" + oldest.Text("id")).Want(http.StatusNotFound)
	finished(quiet, "").OK(`"done"`)
}
