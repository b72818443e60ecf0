package independent

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/bits"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestAnIndependentVerifierAcceptsRealRecordsCheckpointsAndProofs(t *testing.T) {
	const hmacKey = "clé"
	site := harness.Start(t, func(cfg *node.Config) { cfg.Keys.HMAC = hmacKey })
	admin := site.Admin
	key := string(admin.As("").Get("/v1/verifier-key").OK().JSON)
	latest := func() checkpoint {
		c, err := openCheckpoint(string(admin.Get("checkpoint").OK().JSON), key, "default")
		harness.Must(t, err)
		return c
	}
	checkpoints, ids := []checkpoint{latest()}, []string(nil)
	grow := func(counts ...int) {
		for _, count := range counts {
			var events []string
			for i := range count {
				events = append(events, fmt.Sprintf(`{"action":"a%d","message":"é\u0000\"😀","metadata":{"n":1.10}}`, (len(ids)+i)%100))
			}
			ids = append(ids, admin.Write(events...)...)
			checkpoints = append(checkpoints, latest())
		}
	}
	grow(1, 2, 252, 1, 1, 443)
	site.Travel(20 * 24 * time.Hour)
	grow(37, 700)

	lines := strings.Split(strings.TrimSuffix(string(admin.Get("records").OK().JSON), "\n"), "\n")
	harness.Must(t, checkChain(lines))
	for _, c := range checkpoints {
		if !bytes.Equal(root(lines[:c.size]), c.root) {
			t.Errorf("the checkpoint of %d records has another root", c.size)
		}
	}
	if got := admin.Get("events/" + ids[4]).OK().Text("record_hash"); got != recordHash(hmacKey, lines[4]) {
		t.Errorf("record_hash is %s", got)
	}

	proofsHold := func(indexes ...int) {
		t.Helper()
		var proof struct {
			Record, Checkpoint string
			Hashes             [][]byte
		}
		for _, index := range indexes {
			harness.Must(t, json.Unmarshal([]byte(admin.Get("events/"+ids[index]+"/proof").OK().JSON), &proof))
			c, err := openCheckpoint(proof.Checkpoint, key, "default")
			harness.Must(t, err)
			if proof.Record != lines[index] || !bytes.Equal(rootFromInclusion(leaf(proof.Record), index, c.size, proof.Hashes), c.root) || len(proof.Hashes) > bits.Len(uint(c.size)) {
				t.Errorf("the proof of record %d does not hold", index+1)
			}
			if bytes.Equal(rootFromInclusion(leaf(proof.Record+" "), index, c.size, proof.Hashes), c.root) {
				t.Error("the proof holds for another record")
			}
		}
		for i, earlier := range checkpoints[1:] {
			for _, later := range checkpoints[i+1:] {
				harness.Must(t, json.Unmarshal([]byte(admin.Get("consistency", "from", strconv.Itoa(earlier.size), "to", strconv.Itoa(later.size)).OK().JSON), &proof))
				if a, b := rootsFromConsistency(earlier.root, earlier.size, later.size, true, proof.Hashes); !bytes.Equal(a, earlier.root) || !bytes.Equal(b, later.root) {
					t.Errorf("the proof from %d to %d does not hold", earlier.size, later.size)
				}
			}
		}
	}
	bundleHolds := func(want int, parameters ...string) {
		t.Helper()
		file := string(admin.Get("export", append(parameters, "format", "bundle")...).OK().JSON)
		if sequences, err := checkBundle(file, key, "default"); err != nil || len(sequences) != want {
			t.Errorf("the bundle for %v proves %d records: %v", parameters, len(sequences), err)
		}
		if _, err := checkBundle(strings.Replace(file, "1.10", "1.1", 1), key, "default"); err == nil {
			t.Error("a changed bundle holds")
		}
	}
	proofsHold(0, 1, 255, 256, 700, 1023, 1024, 1436)
	bundleHolds(600, "from_sequence", "250", "to_sequence", "849")
	bundleHolds(15, "action", "a7")

	site.Operator.Post("events/"+ids[300]+"/expunge", `{"reason":"a leak","remove":["😀"]}`).OK()
	bundleHolds(600, "from_sequence", "250", "to_sequence", "849")

	// The first 700 records expire.
	admin.Do(http.MethodPut, "retention", `{"retention_days":30}`).OK()
	site.Travel(15 * 24 * time.Hour)
	site.Operator.Post("/v1/retention/run", nil).OK(`"removed":700`)
	checkpoints = append(checkpoints, latest())
	proofsHold(700, 701, 767, 768, 1436)
	bundleHolds(8, "action", "a7")
	admin.Get("consistency", "from", "1000").OK()
}
