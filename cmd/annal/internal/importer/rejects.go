package importer

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/annal-audit/annal/internal/event/format"
)

const (
	// shown bounds the rejects that are printed. The file has them all.
	shown = 50
	// shownSkips does the same for what is skipped.
	shownSkips = 10
	// maxHeld bounds the bad lines that wait to see whether an audit line follows.
	maxHeld = 16 << 20
)

type reject struct {
	File   string `json:"file"`
	Line   int    `json:"line"`
	Reason string `json:"reason"`
	Text   string `json:"text"`
	Cut    bool   `json:"text_is_partial,omitempty"`
}

// rejects is guarded by importer.mu, as are the methods below.
type rejects struct {
	file       *os.File
	err        error
	held       []reject
	heldSize   int
	lastReason string
}

func newReject(file string, item format.Item) reject {
	return reject{file, item.Line, item.Err.Error(), strings.TrimSpace(string(item.Raw)), item.Cut}
}

// hold keeps a bad item back. It is a reject unless the input turns out to be an
// application's output, where most lines are not meant to be events.
func (im *importer) hold(file string, item format.Item) {
	r := &im.rejects
	if r.held, r.heldSize = append(r.held, newReject(file, item)), r.heldSize+len(item.Raw)+256; r.heldSize > maxHeld {
		im.releaseHeld()
	}
}

func (im *importer) dropHeld() {
	im.totals.Skipped += len(im.rejects.held)
	im.rejects.held, im.rejects.heldSize = nil, 0
}

func (im *importer) releaseHeld() {
	for _, held := range im.rejects.held {
		im.keep(held)
	}
	im.rejects.held, im.rejects.heldSize = nil, 0
}

func (im *importer) reject(file string, item format.Item) { im.keep(newReject(file, item)) }

func (im *importer) keep(rejected reject) {
	r := &im.rejects
	if im.totals.Rejected++; im.totals.Rejected <= shown {
		reason := rejected.Reason
		if reason == r.lastReason && len(reason) > 100 {
			reason = "the same"
		}
		im.say("%s:%d: %s", rejected.File, rejected.Line, reason)
		r.lastReason = rejected.Reason
	}
	if r.err != nil || im.Preview != nil {
		return
	}
	if r.file == nil {
		// Rejects are not redacted, so only their owner may read them.
		if r.file, r.err = os.OpenFile(im.RejectFile, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600); r.err != nil {
			r.err = fmt.Errorf("the rejects cannot be kept (%w); name another file with --rejects", r.err)
			return
		}
		im.totals.RejectFile = im.RejectFile
	}
	encoder := json.NewEncoder(r.file)
	encoder.SetEscapeHTML(false)
	r.err = encoder.Encode(rejected)
}

func (im *importer) closeRejects() error {
	if im.releaseHeld(); im.rejects.file == nil {
		return nil
	}
	return errors.Join(im.rejects.file.Sync(), im.rejects.file.Close())
}
