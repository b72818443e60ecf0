package importer

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// An accepted event is on its way to the server.
type accepted struct {
	file string
	line int
	json string
	// headerKey is set for an event too large to have a key added to it.
	headerKey string
	dateOrder string
	format    string
}

// A file is one input being read.
type file struct {
	*importer
	path, name string
	options    format.Options
	decoder    *format.Decoder
	settled    bool // the file has been searched for a date that settles the order
	// mixed says that the input is an application's output, of which only audit lines count.
	mixed bool
	// live is set for input that cannot be read again.
	live string
	hash [sha256.Size]byte
}

func (im *importer) importFile(ctx context.Context, path string) error {
	f := &file{importer: im, path: path, name: path, options: im.Options, mixed: strings.HasPrefix(strings.ToLower(im.Options.Format), "lumi")}
	lower := strings.ToLower(path)
	f.options.Table = strings.Contains(lower, ".csv") || strings.Contains(lower, ".tsv")
	err := f.readAll(ctx)
	im.mu.Lock()
	defer im.mu.Unlock()
	im.releaseHeld()
	if err == nil || ctx.Err() != nil || errors.Is(err, errEnough) {
		return err
	}
	// One broken file does not stop the others.
	im.totals.Unreadable++
	im.say("%s: %v", f.name, err)
	return im.rejects.err
}

func (f *file) readAll(ctx context.Context) (err error) {
	input := f.Stdin
	if f.path == "-" {
		f.name = "standard input"
	} else {
		opened, err := os.Open(f.path)
		if err != nil {
			return err
		}
		defer opened.Close()
		input = opened
	}
	if stat, ok := input.(*os.File); !ok {
		f.live = rand.Text()
	} else if info, err := stat.Stat(); err != nil || !info.Mode().IsRegular() {
		f.live = rand.Text()
	}
	if f.decoder, err = format.NewDecoder(f.options); err != nil {
		return err
	}
	return each(io.TeeReader(input, f.importer), f.options, func(source format.Source) {
		for _, warning := range format.Unmapped(source) {
			f.warn(f.name, warning)
		}
		f.options.Format = format.FormatOf(source, f.options.Format)
		f.decoder, _ = format.NewDecoder(f.options) // the other options have passed above
	}, func(item format.Item) error { return f.take(ctx, item) })
}

func each(input io.Reader, options format.Options, opened func(format.Source), take func(format.Item) error) error {
	text, err := format.Open(input)
	if err != nil {
		return err
	}
	defer text.Close()
	source, err := format.NewSource(text, format.NewReader(nil), options)
	if err != nil {
		return err
	}
	for opened(source); err == nil; {
		var item format.Item
		if item, err = source.Next(); err == nil {
			err = take(item)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (f *file) take(ctx context.Context, item format.Item) error {
	marked := bytes.Contains(item.Raw, []byte(format.Lumi))
	if item.Err != nil && marked && !item.Cut {
		if line := format.AuditLine(item.Raw); line != "" {
			item.JSON, item.Err = line, nil
		}
	}
	var e event.Event
	if item.Err == nil {
		item.Err = f.decode(item.JSON, &e)
	}
	if list := listAhead(item); list != "" {
		item.Err = fmt.Errorf("%w; if it is a list of events, give --events-at with the path to %s", item.Err, list)
	}
	if item.Err != nil || e.Lumi != f.mixed {
		if skip, err := f.sort(item, &e, marked); skip || err != nil {
			return err
		}
	}
	warn := func(warning string) { f.warn(fmt.Sprint(f.name, ":", item.Line), warning) }
	if f.decoder.Unmapped(&e, warn); item.Note != "" {
		warn(item.Note)
	}
	if f.Preview != nil {
		if !f.Preview(&e) {
			return errEnough
		}
		return nil
	}
	next := accepted{file: f.name, line: item.Line, json: item.JSON, dateOrder: f.options.DateOrder, format: f.options.Format}
	if e.IdempotencyKey == "" {
		f.key(&next, e.TS == event.NoTime)
	}
	select {
	case f.events <- next:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

var listStart = regexp.MustCompile(`"([\w@.-]{1,60})"\s*:\s*\[\s*\{`)

// listAhead names the first list of objects in an item that is too large to be one event.
func listAhead(item format.Item) string {
	if errors.Is(item.Err, format.ErrTooLarge) {
		if m := listStart.FindSubmatch(item.Raw[:min(len(item.Raw), 4<<10)]); m != nil {
			return string(m[1])
		}
	}
	return ""
}

// sort deals with an item that is bad, or that shows the input to be an
// application's output, or that is other output among the audit lines.
func (f *file) sort(item format.Item, e *event.Event, marked bool) (skip bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case item.Err == nil && e.Lumi:
		f.mixed = true
		f.dropHeld()
		return false, nil
	case item.Err != nil && (marked || e.Lumi && e.Action != ""):
		f.reject(f.name, item)
	case f.mixed:
		f.totals.Skipped++
	case errors.Is(item.Err, format.ErrNotAnEvent):
		// A bucket has one of these for each hour and region.
		if f.totals.Skipped++; f.totals.Skipped <= shownSkips {
			f.say("%s:%d: skipped: %v", f.name, item.Line, item.Err)
		}
	default:
		f.hold(f.name, item)
	}
	return true, f.rejects.err
}

// decode reads the whole file once more if that can settle a date such as 03/04/2026.
func (f *file) decode(json string, e *event.Event) error {
	err := f.decoder.Decode(json, e)
	if !errors.Is(err, format.ErrAmbiguousDate) || f.settled {
		return err
	}
	if f.live == "" && f.path != "-" {
		f.settled = true
		if again, err := os.Open(f.path); err == nil {
			defer again.Close()
			var other event.Event
			options := f.options
			options.Format = f.Options.Format
			_ = each(again, options, func(format.Source) {}, func(item format.Item) error {
				_ = f.decoder.Decode(item.JSON, &other) // only its dates matter here
				return nil
			})
		}
	}
	if f.options.DateOrder = f.decoder.DateOrder(); f.options.DateOrder == "" {
		return err
	}
	f.decoder, _ = format.NewDecoder(f.options)
	return f.decoder.Decode(json, e)
}

// key gives an event a key that depends on it and on every keyless event before
// it. So the same file gives the same keys, and two identical lines stay two events.
func (f *file) key(next *accepted, untimed bool) {
	hash := sha256.New()
	hash.Write(f.hash[:])
	hash.Write([]byte(next.json))
	if untimed {
		// An application prints the same untimed line on every run, and each is a new event.
		hash.Write([]byte(f.live))
	}
	hash.Sum(f.hash[:0])
	key := hex.EncodeToString(f.hash[:12])
	switch member := `"idempotency_key":"` + key + `"`; {
	case len(next.json)+len(member) >= event.MaxSize:
		next.headerKey = key
	case !strings.Contains(next.json, `"idempotency_key"`):
		next.json = "{" + member + "," + next.json[1:]
	default:
		members := slices.DeleteFunc(rawjson.Split(nil, next.json), func(m rawjson.Member) bool { return m.Name == "idempotency_key" })
		next.json = rawjson.Object(append(members, rawjson.Member{Name: "idempotency_key", Value: rawjson.Quote(key)}))
	}
}
