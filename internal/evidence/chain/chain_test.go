package chain

import (
	"crypto/sha256"
	"slices"
	"testing"

	"golang.org/x/mod/sumdb/tlog"
	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/property"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

func TestTheTreeIsThatOfRFC6962(t *testing.T) {
	var tree Tree
	var stored []tlog.Hash
	reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, i := range indexes {
			hashes = append(hashes, stored[i])
		}
		return hashes, nil
	})
	for n := range int64(700) {
		digest := sha256.Sum256([]byte{byte(n), byte(n >> 8)})
		hashes, _ := tlog.StoredHashes(n, digest[:], reader)
		stored = append(stored, hashes...)
		tree.Add(digest, nil)
		if root, err := tlog.TreeHash(n+1, reader); err != nil || root != tree.Root() || !tree.Valid() {
			t.Fatalf("the root of %d records differs: %v", n+1, err)
		}
	}
}

func TestAnyChangeToAChainShows(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		hasher, head := NewHasher([][]byte{[]byte("key")}), &Head{Tenant: "t"}
		records := make([]event.Event, rapid.IntRange(2, 40).Draw(t, "records"))
		for i := range records {
			hasher.Seal(head, &records[i], 1, rapid.Int64Range(0, 9).Draw(t, "now"), nil)
			if i > 0 && records[i].CreatedAt < records[i-1].CreatedAt {
				t.Fatal("created_at went back with the clock")
			}
		}
		at, change := rapid.IntRange(0, len(records)-2).Draw(t, "at"), rapid.SampledFrom([]string{"none", "edit", "drop", "repeat", "swap", "cut", "reseal"}).Draw(t, "change")
		switch change {
		case "edit":
			*rapid.SampledFrom(event.Strings).Draw(t, "field").Of(&records[at]) = "1"
		case "drop":
			records = slices.Delete(records, at, at+1)
		case "repeat":
			records = slices.Insert(records, at, records[at])
		case "swap":
			records[at], records[at+1] = records[at+1], records[at]
		case "cut":
			records = records[:at]
		case "reseal":
			records[at].Action = "other"
			for i, forged := 0, (&Head{}); i < len(records); i++ {
				hasher.Seal(forged, &records[i], 1, records[i].CreatedAt, nil)
			}
		}
		v := NewVerifier(Tree{})
		for _, e := range records {
			digest, authentic := hasher.Digest(&e)
			v.Add(Link{e.Sequence, e.PreviousHash, digest, map[bool]string{false: "not authentic"}[authentic]})
		}
		if v.Reach(head.Checkpoint(), head.Frontier); v.OK() != (change == "none") || !v.OK() && v.Problems[0].Sequence > uint64(at+1) {
			t.Fatalf("the problems: %v", v.Problems)
		}
	})
}

func BenchmarkSeal(b *testing.B) {
	events, hasher, head := workload.Workload{Events: 1000}.Batch(0), NewHasher([][]byte{[]byte("key")}), &Head{}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		hasher.Seal(head, &events[i%len(events)], 1, 1, nil)
	}
}
