package main

import (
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
	"golang.org/x/mod/sumdb/tlog"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/keyring"
)

func verifyCommand() *cobra.Command {
	var bundleFile, location, key, remembered string
	var expected bundle.Expected
	var repair, writeOff bool
	cmd := clientCommand(&cobra.Command{
		Use:   "verify",
		Short: "Check that a log, a bundle or an archive has not been tampered with",
		Example: `  annal verify
  annal verify --checkpoint last.checkpoint
  annal verify --repair
  annal verify --bundle evidence.jsonl --verifier-key verifier.key --complete --checkpoint last.checkpoint
  annal verify --archive s3://audit/annal --verifier-key verifier.key`,
	}, func(ctx context.Context, r *remote, _ []string) error {
		switch given := r.cmd.Flags().Changed; {
		case bundleFile == "" && (given("from-sequence") || given("to-sequence") || given("complete")):
			return errors.New("--from-sequence, --to-sequence and --complete are for --bundle")
		case given("from-sequence") && expected.First == 0, given("to-sequence") && expected.Last < max(1, expected.First):
			return errors.New("sequences start at 1, and --to-sequence cannot be before --from-sequence")
		case writeOff && !repair:
			return errors.New("--write-off needs --repair")
		case bundleFile != "":
			return verifyBundle(r, bundleFile, key, remembered, expected)
		case location != "":
			return verifyArchive(ctx, r, location, key, remembered)
		}
		if err := r.connect(writeOff); err != nil {
			return err
		}
		if writeOff {
			if err := r.confirm("Give up the vault entries that are lost or forged"); err != nil {
				return err
			}
		}
		query := url.Values{"progress": {"true"}}
		if repair {
			query["repair"], query["write_off"] = []string{"true"}, []string{strconv.FormatBool(writeOff)}
		}
		return verifyLog(ctx, r, key, remembered, query)
	})
	cmd.Flags().StringVar(&bundleFile, "bundle", "", "check this evidence bundle, with no server")
	cmd.Flags().StringVar(&key, "verifier-key", "", "the public key from /v1/verifier-key, or a file that holds it")
	cmd.Flags().StringVar(&remembered, "checkpoint", "", "a file that remembers the latest checkpoint, so that a later rollback shows")
	cmd.Flags().StringVar(&location, "archive", "", "check this archive, with no server")
	cmd.Flags().Uint64Var(&expected.First, "from-sequence", 0, "fail unless the bundle has every record from this one on")
	cmd.Flags().Uint64Var(&expected.Last, "to-sequence", 0, "fail unless the bundle has every record up to this one")
	cmd.Flags().BoolVar(&expected.Whole, "complete", false, "fail unless the bundle has all that its checkpoint covers, since the signed retention boundary")
	cmd.Flags().BoolVar(&repair, "repair", false, "rebuild what can be derived from sound records, and verify again")
	cmd.Flags().BoolVar(&writeOff, "write-off", false, "with --repair, give up the vault entries that are lost or forged; for the operator")
	cmd.MarkFlagsMutuallyExclusive("bundle", "archive", "repair")
	return destructive(cmd)
}

func verifierKey(key string) (*chain.Trust, error) {
	if key == "" {
		return nil, errors.New("give the installation's public key with --verifier-key; /v1/verifier-key serves it")
	}
	if content, err := os.ReadFile(key); err == nil {
		key = string(content)
	}
	verifier, err := chain.NewTrust(strings.TrimSpace(key))
	if err != nil {
		return nil, errors.New("--verifier-key is neither a key such as annal/1a2b…+3c4d…+AQ… nor a file that holds one")
	}
	return verifier, nil
}

// servedTrust returns a key with those that the server shows it to have vouched for. Without a key it takes the server's word.
func servedTrust(ctx context.Context, r *remote, key string) (*chain.Trust, error) {
	var keys keyring.Public
	if err := r.JSON(ctx, client.Get("/v1/verifier-keys", nil), &keys); err != nil {
		return nil, err
	}
	trust, err := verifierKey(cmp.Or(key, keys.First))
	if err == nil {
		_ = trust.Learn(keys.Successions) // if they are another key's, the checkpoint fails
	}
	return trust, err
}

func verifyLog(ctx context.Context, r *remote, key, remembered string, query url.Values) error {
	verifier, err := servedTrust(ctx, r, key)
	if err != nil {
		return err
	}
	report, err := runVerification(ctx, r, query)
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

func runVerification(ctx context.Context, r *remote, query url.Values) (*proof.Report, error) {
	response, err := r.Do(ctx, client.Request{Method: http.MethodPost, Path: "/verify", Query: query, Repeatable: true})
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
func compareWithEarlier(ctx context.Context, r *remote, path string, latest chain.Checkpoint, key *chain.Trust) (chain.Problem, error) {
	earlier, err := readCheckpoint(path, r.Tenant, key)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return chain.Problem{}, nil
	case err != nil:
		return chain.Problem{Detail: err.Error()}, nil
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

func readCheckpoint(path, tenant string, key *chain.Trust) (chain.Checkpoint, error) {
	signed, err := os.ReadFile(path)
	if err != nil {
		return chain.Checkpoint{}, err
	}
	c, err := chain.OpenCheckpoint(strings.ReplaceAll(string(signed), "\r\n", "\n"), tenant, key.AlsoEarlier())
	if err != nil {
		return c, fmt.Errorf("in %s, %w", path, err)
	}
	return c, nil
}
