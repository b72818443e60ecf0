package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/annal-audit/annal/internal/bundle"
	"github.com/annal-audit/annal/internal/chain"
	"github.com/annal-audit/annal/internal/client"
	"github.com/annal-audit/annal/internal/format"
	"github.com/annal-audit/annal/internal/proof"
	"github.com/annal-audit/annal/internal/terminal"
)

func verifyCommand() *cobra.Command {
	var bundleFile, key, remembered string
	cmd := clientCommand(&cobra.Command{
		Use:   "verify",
		Short: "Check that a log, a bundle or an archive has not been tampered with",
		Example: `  annal verify
  annal verify --checkpoint last.checkpoint
  annal verify --bundle evidence.jsonl --verifier-key verifier.key`,
	}, func(ctx context.Context, r *remote, _ []string) error {
		if bundleFile != "" {
			return verifyBundle(r, bundleFile, key)
		}
		if err := r.connect(false); err != nil {
			return err
		}
		return verifyLog(ctx, r, key, remembered)
	})
	cmd.Flags().StringVar(&bundleFile, "bundle", "", "check this evidence bundle, with no server")
	cmd.Flags().StringVar(&key, "verifier-key", "", "the public key from /v1/verifier-key, or a file that holds it")
	cmd.Flags().StringVar(&remembered, "checkpoint", "", "a file that remembers the latest checkpoint, so that a later rollback shows")
	cmd.MarkFlagsMutuallyExclusive("bundle", "checkpoint")
	return cmd
}

func verifierKey(key string) (note.Verifier, error) {
	if key == "" {
		return nil, errors.New("give the installation's public key with --verifier-key; /v1/verifier-key serves it")
	}
	if content, err := os.ReadFile(key); err == nil {
		key = string(content)
	}
	verifier, err := note.NewVerifier(strings.TrimSpace(key))
	if err != nil {
		return nil, errors.New("--verifier-key is neither a key such as annal/1a2b…+3c4d…+AQ… nor a file that holds one")
	}
	return verifier, nil
}

// verdict prints the result of an offline check.
func verdict(r *remote, proved string, details any, failure error) error {
	switch {
	case r.json && failure == nil:
		return r.value(map[string]any{"ok": true, "proved": proved, "details": details})
	case r.json:
		return cmp.Or(r.value(map[string]any{"ok": false, "detail": failure.Error()}), errReported)
	case failure != nil:
		fmt.Fprintln(r.out, "FAILED: "+terminal.Safe(failure.Error()))
		return errReported
	}
	_, err := fmt.Fprintln(r.out, "OK: "+terminal.Safe(proved))
	return err
}

func verifyBundle(r *remote, path, key string) error {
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
	proved, err := bundle.Verify(text, verifier, bundle.Visitor{})
	progress.Close()
	return verdict(r, fmt.Sprintf("%s, under a checkpoint of %s records", proved, terminal.Count(proved.Checkpoint.Size)), proved.Header, err)
}

func verifyLog(ctx context.Context, r *remote, key, remembered string) error {
	if key == "" {
		served, err := r.Bytes(ctx, client.Get("/v1/verifier-key", nil))
		if err != nil {
			return err
		}
		key = string(served)
	}
	verifier, err := verifierKey(key)
	if err != nil {
		return err
	}
	report, err := runVerification(ctx, r)
	if err != nil {
		return err
	}
	latest, err := chain.OpenCheckpoint(report.Checkpoint, r.Tenant, verifier)
	problem := chain.Problem{Sequence: latest.Size}
	if err != nil {
		problem.Detail = err.Error()
	} else if remembered != "" {
		if problem, err = compareWithEarlier(ctx, r, remembered, latest, verifier); err != nil {
			return err
		}
	}
	if problem.Detail != "" {
		report.OK, report.Problems = false, append(report.Problems, problem)
	}
	if report.OK && remembered != "" {
		if err := replaceFile(remembered, func(f io.Writer) error {
			_, err := io.WriteString(f, report.Checkpoint)
			return err
		}); err != nil {
			return err
		}
	}
	return printReport(r, report)
}

func runVerification(ctx context.Context, r *remote) (*proof.Report, error) {
	response, err := r.Do(ctx, client.Request{Method: http.MethodPost, Path: "/verify", Query: url.Values{"progress": {"true"}}, Repeatable: true})
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var progress *terminal.Progress
	for lines := json.NewDecoder(response.Body); ; {
		var line struct {
			Done, Total int64
			proof.Report
		}
		if err := lines.Decode(&line); err != nil {
			return nil, fmt.Errorf("the verification broke off before its end: %w", err)
		}
		if line.Checkpoint != "" {
			return &line.Report, nil
		}
		if progress == nil {
			progress = terminal.NewProgress(r.err, "Verifying", line.Total)
			defer progress.Close()
		}
		progress.Set(line.Done)
	}
}

// compareWithEarlier checks, here and not on the server, that the log still starts with what it once held.
func compareWithEarlier(ctx context.Context, r *remote, path string, latest chain.Checkpoint, key note.Verifier) (chain.Problem, error) {
	signed, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return chain.Problem{}, nil
	} else if err != nil {
		return chain.Problem{}, err
	}
	earlier, err := chain.OpenCheckpoint(string(bytes.ReplaceAll(signed, []byte("\r\n"), []byte("\n"))), r.Tenant, key)
	switch {
	case err != nil:
		return chain.Problem{Detail: fmt.Sprintf("in %s, %v", path, err)}, nil
	case earlier.Size > latest.Size:
		return chain.Problem{Sequence: latest.Size + 1, Detail: fmt.Sprintf("the log once had %d records and now has %d; it was rolled back", earlier.Size, latest.Size)}, nil
	case earlier.Size == 0:
		return chain.Problem{}, nil
	}
	var reply struct{ Hashes tlog.TreeProof }
	if err := r.JSON(ctx, client.Get("/consistency", url.Values{"from": {strconv.FormatUint(earlier.Size, 10)}, "to": {strconv.FormatUint(latest.Size, 10)}}), &reply); err != nil {
		return chain.Problem{}, err
	}
	if tlog.CheckTree(reply.Hashes, int64(latest.Size), latest.Root, int64(earlier.Size), earlier.Root) != nil {
		return chain.Problem{Sequence: earlier.Size, Detail: fmt.Sprintf("the first %d records are not those of the remembered checkpoint; the log was rewritten", earlier.Size)}, nil
	}
	return chain.Problem{}, nil
}

func printReport(r *remote, report *proof.Report) (err error) {
	switch {
	case r.json:
		err = r.value(report)
	case report.OK && report.Expired > 0:
		_, err = fmt.Fprintf(r.out, "OK: %s records verified; the %s before them expired under a signed boundary\n", terminal.Count(report.Records), terminal.Count(report.Expired))
	case report.OK:
		_, err = fmt.Fprintf(r.out, "OK: %s records verified against the chain, their HMACs and the signed checkpoint\n", terminal.Count(report.Records))
	default:
		_, err = fmt.Fprintf(r.out, "FAILED: %s records read\n", terminal.Count(report.Records))
		for _, problem := range report.Problems {
			fmt.Fprintf(r.out, "  sequence %d: %s\n", problem.Sequence, terminal.Safe(problem.Detail))
		}
		if report.Unlisted > 0 {
			fmt.Fprintf(r.out, "  and %s more problems\n", terminal.Count(report.Unlisted))
		}
	}
	if err == nil && !report.OK {
		return errReported
	}
	return err
}
