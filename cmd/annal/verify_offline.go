package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
)

// verdict prints the result of an offline check.
func verdict(r *remote, proved string, details any, expunged chain.Tally, failure error) error {
	switch {
	case r.json && failure == nil && expunged.Count > 0:
		return r.value(map[string]any{"ok": true, "proved": proved, "details": details, "expunged": expunged.Count, "expunged_records": expunged.Named})
	case r.json && failure == nil:
		return r.value(map[string]any{"ok": true, "proved": proved, "details": details})
	case r.json:
		return cmp.Or(r.value(map[string]any{"ok": false, "detail": failure.Error()}), errReported)
	case failure != nil:
		fmt.Fprintln(r.out, "FAILED: "+terminal.Safe(failure.Error()))
		return errReported
	}
	_, err := fmt.Fprintln(r.out, "OK: "+terminal.Safe(proved))
	printExpunged(r, expunged)
	return err
}

func verifyBundle(r *remote, path, key, kept string, expected bundle.Expected) error {
	verifier, err := verifierKey(key)
	if err != nil {
		return err
	}
	file, size := r.cmd.InOrStdin(), int64(-1)
	if path != "-" {
		opened, err := os.Open(path)
		if err != nil {
			return err
		}
		defer opened.Close()
		if info, err := opened.Stat(); err == nil {
			size = info.Size()
		}
		file = opened
	}
	progress := terminal.NewByteProgress(r.err, "Verifying", size)
	text, err := format.Open(io.TeeReader(file, progress))
	if err != nil {
		return err
	}
	defer text.Close()
	content := bufio.NewReaderSize(text, bundle.MaxHeader)
	start, _ := content.Peek(bundle.MaxHeader)
	_ = verifier.Learn(bundle.Successions(bytes.NewReader(start))) // for the kept checkpoint; Verify says what is wrong
	demands := bundle.Visitor{Expected: expected}
	if kept != "" {
		checkpoint, err := readCheckpoint(kept, "", verifier)
		if err != nil {
			return err
		}
		demands.Kept = &checkpoint
	}
	proved, err := bundle.Verify(content, verifier, demands)
	if progress.Close(); err == nil && r.cmd.Flags().Changed("tenant") && proved.Tenant != r.Tenant {
		err = fmt.Errorf("the bundle is of tenant %q, not of %q", proved.Tenant, r.Tenant)
	}
	summary := fmt.Sprintf("%s, under a checkpoint of %s records", proved, terminal.Count(proved.Checkpoint.Size))
	if kept != "" {
		summary += fmt.Sprintf(" that extends the kept one of %s", terminal.Count(demands.Kept.Size))
	}
	details := struct {
		bundle.Header
		Absent bundle.Absent `json:"absent"`
	}{proved.Header, proved.Absent()}
	if err := verdict(r, summary, details, proved.Tally, err); err != nil || r.json {
		return err
	}
	_, err = fmt.Fprintf(r.out, "Absent from the bundle: %s\n", details.Absent)
	return err
}

func verifyArchive(ctx context.Context, r *remote, location, key, remembered string) error {
	// An operator beside the server need not look the key up. An auditor brings their own copy.
	verifier, err := verifierKey(key)
	if key == "" && r.connect(false) == nil {
		verifier, err = servedTrust(ctx, r, "")
	}
	if err != nil {
		return err
	}
	store, err := archive.Open(archive.Config{Location: location})
	if err != nil {
		return err
	}
	only := ""
	if r.cmd.Flags().Changed("tenant") {
		only = r.Tenant
	}
	shelves, err := archive.Shelves(ctx, store, only)
	if err != nil {
		return err
	}
	var earlier chain.Checkpoint
	if remembered != "" {
		signed, _ := os.ReadFile(remembered)
		if i := slices.IndexFunc(shelves, func(s *archive.Shelf) bool { return s.Tenant == chain.TenantOf(string(signed)) }); i >= 0 {
			_ = verifier.Learn(shelves[i].Successions(ctx, store)) // if they are wrong, their segment fails
		}
		if earlier, err = readCheckpoint(remembered, only, verifier); err != nil {
			return err
		}
		if !slices.ContainsFunc(shelves, func(s *archive.Shelf) bool { return s.Tenant == earlier.Tenant }) {
			shelves = append(shelves, &archive.Shelf{Tenant: earlier.Tenant})
		}
	}
	if len(shelves) == 0 {
		return verdict(r, "", nil, chain.Tally{}, errors.New("the archive holds no log"))
	}
	var result error
	for _, shelf := range shelves {
		var checkpoint *chain.Checkpoint
		if earlier.Tenant == shelf.Tenant {
			checkpoint = &earlier
		}
		progress, done := terminal.NewProgress(r.err, "Verifying", -1), int64(0)
		extent, err := shelf.Verify(ctx, store, verifier, checkpoint, func(records uint64) {
			done += int64(records)
			progress.Set(done)
		})
		if progress.Close(); err != nil {
			err = fmt.Errorf("tenant %s: %w", shelf.Tenant, err)
		}
		proved := fmt.Sprintf("the log of tenant %s is complete from sequence %d to %d", shelf.Tenant, extent.Expired+1, extent.Last)
		if extent.Expired > 0 {
			proved += "; the records before expired under a signed boundary"
		}
		result = cmp.Or(verdict(r, proved, extent, extent.Tally, err), result)
	}
	return result
}
