//go:build long

package destinations

import (
	"crypto/rand"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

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
	ref, err := url.Parse(admin.Archived(numbered(600, `{"action":"a#"}`)...))
	must(t, err)
	month := server.Operator.NewTenant("month", `"plan":"free"`)
	monthRef, err := url.Parse(month.Archived(`{"action":"a"}`))
	must(t, err)
	check.Equal(t, "mutations", harness.OpenSQL(t, server.Server().ClickHouse).Int("SELECT count() FROM system.mutations"), 0)

	for ref, days := range map[*url.URL]int{ref: 10, monthRef: 30} {
		key, version := ref.Path[1:], ref.Query().Get("versionId")
		object, err := s3.StatObject(t.Context(), bucket, key, minio.StatObjectOptions{VersionID: version})
		must(t, err)
		until, err := time.Parse(time.RFC3339, object.Metadata.Get("X-Amz-Object-Lock-Retain-Until-Date"))
		must(t, err)
		check.Equal(t, "the lock", []any{object.Metadata.Get("X-Amz-Object-Lock-Mode"), time.Until(until).Round(time.Hour)}, []any{"COMPLIANCE", time.Duration(days) * day})
		if s3.RemoveObject(t.Context(), bucket, key, minio.RemoveObjectOptions{VersionID: version, GovernanceBypass: true}) == nil {
			t.Error("a locked segment could be removed")
		}
	}
	// A delete marker hides a segment, and does not remove it.
	must(t, s3.RemoveObject(t.Context(), bucket, ref.Path[1:], minio.RemoveObjectOptions{}))

	// Enough follows for the stream to let go of the first records.
	for range 5 {
		bulk, noise := make([]string, 400), make([]byte, 8<<10)
		for i := range bulk {
			_, _ = rand.Read(noise)
			bulk[i] = fmt.Sprintf(`{"action":"bulk","request_id":"%x"}`, noise)
		}
		admin.Archived(bulk...)
	}
	records, key := admin.Get("records").OK().JSON, string(admin.Get("/v1/verifier-key").OK().JSON)
	admin.Archived(`{"action":"last"}`)
	server.Stop()
	auditor := harness.NewShell(t)
	auditor.Env = append(auditor.Env, s3.Env()...)
	auditor.Run("verify", "--archive", location, "--verifier-key", key).Want(0, "tenant default is complete from sequence 1 to 2603", "tenant month")

	must(t, os.RemoveAll(filepath.Join(server.Data, "clickhouse")))
	result := server.Run("restore", "--archive", location).Want(0, "0 still missing")
	check.Lacks(t, "the restore", result.Out, "default: 0 records")
	server.Run("restore", "--archive", location).Want(0, "default: 0 records restored")
	server.Start()
	if admin.Get("records", "to_sequence", "2601").OK().JSON != records {
		t.Error("the restored records differ")
	}
	check.Equal(t, "records, with two reads and two restores", admin.Verify(), 2606)
	month.Verify()
	admin.Get("events/"+first).OK(`"worm_ref":"s3://`, `"actor_email":"id:`)
	admin.Get("events/" + first + "/proof").OK()

	_, err = s3.PutObject(t.Context(), bucket, monthRef.Path[1:], strings.NewReader("other"), 5, minio.PutObjectOptions{SendContentMd5: true})
	must(t, err)
	auditor.Run("verify", "--archive", location, "--verifier-key", key).Want(1, filepath.Base(monthRef.Path))
}
