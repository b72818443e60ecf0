package test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestImportReadsFoldersAndKeepsWhatItRejects(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	shell := site.Admin.Shell()
	shell.File("logs/a.jsonl", `{"action":"same"}`+"\n"+`{"action":"same"}`+"\n"+`{"action":"broken`+"\n"+`{"action":"late","ts":"soon"}`)
	shell.File("logs/deep/b.txt", string(gzipped(`[{"action":"zipped"}]`)))
	shell.File("logs/c.csv", "When;Event;Done by\n03/04/2026 09:00;first;ann@example.com\n25/04/2026 09:00;second;\n")
	shell.File("logs/README.md", "not a log")
	arguments := []string{"import", "logs", "--rejects", "kept", "--tz", "Europe/Oslo"}
	shell.Run(arguments...).Want(1, "5 new, 0 duplicate, 2 rejected", "logs/a.jsonl:3: ", `logs/a.jsonl:4: ts "soon"`, "README.md: not a log")
	check.Equal(t, "kept", pluck(harness.JSON(shell.Read("kept")).Lines(), "text"), []string{`{"action":"broken`, `{"action":"late","ts":"soon"}`})
	check.Equal(t, "a date that a later row settles", site.Admin.Search("first")[0].Text("ts"), "2026-04-03T07:00:00Z")
	site.Restart()
	site.Admin.Shell().Run("import", filepath.Join(shell.Dir, "logs/a.jsonl"), filepath.Join(shell.Dir, "logs/deep")).Want(1, "0 new, 3 duplicate")

	offline := harness.NewShell(t)
	offline.File("d.csv", "date,deed,done by,note\n03/04/2026,a,ann@example.com,password=hunter2\n")
	offline.Run("import", "--dry-run", "d.csv").Want(1, "--map COLUMN=action")
	offline.Run("import", "--dry-run", "--map", "deed=action", "d.csv").Want(1, "could be March or April", "--date-order")
	preview := offline.Run("import", "--dry-run", "--map", "deed=action", "--map", "Done By=actor_email", "--date-order", "mdy", "d.csv").Want(0, "2026-03-04T00:00:00Z", "actor_email", "[redacted]")
	check.Lacks(t, "the preview", preview.Out, "hunter2", "ann@")
}

func TestAnyJSONImportsWithTheMappingThatItsErrorSuggests(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	shell := admin.Shell()
	shell.File("dump.json", `{"page":1,"result":{"rows":[{"verb":"a","at":"Sat Mar 14 09:30:00 CET 2026","user":{"id":7,"called":"Some Person"}},{"verb":"b","at":1773477001}]}}`)
	shell.Run("import", "dump.json").Want(1, "its fields are page, result.rows", "--events-at result.rows")
	shell.Run("import", "--events-at", "result.rows", "dump.json").Want(1, "--map verb=action --map at=ts")
	shell.Run("import", "--dry-run", "--events-at", "result.rows", "--map", "verb=action", "--map", "usr.id=actor_id", "dump.json").
		Want(0, `"at" seems to be the time`, "--map user.id=actor_id", "no event that was read has usr.id")
	shell.File("dump.yaml", "events_at: result.rows\nfields:\n  action: verb\n  ts: at\n  actor_id: user.id\n")
	for _, want := range []string{"2 new", "0 new, 2 duplicate"} {
		shell.Run("import", "--mapping", "dump.yaml", "--map", "user.called=actor_name", "dump.json").Want(0, want)
	}
	check.Equal(t, "found", admin.Count("action:a actor_id:7 ts:2026-03-14T08:30:00Z actor_name:person"), 1)
	check.Lacks(t, "the records", string(admin.Get("records").OK().JSON), "Person")
	shell.Run("import", "--mapping", "azure", "dump.json").Want(1, "azure-activity")
}

func TestAWholeBucketImportsWithEachRecordOnce(t *testing.T) {
	t.Parallel()
	const record = `{"eventID":"1","eventTime":"2026-03-14T08:30:00Z","eventSource":"iam.amazonaws.com","eventName":"DeleteUser"}`
	shell := harness.Tenant(t).Shell()
	shell.File("bucket/digest.json.gz", string(gzipped(`{"digestStartTime":"2026-03-14T08:00:00Z","logFiles":[]}`)))
	shell.File("bucket/trail.json", `{"Records":[`+record+`]}`)
	shell.File("bucket/bridge.json", `{"detail-type":"AWS API Call via CloudTrail","detail":`+record+`}`)
	shell.File("bucket/lookup.json", fmt.Sprintf(`{"Events":[{"EventId":"1","CloudTrailEvent":%q}]}`, strings.ReplaceAll(record, ",", ", ")))
	shell.Run("import", "bucket").Want(0, "1 new, 2 duplicate, 0 rejected", "a CloudTrail digest")
}

func TestAKubernetesBatchIsStoredWhateverOneOfItsEventsIs(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	body := `{"data":"` + strings.Repeat("x", 300<<10) + `"}`
	batch := `{"kind":"EventList","items":[{"auditID":"1","verb":"get"},{"auditID":"2","verb":"update","requestObject":` + body + `,"responseObject":` + body + `},` +
		`{"auditID":"3","verb":"patch","objectRef":{"resource":"secrets"},"stageTimestamp":"soon","requestObject":{"data":{"a":"aHVudGVyMg=="}}}]}`
	for range 2 {
		admin.Post("events?timeout=30s", gzipped(batch)).Want(http.StatusAccepted, `"accepted":3`, "a marker in place of requestObject, responseObject", "is not a time")
	}
	admin.Post("events", batch[:len(batch)-20]).Want(http.StatusBadRequest, "nothing was stored")
	admin.Settle()
	check.Equal(t, "stored", pluck(admin.Get("records").OK("[removed: 307211 bytes").Lines(), "request_id"), []string{"1", "2", "3"})
	check.Lacks(t, "the records", string(admin.Get("records").JSON), "aHVudGVyMg")
}

func TestAnnalsOwnCSVImportsAsItWasExported(t *testing.T) {
	t.Parallel()
	admin, other := harness.Tenant(t), harness.Tenant(t)
	admin.Write(`{"ts":"2026-03-01T08:00:00.000000001Z","action":"=a","message":" two\nlines, \"é\" ","actor_email":"ann@example.com","before":{"n":1.10},"after":[1]}`)
	other.Shell().Piping(string(admin.Get("export", "format", "csv", "q", mine).OK().JSON)).Run("import", "-").Want(0, "1 new")
	for name := range strings.FieldsSeq("ts action message actor_email before after changes outcome") {
		check.Equal(t, name, other.Search(mine)[0].Text(name), admin.Search(mine)[0].Text(name))
	}
}

func TestAuditLinesArePickedOutOfAProgramsOutputAsTheyCome(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	cmd := admin.Shell().Command("import", "-")
	var out harness.Buffer
	program, err := cmd.StdinPipe()
	cmd.Stdout, cmd.Stderr = &out, &out
	must(t, err)
	must(t, cmd.Start())
	line := lumiLine("api_key.create", "key-1", "pk")
	fmt.Fprintf(program, "starting up\n{\"level\":\"info\",\"msg\":\"listening\"}\n%s\n", line)
	eventually(t, "the first is stored while the program runs", func() bool { return admin.Count(mine) == 1 })
	fmt.Fprintf(program, "{\"level\":\"info\",\"user\":\"private\",\"message\":%s}\npanic: {\n12:00 INFO %s\n", marshal(line), line)
	must(t, program.Close())
	must(t, cmd.Wait())
	check.Holds(t, "the report", out.String(), "3 new, 0 duplicate, 0 rejected, 3 other lines skipped")
	check.Lacks(t, "the records", string(admin.Get("records").JSON), "private")
}

func TestAnInterruptedImportIsCompletedWithoutDuplicates(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	shell, text := admin.Shell(), strings.Join(numbered(8000, `{"ts":"2026-03-01T08:00:00Z","action":"same"}`), "\n")
	cmd := shell.Command("import", "-")
	half, err := cmd.StdinPipe()
	must(t, err)
	must(t, cmd.Start())
	_, err = io.WriteString(half, text[:len(text)/2])
	must(t, err)
	eventually(t, "some are stored", func() bool { return admin.Count(mine) > 0 })
	must(t, cmd.Process.Kill())
	_ = cmd.Wait()
	totals := harness.JSON(shell.Run("import", "--json", shell.File("all.jsonl", text)).Want(0).Out)
	check.Equal(t, "stored, and some of both", []any{admin.Count(mine), totals.Int("new") > 0, totals.Int("duplicate") > 0}, []any{8000, true, true})
}

func TestBombsAreRefused(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	shell := admin.Shell()
	// Members of a gzip file can follow each other, so this one has 1 GiB.
	bomb := string(gzipped(`{"action":"`)) + strings.Repeat(string(gzipped(strings.Repeat("a", 16<<20))), 64)
	shell.Run("import", shell.File("bomb.gz", bomb)).Want(1, "larger than 512 KiB, and has not ended")
	admin.With("Content-Encoding", "gzip").Post("events", bomb).Want(http.StatusRequestEntityTooLarge)
	deep := `{"action":"a","after":` + strings.Repeat("[", 100_000) + strings.Repeat("]", 100_000) + "}"
	shell.Run("import", shell.File("deep.json", deep)).Want(1, "more than 64 levels")
	admin.Post("events", deep).Want(http.StatusBadRequest, "more than 64 levels")
}

func TestCloudEventsAndKubernetesPostStraightToAnnal(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	const structured = `{"specversion":"1.0","id":"#","source":"/s","type":"thing.made","subject":"é","data":{"password":"hunter2"}}`
	binary := admin.With("Content-Type", "application/json")
	for name, value := range map[string]string{"specversion": "1.0", "id": "b", "source": "/s", "type": "thing.made", "subject": "%C3%A9"} {
		binary = binary.With("ce-"+name, value)
	}
	for range 2 {
		admin.With("Content-Type", "application/cloudevents+json").Write(structured)
		admin.With("Content-Type", "application/cloudevents-batch+json").Write("[" + strings.Join(numbered(2, structured), ",") + "]")
		binary.Write(`{"password":"hunter2"}`)
		admin.Post("events?timeout=30s", `{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[{"auditID":"k","verb":"delete","objectRef":{"resource":"pods"}}]}`).Want(http.StatusAccepted)
	}
	admin.Settle()
	check.Equal(t, "stored", []int{admin.Count(`action:thing.made resource_id:é metadata.data.password:"[redacted]"`), admin.Count("action:pods.delete")}, []int{4, 1})
}

const publisher = `package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/annal-audit/annal/ingest/producer"
	"github.com/nats-io/nats.go"
)

func main() {
	conn, err := nats.Connect(os.Args[2], nats.Token(os.Args[3]), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort())
	if err != nil {
		log.Fatal(err)
	}
	overHTTP, _ := producer.New(producer.Config{Transport: producer.HTTP(os.Args[1], os.Args[3], nil), BufferSize: 1 << 18})
	overNATS, _ := producer.New(producer.Config{Transport: producer.NATS(conn), BufferSize: 1 << 18})
	for i := range 30_000 {
		for []*producer.Producer{overHTTP, overNATS}[i%2].Enqueue(context.Background(), producer.Event{Action: "a", RequestID: fmt.Sprint(i)}) != nil {
			time.Sleep(time.Millisecond)
		}
		if i == 10_000 {
			fmt.Println()
		}
	}
	if err := errors.Join(overHTTP.Close(context.Background()), overNATS.Close(context.Background())); err != nil {
		log.Fatal(err)
	}
}
`

func TestAnotherModulePublishesThroughARestart(t *testing.T) {
	t.Parallel()
	server, module := harness.Serve(t, "--clickhouse", harness.Database(t)), harness.NewShell(t)
	module.File("main.go", publisher)
	module.File("go.mod", "module example.com/publisher\n\ngo 1.26.0\n")
	module.File("go.work", fmt.Sprintf("go 1.26.0\n\nuse (\n.\n%q\n)\n", harness.Root("")))
	build := exec.Command("go", "build", "-o", "publisher")
	build.Dir, build.Env = module.Dir, append(os.Environ(), "GOFLAGS=-ldflags=-w")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	cmd := exec.CommandContext(t.Context(), filepath.Join(module.Dir, "publisher"), server.Server().URL, server.Server().NATS, server.Operator.NewProducer().Key)
	underWay, err := cmd.StdoutPipe()
	cmd.Stderr = t.Output()
	must(t, err)
	must(t, cmd.Start())
	_, err = underWay.Read(make([]byte, 1))
	must(t, err)
	server.Kill()
	server.Start()
	must(t, cmd.Wait())
	server.Admin.Settle()
	server.Admin.Get("stats", "q", mine, "distinct", "request_id").OK(`"total":30000,"distinct":30000`)
}
