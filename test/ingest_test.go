package test

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/annal-audit/annal/internal/testkit/workload"
	"github.com/annal-audit/annal/sink"
)

func gzipped(text string) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.Bytes()
}

func zstded(text string) []byte {
	w, _ := zstd.NewWriter(nil)
	return w.EncodeAll([]byte(text), nil)
}

func TestEveryShapeOfBodyIsStoredInRequestOrder(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	lines := `{"action":"a"}` + "\n" + `{"action":"b"}`
	var ids []string
	for _, body := range []any{lines, `[{"action":"a"}, {"action":"b"}]`, gzipped(lines), zstded(lines), "action\na\nb\n"} {
		reply := admin.Post("events", body).Want(http.StatusAccepted)
		check.Equal(t, "accepted", reply.Int("accepted"), 2)
		ids = append(ids, reply.Each("ids", "")...)
	}
	admin.Settle()
	records := admin.Get("records").OK().Lines()
	check.Equal(t, "ids in the chain", pluck(records, "id"), ids)
	check.Equal(t, "actions", strings.Join(pluck(records, "action"), ""), "ababababab")
}

func TestOneBadEventStoresNothingUnlessPartial(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	body := `{"action":"a"}` + "\n" + `{"outcome":"success"}` + "\n" + `{"action":"c","ts":"03/04/2026"}` + "\n" + `{"action":"d"}`
	refusal := admin.Post("events?wait=true", body).Want(http.StatusBadRequest, "action is required", "March or April")
	check.Equal(t, "indexes", refusal.Each("errors", "index"), []string{"1", "2"})
	admin.Settle()
	check.Equal(t, "stored", admin.Count(""), 0)

	reply := admin.Post("events?wait=true&partial=true", body).Want(http.StatusCreated)
	check.Equal(t, "indexes", reply.Each("errors", "index"), []string{"1", "2"})
	check.Equal(t, "stored", pluck(admin.Get("records").Lines(), "action"), []string{"a", "d"})

	admin.Post("events", "").Want(http.StatusBadRequest, "empty")
	admin.Post("events?wiat=true", "{}").Want(http.StatusBadRequest, "did you mean wait?")
	admin.Post("events?format=syslog", "{}").Want(http.StatusBadRequest, "cloudtrail")
	admin.With("Content-Encoding", "br").Post("events", "{}").Want(http.StatusUnsupportedMediaType)
	admin.Do(http.MethodDelete, "events/"+reply.Text("ids.0"), nil).Want(http.StatusMethodNotAllowed)
}

func TestTheReplySaysWhenATimeOrAnActorWentToMetadata(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	check.Lacks(t, "the reply", string(admin.Post("events", `{"action":"a","actorId":"u","colour":"red"}`).Want(http.StatusAccepted).JSON), "warnings")
	reply := admin.Post("events", `{"action":"a"}`+strings.Repeat(`{"action":"a","timestamp":1773477000,"user":"u"}`, 3)).Want(http.StatusAccepted, "seems to be the time", "seems to be the actor")
	check.Equal(t, "the first and the number", []int{reply.Int("warnings.0.index"), reply.Int("warnings.0.count")}, []int{1, 3})
}

func TestLimitsAreRefusedWithTheirCause(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	padded := func(size int) string { return `{"action":"a","message":"` + strings.Repeat("x", size-27) + `"}` }
	admin.Write(padded(512 << 10))
	admin.Post("events", padded(512<<10+1)).Want(http.StatusRequestEntityTooLarge, "512 KiB")
	admin.Post("events", gzipped(strings.Repeat(padded(1000)+"\n", 34_000))).Want(http.StatusRequestEntityTooLarge, "32 MiB")
	admin.Post("events", zstded(`{"action":"`+strings.Repeat("x", 100<<20))).Want(http.StatusRequestEntityTooLarge)
	nested := func(depth int) string {
		return `{"action":"a","after":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}"
	}
	admin.Write(nested(64))
	admin.Post("events", nested(65)).Want(http.StatusBadRequest, "64 levels")
	admin.Post("events", nested(100_000)).Want(http.StatusBadRequest, "64 levels")
	cut := gzipped(strings.Join(numbered(5000, `{"action":"a#"}`), "\n"))
	admin.Post("events?partial=true", cut[:len(cut)/2]).Want(http.StatusBadRequest, "unexpected EOF")
	check.Equal(t, "records", admin.Verify(), 2)
}

func TestAwkwardValuesComeBackAndVerifyOrAreRefused(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	for sent, want := range map[string]string{
		`"ts":"2026-03-01T09:00:00.123456789+01:00"`:             `"ts":"2026-03-01T08:00:00.123456789Z"`,
		`"ts":"1970-01-01T00:00:00Z"`:                            `"ts":"1970-01-01T00:00:00Z"`,
		`"ts":"2200-06-01T00:00:00.50Z"`:                         `"ts":"2200-06-01T00:00:00.5Z"`,
		`"ts":"2261-12-31T23:59:59.999999999Z"`:                  `"ts":"2261-12-31T23:59:59.999999999Z"`,
		`"metadata":{"n":9007199254740993,"f":1.10,"e":1E400}`:   `"metadata":{"n":9007199254740993,"f":1.10,"e":1E400}`,
		`"actor_id":12345678901234567890123`:                     `"actor_id":"12345678901234567890123"`,
		`"message":"\ud83d\ude00 👩‍💻 <b>\u2028"`:                 "\"message\":\"😀 👩‍💻 <b>\u2028\"",
		`"message":"a\u0000b","metadata":{"k\u0000":"\u0000\n"}`: `"metadata":{"k\u0000":"\u0000\n"}`,
		`"sequence_id":7,"source":"annal","colour":"red"`:        `"metadata":{"source":"annal","sequence_id":7,"colour":"red"}`,
		`"outcome":"Forbidden","severity":"CRITICAL"`:            `"outcome":"denied","severity":"error"`,
	} {
		id := admin.Write(`{"action":"a",` + sent + `}`)[0]
		admin.Get("events/" + id).OK(want)
	}
	for sent, cause := range map[string]string{
		`"message":"a","message":"b"`:    "duplicate key",
		`"metadata":{"a":1,"\u0061":2}`:  "duplicate key",
		`"message":"\ud83d"`:             "surrogate",
		"\"message\":\"\xff\"":           "UTF-8",
		`"ts":"1969-12-31T23:59:59Z"`:    "1970 to 2261",
		`"ts":"2262-01-01T00:00:00Z"`:    "1970 to 2261",
		`"outcome":"sort of"`:            "not one of success",
		`"actor_id":{"nested":"object"}`: "must be a string",
	} {
		admin.Post("events", `{"action":"a",`+sent+`}`).Want(http.StatusBadRequest, cause)
	}
	check.Equal(t, "records", admin.Verify(), 10)
}

func TestTimesFarFromNowHarmNeitherPartitionsNorPaging(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	var events []string
	for year := 1970; year <= 2260; year++ {
		events = append(events, fmt.Sprintf(`{"action":"a","ts":"%d-01-01T00:00:00Z"}`, year))
	}
	ids := site.Admin.Write(events...)
	check.Equal(t, "partitions", site.SQL().Int("SELECT uniqExact(_partition_id) FROM events"), 1)
	check.Equal(t, "pages", pageThrough(site.Admin, "order", "asc", "limit", "17"), ids)
	check.Equal(t, "months", len(site.Admin.Get("stats", "interval", "month").OK().At("groups").List()), 290*12+1)
}

func pageThrough(c harness.Caller, parameters ...string) (ids []string) {
	for cursor := ""; ; {
		page := c.Get("events", append(parameters, "cursor", cursor)...).OK()
		if ids, cursor = append(ids, page.Each("events", "id")...), page.Text("next_cursor"); cursor == "" {
			return ids
		}
	}
}

func TestAKeyedEventIsStoredOnce(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin := site.Admin
	timed, untimed := `{"action":"a","ts":"2026-01-01T00:00:00Z","idempotency_key":"k"}`, `{"action":"a","idempotency_key":"k"}`
	send := func(c harness.Caller, body string, duplicates int) []string {
		t.Helper()
		reply := c.Post("events?wait=true", body).Want(http.StatusCreated)
		check.Equal(t, "duplicates", reply.Int("duplicates"), duplicates)
		return reply.Each("ids", "")
	}
	first := send(admin, timed+untimed+timed, 1)
	check.Equal(t, "the id of a repeat", first[2], first[0])
	check.Equal(t, "ids with other white space", send(admin, strings.ReplaceAll(timed+untimed, ",", " , "), 2), first[:2])
	site.Restart()
	check.Equal(t, "ids after a restart", send(admin, timed+untimed, 2), first[:2])
	admin.Get("events/" + first[1]).OK()
	send(admin, strings.Replace(timed, `"a"`, `"other content"`, 1), 0)
	send(site.Operator.NewTenant("other"), timed, 0)

	byHeader := admin.With("Idempotency-Key", "request-1")
	twins := send(byHeader, `{"action":"b"}{"action":"b"}`, 0)
	check.Equal(t, "ids of a repeated request", send(byHeader, `{"action":"b"}{"action":"b"}`, 2), twins)

	var racers sync.WaitGroup
	for range 20 {
		racers.Go(func() {
			admin.Post("events", strings.Join(numbered(50, `{"action":"race","idempotency_key":"#"}`), ""))
		})
	}
	racers.Wait()
	admin.Settle()
	check.Equal(t, "records", admin.Verify(), 55)
}

func TestAPlantedRowDoesNotSuppressARealEvent(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	sent := `{"action":"a","ts":"2026-01-01T00:00:00Z","idempotency_key":"k"}`
	site.Admin.Write(sent)
	site.SQL().Exec("ALTER TABLE events UPDATE action = 'planted' WHERE true")
	check.Equal(t, "duplicates", site.Admin.Post("events?wait=true", sent).Want(http.StatusCreated).Int("duplicates"), 0)
}

func TestATenantOverItsRateIsToldWhenToReturn(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.WriteRate = 50 })
	other := site.Operator.NewTenant("other")
	flood := strings.Join(numbered(100, `{"action":"a"}`), "")
	var refusal harness.Reply
	eventually(t, "the flood is refused", func() bool {
		refusal = site.Admin.Post("events", flood)
		return refusal.Status != http.StatusAccepted
	})
	if refusal.Want(http.StatusTooManyRequests, "50 events a second").Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	other.Write(`{"action":"a"}`)
}

func BenchmarkColumnAppend(b *testing.B) {
	db, err := store.Open(b.Context(), harness.Database(b))
	must(b, err)
	defer db.Close()
	must(b, sink.Migrate(b.Context(), db))
	records := workload.Workload{Events: 1000}.Batch(0)
	cfg := store.InsertConfig{Silence: time.Minute, KeptDays: func(string) uint16 { return 0 }, Mentions: store.NewMentions()}
	b.ReportAllocs()
	for b.Loop() {
		b.StopTimer()
		insertion, err := db.BeginInsert(b.Context(), cfg)
		must(b, err)
		b.StartTimer()
		must(b, insertion.Add(records)) // less than a block, so nothing is sent
		insertion.Abort()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(records)), "ns/record")
}
