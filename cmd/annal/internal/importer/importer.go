// Package importer streams files into a server, so that running it again
// completes an import and adds nothing twice.
package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
)

// Config describes an import.
type Config struct {
	Client  *client.Client
	Options format.Options
	// Flagged is how many of the mapping's first rules were given on the command line.
	Flagged int
	// RejectFile keeps what was rejected. It is created at the first reject.
	RejectFile string
	Stdin      io.Reader
	Messages   io.Writer
	// Preview, if set, gets each event in place of the server, until it returns false.
	Preview func(*event.Event) bool
}

// Totals is what became of the events.
type Totals struct {
	New       int `json:"new"`
	Duplicate int `json:"duplicate"`
	Rejected  int `json:"rejected"`
	// Skipped counts what is no event and no fault: the other lines of an application's output, and such things as CloudTrail's digests.
	Skipped int `json:"skipped,omitempty"`
	// Pending counts events that are durable, and were not yet known to be new or duplicate.
	Pending int `json:"pending,omitempty"`
	// Unreadable counts the files that could not be read to their end.
	Unreadable int    `json:"unreadable_files,omitempty"`
	RejectFile string `json:"reject_file,omitempty"`
	// Warnings has each kind once, with the number of times that it came up.
	Warnings []Warning `json:"warnings,omitempty"`
}

// A Warning is about events that were accepted.
type Warning struct {
	Detail string `json:"detail"`
	Count  int    `json:"count"`
}

// IsZero reports that nothing was read.
func (t Totals) IsZero() bool {
	return t.New+t.Duplicate+t.Rejected+t.Skipped+t.Pending+t.Unreadable == 0
}

type importer struct {
	Config
	events chan accepted

	mu       sync.Mutex
	totals   Totals
	rejects  rejects
	warnings format.Warnings
	progress *terminal.Progress
	read     int64
}

var errEnough = errors.New("enough events")

// Run imports files, folders and, for "-", standard input. The totals hold after an error too.
func Run(ctx context.Context, cfg Config, paths []string) (Totals, error) {
	cfg.Options.Files = true
	if _, err := format.NewDecoder(cfg.Options); err != nil {
		return Totals{}, err
	}
	im := &importer{Config: cfg, events: make(chan accepted, 64)}
	files, size, err := im.list(paths)
	if err != nil {
		return Totals{}, err
	}
	im.progress = terminal.NewByteProgress(cfg.Messages, "Importing", size)
	group, sending := errgroup.WithContext(ctx)
	// Reading is outside the group, because a read of standard input cannot be interrupted.
	finished := make(chan error, 1)
	go func() {
		defer close(im.events)
		var err error
		for i := 0; i < len(files) && err == nil; i++ {
			err = im.importFile(sending, files[i])
		}
		if err == nil || errors.Is(err, errEnough) {
			im.warnOfUnusedRules()
		}
		finished <- err
	}()
	group.Go(func() error { return im.send(sending, group) })
	if err = group.Wait(); err == nil {
		err = <-finished
	}
	im.mu.Lock()
	defer im.mu.Unlock()
	im.progress.Close()
	if errors.Is(err, errEnough) {
		err = nil
	}
	err = errors.Join(err, im.closeRejects())
	for _, w := range im.warnings {
		im.totals.Warnings = append(im.totals.Warnings, Warning{w.Detail, w.Count})
	}
	return im.totals, err
}

// notLogs are the files that a folder of logs often has beside them.
var notLogs = []string{".md", ".pdf", ".png", ".jpg", ".html", ".sha256", ".sig"}

// list returns the files in order, with their total size, or -1 if that is unknown.
func (im *importer) list(paths []string) (files []string, size int64, err error) {
	for _, path := range paths {
		if path == "-" {
			files = append(files, path)
			continue
		}
		if info, err := os.Stat(path); err != nil {
			return nil, 0, err
		} else if !info.IsDir() {
			files, size = append(files, path), size+info.Size()
			continue
		}
		before := len(files)
		// With the separator, a link to a folder is entered too.
		root := filepath.Clean(path) + string(filepath.Separator)
		if err := filepath.WalkDir(root, func(file string, entry fs.DirEntry, err error) error {
			if err != nil || file == root {
				return err
			}
			info, err := os.Stat(file)
			switch name := entry.Name(); {
			case err == nil && entry.IsDir() && !strings.HasPrefix(name, "."):
			case err != nil || !info.Mode().IsRegular() || strings.HasPrefix(name, ".") || strings.HasPrefix(name, "annal-rejects-") ||
				slices.Contains(notLogs, strings.ToLower(filepath.Ext(name))):
				if fmt.Fprintf(im.Messages, "%s: not a log, and left out\n", terminal.Safe(file)); entry.IsDir() {
					return fs.SkipDir
				}
			default:
				files, size = append(files, file), size+info.Size()
			}
			return nil
		}); err != nil {
			return nil, 0, err
		}
		if len(files) == before {
			return nil, 0, fmt.Errorf("there are no files in %s", path)
		}
	}
	if slices.Contains(files, "-") {
		size = -1
	}
	return files, size, nil
}

// Write counts the bytes that have been read.
func (im *importer) Write(data []byte) (int, error) {
	im.mu.Lock()
	defer im.mu.Unlock()
	im.read += int64(len(data))
	im.progress.Set(im.read)
	return len(data), nil
}

// warn prints a warning the first time that it comes up.
func (im *importer) warn(where, warning string) {
	im.mu.Lock()
	defer im.mu.Unlock()
	if im.warnings.Add(0, warning) {
		im.say("%s: %s", where, im.warnings[len(im.warnings)-1].Detail)
	}
}

// warnOfUnusedRules shows a path that is probably misspelt. One in a mapping's file can well be for other events.
func (im *importer) warnOfUnusedRules() {
	for _, rule := range im.Options.Mapping.Rules[:im.Flagged] {
		if !rule.Matched {
			im.warn("--map "+rule.From[0]+"="+rule.Field, "no event that was read has "+rule.From[0])
		}
	}
}

// say prints a message. The caller holds mu.
func (im *importer) say(format string, args ...any) {
	im.progress.Clear()
	fmt.Fprintln(im.Messages, terminal.Safe(fmt.Sprintf(format, args...)))
}
