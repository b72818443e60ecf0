// Package bundle is the evidence bundle: a JSON-lines file of records, with the
// tree nodes that tie them to a signed checkpoint. Checking one takes only a
// public key. docs/format.md specifies it.
package bundle

import (
	"encoding/json"
	"fmt"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// Version is that of a bundle with expunged records. Any other is written in PlainVersion.
const (
	Version      = 2
	PlainVersion = 1
)

// maxLine is above any record that enrichment can make.
const maxLine = 64 << 20

// A Header is a bundle's first line.
type Header struct {
	Version int    `json:"annal_bundle"`
	Tenant  string `json:"tenant_id"`
	First   uint64 `json:"first_sequence"`
	Last    uint64 `json:"last_sequence"`
	Count   uint64 `json:"count"`
	// Expunged is how many of Count are only digests.
	Expunged uint64 `json:"expunged,omitempty"`
	// Boundary is the signed retention boundary, if the log has one.
	Boundary string `json:"boundary,omitempty"`
	// Keys are the successions of the signing key, if it has been rotated.
	Keys []string `json:"keys,omitempty"`
}

// Complete reports whether no record between the first and the last is left out.
func (h Header) Complete() bool { return h.Count > 0 && h.Count == h.Last-h.First+1 }

// AppendNode appends the line that stands for records which are not in the bundle.
func AppendNode(dst []byte, n chain.Node) []byte {
	return fmt.Appendf(dst, `{"node":{"level":%d,"index":%d,"hash":"%x"}}`+"\n", n.Level, n.Index, n.Hash)
}

// expungedLine is the line that stands for an expunged record. The note vouches for the rest.
type expungedLine struct {
	Expunged struct {
		chain.Named
		Note string `json:"note"`
	} `json:"expunged"`
}

// AppendExpunged appends that line, without a newline.
func AppendExpunged(dst []byte, x chain.Expunction) []byte {
	return fmt.Appendf(dst, `{"expunged":{"sequence_id":%d,"id":%s,"replaced_by":%s,"note":%s}}`, x.Sequence, rawjson.Quote(x.ID), rawjson.Quote(x.ReplacedBy), rawjson.Quote(x.Note))
}

// AppendHeader appends a bundle's first line.
func AppendHeader(dst []byte, header Header) []byte {
	line, _ := json.Marshal(header) // it has only numbers and strings
	return append(append(dst, line...), '\n')
}

// AppendCheckpoint appends a bundle's last line.
func AppendCheckpoint(dst []byte, signed string) []byte {
	return append(rawjson.AppendQuoted(append(dst, `{"checkpoint":`...), signed), "}\n"...)
}
