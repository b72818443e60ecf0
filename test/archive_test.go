package test

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/minio/minio-go/v7"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// archived writes events, and returns the last one's worm_ref once it has one.
func archived(t testing.TB, c harness.Caller, events ...string) (ref string) {
	t.Helper()
	ids := c.Write(events...)
	eventually(t, "the events are archived", func() bool {
		ref = c.Get("events/" + ids[len(ids)-1]).OK().Text("worm_ref")
		return ref != ""
	})
	return ref
}

func TestTheArchiveIsLockedInS3AndRestoresALostClickHouse(t *testing.T) {
	t.Parallel()
	s3 := harness.StartS3(t)
	bucket := s3.Bucket(t, true)
	location := "s3://" + bucket + "/audit"
	server := harness.NewProcess(t, "--archive-every", "100ms", "--archive-lock", "10d", "--stream-size", "16MiB")
	server.Env = append(server.Env, s3.Env()...)
	server.Run("serve", "--archive", "s3://"+s3.Bucket(t, false)).Want(1, "must have Object Lock")
	server.Start()
	admin := server.Admin
	first := admin.Write(`{"action":"first","actor_email":"ann@example.com","metadata":{"n":1.10,"s":"é\n"}}`)[0]
	admin.Get("events/" + first).OK(`"worm_ref":null`)
	server.Stop()
	server.Args = append(server.Args, "--archive", location)
	server.Start()
	ref, err := url.Parse(archived(t, admin, numbered(600, `{"action":"a#"}`)...))
	must(t, err)
	month := server.Operator.NewTenant("month", `"plan":"free"`)
	monthRef, err := url.Parse(archived(t, month, `{"action":"a"}`))
	must(t, err)
	equal(t, "mutations", harness.OpenSQL(t, server.Server().ClickHouse).Int("SELECT count() FROM system.mutations"), 0)

	for ref, days := range map[*url.URL]int{ref: 10, monthRef: 30} {
		key, version := ref.Path[1:], ref.Query().Get("versionId")
		object, err := s3.StatObject(t.Context(), bucket, key, minio.StatObjectOptions{VersionID: version})
		must(t, err)
		until, err := time.Parse(time.RFC3339, object.Metadata.Get("X-Amz-Object-Lock-Retain-Until-Date"))
		must(t, err)
		equal(t, "the lock", []any{object.Metadata.Get("X-Amz-Object-Lock-Mode"), time.Until(until).Round(time.Hour)}, []any{"COMPLIANCE", time.Duration(days) * day})
		if s3.RemoveObject(t.Context(), bucket, key, minio.RemoveObjectOptions{VersionID: version, GovernanceBypass: true}) == nil {
			t.Error("a locked segment could be removed")
		}
	}
	// A delete marker hides a segment, and does not remove it.
	must(t, s3.RemoveObject(t.Context(), bucket, ref.Path[1:], minio.RemoveObjectOptions{}))

	// Enough follows for the stream to let go of the first records.
	for range 20 {
		bulk, noise := make([]string, 100), make([]byte, 8<<10)
		for i := range bulk {
			_, _ = rand.Read(noise)
			bulk[i] = fmt.Sprintf(`{"action":"bulk","request_id":"%x"}`, noise)
		}
		archived(t, admin, bulk...)
	}
	records, key := admin.Get("records").OK().JSON, string(admin.Get("/v1/verifier-key").OK().JSON)
	server.Stop()
	auditor := harness.NewShell(t)
	auditor.Env = append(auditor.Env, s3.Env()...)
	auditor.Run("verify", "--archive", location, "--verifier-key", key).Want(0, "tenant default is complete from sequence 1 to 2601", "tenant month")

	must(t, os.RemoveAll(filepath.Join(server.Data, "clickhouse")))
	result := server.Run("restore", "--archive", location).Want(0, "0 still missing")
	lacks(t, "the restore", result.Out, "default: 0 records")
	server.Run("restore", "--archive", location).Want(0, "default: 0 records restored")
	server.Start()
	if admin.Get("records", "to_sequence", "2601").OK().JSON != records {
		t.Error("the restored records differ")
	}
	equal(t, "records, with the two restores", admin.Verify(), 2603)
	month.Verify()
	admin.Get("events/"+first).OK(`"worm_ref":"s3://`, `"actor_email":"id:`)
	admin.Get("events/" + first + "/proof").OK()

	_, err = s3.PutObject(t.Context(), bucket, monthRef.Path[1:], strings.NewReader("other"), 5, minio.PutObjectOptions{SendContentMd5: true})
	must(t, err)
	auditor.Run("verify", "--archive", location, "--verifier-key", key).Want(1, filepath.Base(monthRef.Path))
}

func TestAChangedOrMissingSegmentOrAForgedBoundaryFails(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.Archive.Location, cfg.Jobs.ArchiveEvery = folder, 50*time.Millisecond })
	site.Admin.Do("PUT", "retention", `{"retention_days":30}`).OK()
	var segments []string
	for _, action := range []string{"expired", "b", "c", "d"} {
		segments = append(segments, strings.TrimPrefix(archived(t, site.Admin, numbered(300, `{"action":"`+action+`","actor_email":"ann@example.com"}`)...), "file://"))
		if action == "expired" {
			site.Travel(31 * day)
		}
	}
	runRetention(site).OK(`"through_sequence":301`, `"result":"ok"`)
	if _, err := os.Stat(segments[0]); err == nil {
		t.Error("the expired segment is still there")
	}
	newest := strings.TrimPrefix(archived(t, site.Admin, `{"action":"newest"}`), "file://")
	auditor, key := harness.NewShell(t), string(site.Admin.Get("/v1/verifier-key").OK().JSON)
	auditor.File("checkpoint", string(site.Admin.Get("checkpoint").OK().JSON))
	eventually(t, "the end is noted", func() bool {
		latest, _ := os.ReadFile(filepath.Join(folder, "default/latest"))
		return string(latest) == "1203\n"
	})
	site.Stop()
	verify := func(more ...string) harness.Result {
		return auditor.Run(append([]string{"verify", "--archive", folder, "--verifier-key", key}, more...)...)
	}
	verify("--checkpoint", "checkpoint").Want(0, "complete from sequence 302 to 1203", "signed boundary")

	// while changes a file, or removes it if change is nil.
	while := func(path string, change func(string) string, check func()) {
		t.Helper()
		original, err := os.ReadFile(path)
		must(t, err)
		if must(t, os.Remove(path)); change != nil {
			must(t, os.WriteFile(path, []byte(change(string(original))), 0o600))
		}
		check()
		must(t, os.WriteFile(path, original, 0o600))
	}
	while(segments[2], func(data string) string {
		reader, err := zstd.NewReader(strings.NewReader(data))
		must(t, err)
		defer reader.Close()
		text, _ := io.ReadAll(reader)
		lacks(t, "a segment", string(text), "ann@")
		return string(zstded(strings.Replace(string(text), `"action":"c"`, `"action":"x"`, 1)))
	}, func() { verify().Want(1, filepath.Base(segments[2]), "record 602") })
	while(segments[2], func(data string) string { return data[:len(data)/2] }, func() { verify().Want(1, filepath.Base(segments[2])) })
	while(segments[1], nil, func() { verify().Want(1, "no segment holds records 302 to 601") })
	while(segments[2], nil, func() { verify().Want(1, "no segment holds records 602 to 901") })
	while(newest, nil, func() {
		verify().Want(1, "to 1203")
		while(filepath.Join(folder, "default/latest"), func(string) string { return "1" }, func() { verify("--checkpoint", "checkpoint").Want(1, "remembered checkpoint") })
	})
	boundary := filepath.Join(folder, "default/boundaries/00000000000000000301.json")
	while(boundary, func(data string) string { return strings.Replace(data, `\n301\n`, `\n601\n`, 1) }, func() { verify().Want(1, "boundary is not signed") })
	while(boundary, func(string) string { return `{"boundary":` + marshal(auditor.Read("checkpoint")) + `}` }, func() { verify().Want(1, "boundary is malformed") })
	while(boundary, nil, func() { verify().Want(1, "no segment holds records 1 to 301") })
}

func TestRetentionWaitsForTheArchiveAndRestoreRespectsItsBoundary(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.Archive.Location = folder })
	admin := site.Operator.NewTenant("t", `"plan":"free"`)
	admin.Write(numbered(300, `{"action":"old"}`)...)
	site.Travel(31 * day)
	runRetention(site).OK("kept until they are archived")
	equal(t, "kept", admin.Count("old"), 300)

	admin.Write(`{"action":"new"}`)
	site.Config.Jobs.ArchiveEvery = 50 * time.Millisecond
	site.Restart()
	eventually(t, "all is archived", func() bool { return admin.Search("new")[0].Text("worm_ref") != "" })
	runRetention(site).OK(`"through_sequence":302`)
	archived(t, admin, `{"action":"newer"}`)
	for _, table := range []string{"events", "tree_nodes", "segments"} {
		site.SQL().Exec("TRUNCATE TABLE " + table)
	}
	must(t, site.Jobs.Restore(t.Context(), func(_ string, restored, missing uint64, problems []string) {
		equal(t, "the restore", []any{restored, missing, len(problems)}, []any{uint64(3), uint64(0), 0})
	}))
	equal(t, "kept", kept(admin), "new newer")
}
