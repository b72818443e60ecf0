package test

import (
	"crypto/rand"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/annal-audit/annal/internal/testkit/ocsfcheck"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

var exportFormats = []string{"csv", "json", "ndjson", "parquet", "bundle"}

// exported reads a file back with an ordinary parser, and returns one column of it.
func exported(t testing.TB, format, file, column string) (values []string) {
	t.Helper()
	switch format {
	case "csv":
		rows, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(file, "\uFEFF"))).ReadAll()
		must(t, err)
		for _, row := range rows[1:] {
			values = append(values, row[slices.Index(rows[0], column)])
		}
	case "parquet":
		type row struct {
			ID      string    `parquet:"id,optional"`
			Message string    `parquet:"message,optional"`
			TS      time.Time `parquet:"ts,timestamp(nanosecond)"`
		}
		rows, err := parquet.Read[row](strings.NewReader(file), int64(len(file)))
		must(t, err)
		for _, r := range rows {
			values = append(values, map[string]string{"id": r.ID, "message": r.Message, "ts": r.TS.UTC().Format(time.RFC3339Nano)}[column])
		}
	case "json":
		var events []json.RawMessage
		must(t, json.Unmarshal([]byte(file), &events))
		for _, e := range events {
			values = append(values, harness.JSON(e).Text(column))
		}
	default:
		for _, line := range harness.JSON(file).Lines() {
			if !json.Valid([]byte(line)) {
				t.Fatalf("not JSON: %.200s", line)
			} else if line.Text("action") != "" {
				values = append(values, line.Text(column))
			}
		}
	}
	return values
}

func finishedJob(t testing.TB, c harness.Caller, location string) harness.Reply {
	t.Helper()
	eventually(t, "the export is done", func() bool { return c.Get(location).OK().Text("status") == "done" })
	return c.Get(location + "/download").OK()
}

func TestTheLargestEventPassesThroughEveryRead(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	large, message := workload.Largest()
	ids := admin.Post("events", strings.Join(slices.Repeat([]string{large}, 10), "\n")).Want(http.StatusAccepted).Each("ids", "")
	admin.Settle() // on a busy machine, they can take longer than wait=true waits
	if record := admin.Get("records", "to_sequence", "1").OK(`"[truncated]"`); len(record.JSON) < 1<<20 {
		t.Fatalf("the record has only %d bytes", len(record.JSON))
	}
	check.Equal(t, "pages", pageThrough(admin, "order", "asc", "q", mine), ids)
	whole := func(what string, got []string) {
		t.Helper()
		if len(got) == 0 || got[0] != message {
			t.Errorf("%s does not have the message", what)
		}
	}
	whole("the list", admin.Get("events", "limit", "1", "q", mine).Each("events", "message"))
	whole("the feed", admin.Get("feed", "limit", "1").Each("events", "message"))
	for _, format := range exportFormats[:4] {
		whole(format, exported(t, format, string(admin.Get("export", "format", format, "id", ids[0]).OK().JSON), "message"))
	}
	check.Equal(t, "a bundle", exported(t, "bundle", string(admin.Get("export", "format", "bundle", "q", mine).OK().JSON), "id"), ids)
	admin.Verify()
}

func TestCSVCellsAreInertAndJSONIsUnchanged(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	messages := []string{"=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", `say "hi", then`, "two\nlines", "a;=1", "plain é"}
	var events []string
	for _, message := range messages {
		events = append(events, `{"action":"a","message":`+marshal(message)+`}`)
	}
	admin.Write(events...)
	file := admin.Get("export", "format", "csv", "q", mine).OK("\uFEFFid,ts,", "\r\n", `"a;=1"`)
	check.Holds(t, "the file's name", file.Header.Get("Content-Disposition"), "annal-"+admin.Tenant+".csv")
	for i, cell := range exported(t, "csv", string(file.JSON), "message") {
		check.Equal(t, "a cell", cell, map[bool]string{true: "'"}[i < 6]+messages[i])
	}
	for _, format := range exportFormats[1:] {
		check.Equal(t, format, exported(t, format, string(admin.Get("export", "format", format, "q", mine).OK().JSON), "message"), messages)
	}
	other := admin.NewKey("events.write events.read", `"app_id":"again"`)
	shell := other.Shell()
	shell.Run("import", shell.File("export.csv", string(file.JSON))).Want(0, "10 new")
	check.Equal(t, "the export imported again", pluck(other.Search(""), "message"), messages)
}

func TestAFilterOnAParquetExportFindsItsRowsInAnotherReader(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin, sql := site.Admin, site.SQL()
	const wanted = `{"action":"wanted","ts":"2026-03-01T08:00:00.123456789Z","reason":"wrong password","message":"ÿ last","resource_name":"😀",` +
		`"user_agent":"curl/8","actor_id":"an id of more than sixteen bytes","before":{"a":1},"after":{"a":2},"metadata":{"n":1}}`
	// The message has several pages, and the other columns have long stretches of nulls.
	filler := numbered(600, `{"action":"other","message":"#`+strings.Repeat("m", 1000)+`"}`)
	admin.Write(slices.Concat(filler, []string{wanted, wanted}, filler, []string{wanted})...)
	for unit, ts := range map[string]string{"ns": "2026-03-01 08:00:00.123456789", "us": "2026-03-01 08:00:00.123456"} {
		file := "file('" + rand.Text() + ".parquet', "
		for piece := range slices.Chunk([]byte(admin.Get("export", "format", "parquet", "time_unit", unit).OK().JSON), 100_000) {
			sql.Exec(fmt.Sprintf("INSERT INTO FUNCTION %s'RawBLOB') SELECT unhex('%x')", file, piece))
		}
		for _, condition := range []string{"reason = 'wrong password'", "reason IS NOT NULL", "message >= 'ÿ'", "resource_name = '😀'", "user_agent LIKE 'curl%'",
			"actor_id = 'an id of more than sixteen bytes'", "action = 'wanted'", `metadata = '{"n":1}'`, `after = '{"a":2}'`, "changes > '{'", "ts < '2026-03-02'"} {
			check.Equal(t, condition, sql.Int("SELECT count() FROM "+file+"'Parquet') WHERE "+condition+
				" SETTINGS input_format_parquet_filter_push_down = 1, input_format_parquet_page_filter_push_down = 1"), 3)
		}
		check.Equal(t, "the time in "+unit, sql.Strings("SELECT toString(min(ts), 'UTC') FROM "+file+"'Parquet')"), []string{ts})
	}
	admin.Get("export", "format", "csv", "time_unit", "us").Want(http.StatusBadRequest, "only for the format parquet")
	admin.Get("export", "format", "parquet", "time_unit", "ms").Want(http.StatusBadRequest, "ns or us")
}

func TestAnOCSFExportPassesTheSchemasValidator(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	ids := admin.Write(strings.TrimSpace(projectFile(t, "examples/events.jsonl")))
	shell := admin.NewKey("events.read").Shell()
	shell.Run("export", "-o", "events.ocsf.jsonl").Want(0)
	job := admin.Post("exports", `{"format":"ocsf"}`).Want(http.StatusAccepted)
	withPseudonyms, withAddresses := harness.JSON(shell.Read("events.ocsf.jsonl")), finishedJob(t, admin, job.Text("url")).JSON
	check.Holds(t, "the export with identities", string(withAddresses), `"email_addr"`)
	for _, file := range []harness.JSON{withPseudonyms, withAddresses} {
		check.Holds(t, "the ids", strings.Join(pluck(file.Lines(), "metadata.uid"), " "), ids...)
		for _, line := range file.Lines() {
			must(t, ocsfcheck.Validate(string(line)))
		}
	}
}

func TestAnExportThatFailsMidwayCannotPassForAWholeOne(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	site.Admin.Write(numbered(20_000, `{"action":"a","message":"`+strings.Repeat("m", 200)+`"}`)...)
	site.Admin.Write(`{"action":"last","actor_email":"ann@example.com"}`)
	site.SQL().Exec("DROP TABLE vault") // only the last event needs it
	for _, format := range exportFormats[:3] {
		reply, err := site.Admin.Try(http.MethodGet, "export?format="+format, nil)
		if err == nil || reply.Status != http.StatusOK {
			t.Errorf("%s: status %d, and the download ended with %v", format, reply.Status, err)
		}
		check.Holds(t, "the end of "+format, string(reply.JSON[max(0, len(reply.JSON)-100):]), "EXPORT FAILED")
	}
	shell := site.Admin.Shell()
	shell.Run("export", "-o", "out.csv").Want(1, "broke off")
	left, err := os.ReadDir(shell.Dir)
	must(t, err)
	check.Equal(t, "files left", len(left), 0)
}

func TestAQueuedExportSurvivesAKillAndExpires(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t, "--clickhouse", harness.Database(t))
	server.Admin.Write(numbered(20_000, `{"action":"a#"}`)...)
	job := server.Admin.Post("exports?format=parquet", nil).Want(http.StatusAccepted)
	server.Kill()
	server.Start()
	check.Equal(t, "total", job.Int("total"), 20_000)
	check.Equal(t, "rows", len(exported(t, "parquet", string(finishedJob(t, server.Admin, job.Text("url")).JSON), "id")), 20_000)
	check.Equal(t, "progress", server.Admin.Get(job.Text("url")).Int("rows"), 20_000)
	server.Admin.NewKey("events.read").Get(job.Text("url")).Want(http.StatusNotFound) // it may hold identities

	site := harness.Start(t)
	site.Admin.Write(`{"action":"a"}`)
	location := site.Admin.Post("exports", nil).Want(http.StatusAccepted).Text("url")
	finishedJob(t, site.Admin, location)
	site.Travel(25 * time.Hour)
	site.Admin.Get(location+"/download").Want(http.StatusNotFound, "expired")
	eventually(t, "the file is removed", func() bool {
		files, err := site.Backend.KV.JS.ObjectStore(t.Context(), "ANNAL_EXPORT_FILES")
		must(t, err)
		_, err = files.List(t.Context())
		return err != nil
	})
}

func TestAQueryStopsWhenItsClientLeaves(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	sql := site.SQL()
	sql.Exec("RENAME TABLE events TO real")
	sql.Exec("CREATE VIEW events AS SELECT 'default' AS tenant_id, now64(9, 'UTC') AS ts, toString(sleepEachRow(0.1)) AS action FROM system.numbers SETTINGS max_block_size = 1")
	running := func() int {
		return sql.Int("SELECT count() FROM system.processes WHERE current_database = currentDatabase() AND query LIKE '%WITH' || ' TOTALS%'")
	}
	request := httptest.NewRequest(http.MethodGet, site.Admin.URL("actions"), nil)
	conn, err := net.Dial("tcp", request.URL.Host)
	must(t, err)
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\n\r\n", request.URL.Path, site.Admin.Key)
	eventually(t, "the query runs", func() bool { return running() == 1 })
	limits := sql.Strings("SELECT Settings['max_execution_time'] || ' ' || Settings['max_memory_usage'] FROM system.processes WHERE current_database = currentDatabase() AND query LIKE '%WITH' || ' TOTALS%'")
	check.Equal(t, "its limits", limits, []string{"60 268435456"})
	must(t, conn.Close())
	// Left alone it would run until its limit, which is later than this.
	for deadline := time.Now().Add(40 * time.Second); running() > 0; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the query outlived its client")
		}
	}
}
