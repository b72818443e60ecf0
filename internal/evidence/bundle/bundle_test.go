package bundle

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/note"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
)

// Whatever is done to a bundle, it proves no record that was not sealed.
func FuzzVerify(f *testing.F) {
	private, public, _ := note.GenerateKey(strings.NewReader(strings.Repeat("seed", 8)), "annal")
	signer, _ := note.NewSigner(private)
	key, _ := chain.NewTrust(public)
	head, hasher, sealed := &chain.Head{Tenant: "t"}, chain.NewHasher([][]byte{nil}), map[uint64]string{}
	text := []byte(`{"annal_bundle":1,"tenant_id":"t","first_sequence":2,"last_sequence":3,"count":2}` + "\n")
	for i := range uint64(4) {
		e := event.Event{TenantID: "t", Action: fmt.Sprint(i)}
		hasher.Seal(head, &e, 1, 0, nil)
		if sealed[i+1] = string(e.AppendLine(nil)); i%3 == 0 {
			text = AppendNode(text, chain.Node{Index: i, Hash: chain.LeafHash(head.Last)})
		} else {
			text = append(e.AppendLine(text), '\n')
		}
	}
	signed, _ := head.Checkpoint().Sign(signer)
	text = AppendCheckpoint(text, signed)
	if proved, err := Verify(bytes.NewReader(text), key, Visitor{}); err != nil || !proved.Complete() {
		f.Fatal(proved, err)
	}
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		forged := false
		proved, err := Verify(bytes.NewReader(text), key, Visitor{Record: func(sequence uint64, _ chain.Hash, line []byte) error {
			forged = forged || sealed[sequence] != string(line)
			return nil
		}})
		if err == nil && (forged || proved.Checkpoint != head.Checkpoint()) {
			t.Fatalf("it proves that %s", proved)
		}
	})
}
