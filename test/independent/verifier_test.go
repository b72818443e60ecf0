// Package independent is a verifier that was written from docs/format.md. This
// file imports only the standard library.
package independent

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

func sum(parts ...[]byte) []byte {
	digest := sha256.Sum256(bytes.Join(parts, nil))
	return digest[:]
}

func leaf(line string) []byte { return leafOf(sum([]byte(line))) }

func leafOf(digest []byte) []byte { return sum([]byte{0}, digest) }

func parent(left, right []byte) []byte { return sum([]byte{1}, left, right) }

// split is the largest power of two below n.
func split(n int) int {
	k := 1
	for 2*k < n {
		k *= 2
	}
	return k
}

func root(lines []string) []byte {
	switch len(lines) {
	case 0:
		return sum()
	case 1:
		return leaf(lines[0])
	}
	k := split(len(lines))
	return parent(root(lines[:k]), root(lines[k:]))
}

type record struct {
	Sequence int    `json:"sequence_id"`
	Previous string `json:"previous_hash"`
}

func checkChain(lines []string) error {
	previous := strings.Repeat("0", 64)
	for i, line := range lines {
		var r record
		if err := json.Unmarshal([]byte(line), &r); err != nil || r.Sequence != i+1 || r.Previous != previous {
			return fmt.Errorf("the chain breaks at line %d", i+1)
		}
		previous = hex.EncodeToString(sum([]byte(line)))
	}
	return nil
}

func recordHash(key, line string) string {
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write([]byte(line))
	return hex.EncodeToString(mac.Sum(nil))
}

type checkpoint struct {
	size int
	root []byte
}

func openCheckpoint(note, verifierKey, tenant string) (c checkpoint, err error) {
	key := strings.SplitN(strings.TrimSpace(verifierKey), "+", 3)
	public, _ := base64.StdEncoding.DecodeString(key[2])
	text, signatureLine, _ := strings.Cut(note, "\n\n")
	signature, _ := base64.StdEncoding.DecodeString(strings.TrimSpace(strings.TrimPrefix(signatureLine, "— "+key[0]+" ")))
	if len(signature) != 68 || hex.EncodeToString(signature[:4]) != key[1] || !ed25519.Verify(public[1:], []byte(text+"\n"), signature[4:]) {
		return c, errors.New("bad signature")
	}
	lines := strings.Split(text, "\n")
	if lines[0] != key[0]+"/"+tenant {
		return c, errors.New("wrong origin")
	}
	c.size, _ = strconv.Atoi(lines[1])
	c.root, err = base64.StdEncoding.DecodeString(lines[2])
	return c, err
}

// rootFromInclusion climbs from a leaf. The proof's last hash is the top one.
func rootFromInclusion(hash []byte, index, size int, proof [][]byte) []byte {
	if size == 1 || len(proof) == 0 {
		return append(hash, bytes.Repeat([]byte{0}, len(proof)+size-1)...) // a proof of the wrong length matches nothing
	}
	k, top, rest := split(size), proof[len(proof)-1], proof[:len(proof)-1]
	if index < k {
		return parent(rootFromInclusion(hash, index, k, rest), top)
	}
	return parent(top, rootFromInclusion(hash, index-k, size-k, rest))
}

// rootsFromConsistency returns the two roots that a proof between sizes m and n implies.
func rootsFromConsistency(oldRoot []byte, m, n int, whole bool, proof [][]byte) (earlier, later []byte) {
	switch {
	case m == n && whole && len(proof) == 0:
		return oldRoot, oldRoot
	case m == n && !whole && len(proof) == 1:
		return proof[0], proof[0]
	case m == n || len(proof) == 0:
		return nil, nil
	}
	k, top, rest := split(n), proof[len(proof)-1], proof[:len(proof)-1]
	if m <= k {
		earlier, later = rootsFromConsistency(oldRoot, m, k, whole, rest)
		return earlier, parent(later, top)
	}
	earlier, later = rootsFromConsistency(oldRoot, m-k, n-k, false, rest)
	return parent(top, earlier), parent(top, later)
}

// checkBundle returns the sequences that a bundle proves.
func checkBundle(file, verifierKey, tenant string) (sequences []int, err error) {
	type span struct{ start, size int }
	known := map[span][]byte{}
	var signed string
	for _, line := range strings.Split(strings.TrimSpace(file), "\n")[1:] {
		var item struct {
			record
			Checkpoint string
			Expunged   *struct{ Note string }
			Node       *struct {
				Level, Index int
				Hash         string
			}
		}
		switch err := json.Unmarshal([]byte(line), &item); {
		case err != nil:
			return nil, err
		case item.Node != nil:
			known[span{item.Node.Index << item.Node.Level, 1 << item.Node.Level}], _ = hex.DecodeString(item.Node.Hash)
		case item.Expunged != nil:
			note, err := openCheckpoint(item.Expunged.Note, verifierKey, tenant+"/expunged")
			if err != nil {
				return nil, err
			}
			known[span{note.size - 1, 1}], sequences = leafOf(note.root), append(sequences, note.size)
		case item.Checkpoint != "":
			signed = item.Checkpoint
		default:
			known[span{item.Sequence - 1, 1}], sequences = leaf(line), append(sequences, item.Sequence)
		}
	}
	c, err := openCheckpoint(signed, verifierKey, tenant)
	if err != nil {
		return nil, err
	}
	used := 0
	var build func(span) []byte
	build = func(s span) []byte {
		if hash, ok := known[s]; ok || s.size == 1 {
			used++
			return hash
		}
		k := split(s.size)
		return parent(build(span{s.start, k}), build(span{s.start + k, s.size - k}))
	}
	if !bytes.Equal(build(span{0, c.size}), c.root) || used != len(known) {
		return nil, errors.New("the bundle does not have the checkpoint's root")
	}
	return sequences, nil
}
