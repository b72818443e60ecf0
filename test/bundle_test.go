package test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// folded replaces some records of a bundle by their leaves, as anybody can.
func folded(bundle string, first, last int) string {
	var lines []string
	var kept []int
	for _, line := range harness.JSON(bundle).Lines()[1:] {
		switch sequence := line.Int("sequence_id"); {
		case first <= sequence && sequence <= last:
			line = harness.JSON(fmt.Sprintf(`{"node":{"level":0,"index":%d,"hash":"%x"}}`, sequence-1, chain.LeafHash(sha256.Sum256([]byte(line)))))
		case sequence > 0:
			kept = append(kept, sequence)
		}
		lines = append(lines, string(line))
	}
	header, _, _ := strings.Cut(bundle, "\n")
	header = regexp.MustCompile(`"first_sequence.*"count":\d+`).ReplaceAllString(header, fmt.Sprintf(`"first_sequence":%d,"last_sequence":%d,"count":%d`, kept[0], kept[len(kept)-1], len(kept)))
	return header + "\n" + strings.Join(lines, "\n") + "\n"
}

func TestABundleSaysWhatIsAbsentAndHoldsNothingElse(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin, auditor := site.Operator.NewTenant("t", `"plan":"free"`), harness.NewShell(t)
	keep := func(name string) string { return auditor.File(name, string(admin.Get("checkpoint").OK().JSON)) }
	admin.Write(numbered(35, `{"action":"old"}`)...)
	expired := keep("expired")
	admin.Write(numbered(63, `{"action":"old"}`)...)
	site.Travel(31 * day)
	admin.Write(numbered(77, `{"action":"a#"}`)...)
	middle := keep("middle")
	admin.Write(numbered(121, `{"action":"b"}`)...)
	site.RunRetention().OK(`"through_sequence":100`)
	whole, key := string(admin.Get("export", "format", "bundle").OK().JSON), string(admin.Get("/v1/verifier-key").JSON)
	verify := func(bundle string, flags ...string) harness.Result {
		return auditor.Run(append([]string{"verify", "--bundle", auditor.File("b", bundle), "--verifier-key", key}, flags...)...)
	}
	verify(whole, "--complete").Want(0, "complete from sequence 101 to 299", "first 100, which expired under a signed boundary")
	queued := finishedJob(t, admin, admin.Post("exports", `{"format":"bundle"}`).Want(http.StatusAccepted).Text("url"))
	verify(string(queued.JSON), "--complete").Want(0, "complete from sequence 101")

	for bundle, absent := range map[string]string{
		folded(whole, 101, 150): "50 before its first record, 0 between its records and 0 after",
		folded(whole, 250, 299): "0 before its first record, 0 between its records and 50 after",
		folded(whole, 200, 201): "0 before its first record, 2 between its records and 0 after",
	} {
		check.Lacks(t, "the verdict", verify(bundle).Want(0, absent).Out, "complete")
		verify(bundle, "--complete").Want(1, "no signed retention boundary accounts for", absent)
		verify(bundle, "--from-sequence", "101", "--to-sequence", "299").Want(1, "of the records 101 to 299")
		verify(bundle, "--from-sequence", "151", "--to-sequence", "199").Want(0)
	}
	boundary := regexp.MustCompile(`,"boundary":"[^"]*"`)
	verify(boundary.ReplaceAllString(whole, ""), "--complete").Want(1, "100 before its first record")
	verify(strings.Replace(whole, `retention\n100\n`, `retention\n150\n`, 1)).Want(1, "boundary is not signed")

	some := string(admin.Get("export", "format", "bundle", "action", "a3").OK().JSON)
	for _, kept := range []string{expired, middle} {
		verify(whole, "--checkpoint", kept).Want(0, "extends the kept one")
		verify(some, "--checkpoint", kept).Want(0, "extends the kept one")
	}
	admin.Settle()
	verify(whole, "--checkpoint", keep("later")).Want(1, "the bundle is the older one")
	other, err := chain.Checkpoint{Tenant: "t", Size: 177}.Sign(site.Backend.Keyring.Signer())
	must(t, err)
	verify(whole, "--checkpoint", auditor.File("other", other)).Want(1, "the log was rewritten")

	const signature = `— someone AAAAAHBheSBtYWxsb3J5\n`
	for _, smuggled := range [][2]string{
		{`"count":`, `"note":"x","count":`}, {`"count":`, `"COUNT":7,"count":`}, {`"tenant_id":`, `"Tenant_ID":"all is well","tenant_id":`},
		{`"hash":`, `"Hash":"pay mallory","hash":`}, {`{"node":{`, `{"node":{ `}, {`{"checkpoint":`, `{"checkpoint":"pay mallory","Checkpoint":`},
		{`\n"}` + "\n{", `\n` + signature + `"}` + "\n{"},
	} {
		verify(strings.Replace(whole, smuggled[0], smuggled[1], 1)).Want(1, "no hash or signature covers")
	}
	verify(strings.TrimSuffix(whole, "\"}\n")+signature+`"}`).Want(1, "no hash or signature covers")
}
