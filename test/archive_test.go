package test

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAChangedOrMissingSegmentOrAForgedBoundaryFails(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.Archive.Location, cfg.Jobs.ArchiveEvery = folder, 50*time.Millisecond })
	site.Admin.Do("PUT", "retention", `{"retention_days":30}`).OK()
	var segments []string
	for _, action := range []string{"expired", "b", "c", "d"} {
		segments = append(segments, strings.TrimPrefix(site.Admin.Archived(numbered(300, `{"action":"`+action+`","actor_email":"ann@example.com"}`)...), "file://"))
		if action == "expired" {
			site.Travel(31 * day)
		}
	}
	site.RunRetention().OK(`"through_sequence":301`, `"result":"ok"`)
	if _, err := os.Stat(segments[0]); err == nil {
		t.Error("the expired segment is still there")
	}
	newest := strings.TrimPrefix(site.Admin.Archived(`{"action":"newest"}`), "file://")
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
	while := func(path string, change func(string) string, verify func()) {
		t.Helper()
		original, err := os.ReadFile(path)
		must(t, err)
		if must(t, os.Remove(path)); change != nil {
			must(t, os.WriteFile(path, []byte(change(string(original))), 0o600))
		}
		verify()
		must(t, os.WriteFile(path, original, 0o600))
	}
	while(segments[2], func(data string) string {
		reader, err := zstd.NewReader(strings.NewReader(data))
		must(t, err)
		defer reader.Close()
		text, _ := io.ReadAll(reader)
		check.Lacks(t, "a segment", string(text), "ann@")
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
	site.RunRetention().OK("kept until they are archived")
	check.Equal(t, "kept", admin.Count("old"), 300)

	admin.Write(`{"action":"new"}`)
	site.Config.Jobs.ArchiveEvery = 50 * time.Millisecond
	site.Restart()
	eventually(t, "all is archived", func() bool { return admin.Search("new")[0].Text("worm_ref") != "" })
	site.RunRetention().OK(`"through_sequence":302`)
	admin.Archived(`{"action":"newer"}`)
	for _, table := range []string{"events", "tree_nodes", "segments"} {
		site.SQL().Exec("TRUNCATE TABLE " + table)
	}
	must(t, site.Jobs.Restore(t.Context(), func(tenant string, restored, missing uint64, problems []string) {
		check.Equal(t, "the restore", []any{restored, missing, len(problems)}, []any{map[string]uint64{"t": 3, "_annal": 1}[tenant], uint64(0), 0})
	}))
	check.Equal(t, "kept", kept(admin), "new newer")
}
