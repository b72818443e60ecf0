package test

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAChainRewrittenWithValidHMACsFails(t *testing.T) {
	t.Parallel()
	const stolenKey = "the-record-hash-key"
	site := harness.Start(t, func(cfg *node.Config) { cfg.Keys.HMAC = stolenKey })
	site.Admin.Get("records").OK() // which is logged, as the first record
	site.Admin.Write(numbered(6, `{"action":"a#"}`)...)
	previous := [32]byte{}
	for _, record := range site.Admin.Get("records").OK().Lines() {
		line := strings.NewReplacer(`"action":"a3"`, `"action":"a9"`, record.Text("previous_hash"), fmt.Sprintf("%x", previous)).Replace(string(record))
		mac := hmac.New(sha256.New, []byte(stolenKey))
		mac.Write([]byte(line))
		site.SQL().Exec(fmt.Sprintf("ALTER TABLE events UPDATE action = '%s', previous_hash = unhex('%x'), record_hash = unhex('%x') WHERE sequence_id = %s",
			harness.JSON(line).Text("action"), previous, mac.Sum(nil), record.Text("sequence_id")))
		previous = sha256.Sum256([]byte(line))
	}
	site.Admin.Shell().Run("verify").Want(1, "sequence 5: the records do not have the root that the signed checkpoint has", "between 5 and 6")
	site.Admin.Get("export", "format", "bundle").Want(503, "do not match the signed checkpoint")
}

func TestABundleVerifiesOfflineAndNoAlteredOneDoes(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	site.Admin.Write(numbered(40, `{"action":"a","resource_id":"r#","actor_email":"ann@example.com"}`)...)
	foreign := string(site.Operator.NewTenant("other").Get("checkpoint").OK().JSON)
	key := string(site.Admin.Get("/v1/verifier-key").OK().JSON)
	strangersKey := string(harness.Start(t).Admin.Get("/v1/verifier-key").OK().JSON)
	online, auditor := site.Admin.Shell(), harness.NewShell(t)
	online.Run("export", "sequence_id:10..19", "-o", "range.bundle.jsonl").Want(0)
	online.Run("export", "resource_id:*7", "--format", "bundle", "-o", "some.jsonl").Want(0)
	site.Stop()

	verify := func(content string) harness.Result {
		return auditor.Run("verify", "--bundle", auditor.File("b.jsonl", content), "--verifier-key", key)
	}
	whole := online.Read("range.bundle.jsonl")
	check.Lacks(t, "the bundle", whole, "ann@")
	verify(whole).Want(0, "the records 10 to 19 are a part of the log", "9 before its first record, 0 between its records and 21 after")
	verify("\uFEFF"+strings.ReplaceAll(whole, "\n", "\r\n")).Want(0, "10 to 19")
	verify(string(gzipped(whole))).Want(0, "10 to 19")
	verify(online.Read("some.jsonl")).Want(0, "these 4 records are in the log")
	auditor.Run("verify", "--bundle", "b.jsonl", "--verifier-key", auditor.File("key", strangersKey)).Want(1, "not signed by the verifier key")
	auditor.Run("verify", "--bundle", "b.jsonl").Want(1, "--verifier-key")

	lines := strings.SplitAfter(whole, "\n") // a header, two nodes, and then records 10 to 19
	lines = lines[:len(lines)-1]
	last := len(lines) - 1
	with := func(from, to int, replacement ...string) string {
		return strings.Join(slices.Replace(slices.Clone(lines), from, to, replacement...), "")
	}
	for altered, place := range map[string]string{
		strings.Replace(whole, `"r12"`, `"r00"`, 1): "record 13 does not have the hash",
		strings.Replace(whole, `"r18"`, `"r00"`, 1): "record 19",
		with(5, 6):                     "line 6: record 13 stands where record 12 belongs",
		with(5, 5, lines[5]):           "line 7",
		with(5, 7, lines[6], lines[5]): "line 6",
		with(12, 13):                   "after record 18",
		with(9, len(lines)):            "cut off",
		with(last, last+1, `{"checkpoint":`+marshal(foreign)+`}`): `of tenant "other"`,
		strings.Replace(whole, `"count":10`, `"count":11`, 1):     "the header promises",
		strings.Replace(whole, `"level":3`, `"level":2`, 1):       "line 3",
		whole + lines[5]: "follows the checkpoint",
	} {
		verify(altered).Want(1, "FAILED", place)
	}
}

func TestARememberedCheckpointShowsARollback(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t)
	server.Admin.Write(numbered(5, `{"action":"a"}`)...)
	server.Run("backup", "-o", "early.backup", "--with-keys").Want(0)
	server.Run("verify", "--checkpoint", "seen").Want(0)
	server.Admin.Write(numbered(5, `{"action":"b","actor_email":"ann@example.com"}`)...)
	server.Run("verify", "--checkpoint", "seen").Want(0, "10 records")
	server.File("foreign", string(server.Operator.NewTenant("other").Get("checkpoint").OK().JSON))
	server.Run("verify", "--checkpoint", "foreign").Want(1, `of tenant "other"`)
	oldKey := server.Admin
	server.Stop()

	server.Run("restore", "early.backup").Want(1, "is not empty")
	must(t, os.RemoveAll(server.Data))
	server.Run("restore", server.File("cut.backup", server.Read("early.backup")[:2000])).Want(1, "cannot be read")
	server.Run("restore", "early.backup").Want(0, "Restored")
	server.Start()
	check.Equal(t, "the restored chain", pluck(oldKey.Search(""), "action"), strings.Fields("a a a a a admin.restore"))
	server.Run("verify").Want(0, "6 records")
	server.Run("verify", "--checkpoint", "seen").Want(1, "once had 10 records and now has 6")
	oldKey.Write(numbered(9, `{"action":"c"}`)...)
	server.Run("verify").Want(0, "15 records")
	server.Run("verify", "--checkpoint", "seen").Want(1, "the first 10 records are not those of the remembered checkpoint")
}

func TestBackgroundVerificationShowsTamperingInAMetric(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.VerifyEvery = 50 * time.Millisecond })
	site.Admin.Write(numbered(5, `{"action":"a"}`)...)
	eventually(t, "the records are verified", func() bool { return site.Admin.Metric("annal_verified_total") == "5" })
	check.Equal(t, "failing tenants", site.Admin.Metric("annal_verify_failing_tenants"), "0")
	site.SQL().Exec("INSERT INTO events SELECT * REPLACE (toUInt64(6) AS sequence_id) FROM events LIMIT 1")
	site.Admin.Write(`{"action":"b"}`)
	eventually(t, "the metric shows it", func() bool { return site.Admin.Metric("annal_verify_failing_tenants") == "1" })
}

func TestANewHMACKeyStartsAnEpochAndOldRecordsStillVerify(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	site.Admin.Write(`{"action":"a"}`)
	site.Config.Keys.HMAC = "another key"
	site.Restart()
	site.Admin.Write(`{"action":"b"}`)
	check.Equal(t, "epochs", pluck(site.Admin.Search(""), "key_epoch"), []string{"1", "2"})
	site.Admin.Verify()
}
