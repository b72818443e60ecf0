package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/privacy/expunge"
)

// A correction is one record in the server's reply.
type correction struct {
	ID         string          `json:"id"`
	ReplacedBy string          `json:"replaced_by,omitempty"`
	Copy       json.RawMessage `json:"copy,omitempty"`
	Detail     string          `json:"detail,omitempty"`
	Unmatched  []int           `json:"unmatched,omitempty"`
}

func expungeCommand() *cobra.Command {
	var reason, query string
	var texts, files []string
	var dryRun bool
	cmd := clientCommand(&cobra.Command{
		Use:   "expunge [ID]",
		Short: "Take a leaked text out of sealed records for good; corrected copies take their place (operator)",
		Example: `  annal expunge evt_01KD0J5Q8W3M7X2R9T4V6B1N0C --remove 'the text' --reason 'a token in a message' --dry-run
  annal expunge --query 'service:billing' --remove-file token.txt --reason 'a token in a message'`,
		Args: cobra.MaximumNArgs(1),
	}, func(ctx context.Context, r *remote, args []string) error {
		if (len(args) == 0) == (query == "") {
			return errors.New("give either an event's id or --query")
		}
		for _, path := range files {
			text, err := readText(r, path)
			if err != nil {
				return err
			}
			texts = append(texts, text)
		}
		if err := r.connect(true); err != nil {
			return err
		}
		if !dryRun {
			if err := r.confirm("Take the texts out of sealed records for good"); err != nil {
				return err
			}
		}
		body := map[string]any{"reason": reason, "remove": texts, "dry_run": dryRun}
		if query != "" {
			body["q"] = query
			return expungeMatches(ctx, r, body, dryRun)
		}
		var done correction
		if err := r.JSON(ctx, client.Post("/events/"+url.PathEscape(args[0])+"/expunge", body), &done); err != nil {
			return err
		}
		return errors.Join(done.print(r), unmatchedError(done.Unmatched))
	})
	cmd.Flags().StringArrayVar(&texts, "remove", nil, "a text of 3 bytes or more to redact, in its letter case; can be repeated")
	cmd.Flags().StringArrayVar(&files, "remove-file", nil, "a file that holds one such text, or - for standard input; this keeps it out of the shell's history")
	cmd.Flags().StringVar(&reason, "reason", "", "why; it goes into the log")
	cmd.Flags().StringVar(&query, "query", "", "correct every record that matches this search and has one of the texts")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show the copies, and change nothing")
	cmd.MarkFlagsOneRequired("remove", "remove-file")
	return destructive(cmd)
}

// readText returns a file without what an editor adds to it.
func readText(r *remote, path string) (string, error) {
	var content []byte
	var err error
	if path == "-" {
		content, err = io.ReadAll(r.cmd.InOrStdin())
	} else {
		content, err = os.ReadFile(path)
	}
	return strings.TrimRight(strings.TrimPrefix(string(content), "\uFEFF"), "\r\n"), err
}

func (c correction) print(r *remote) (err error) {
	switch {
	case r.json:
		return r.value(c)
	case c.Detail != "":
		_, err = fmt.Fprintf(r.out, "%s was not expunged: %s\n", terminal.Safe(c.ID), terminal.Safe(c.Detail))
	case c.Copy != nil:
		_, err = fmt.Fprintf(r.out, "%s would become:\n%s\n", terminal.Safe(c.ID), terminal.SafeJSON(c.Copy))
	default:
		_, err = fmt.Fprintf(r.out, "%s is expunged; its copy is %s\n", terminal.Safe(c.ID), terminal.Safe(c.ReplacedBy))
	}
	return err
}

// unmatchedError takes the numbers of the texts that were in no record.
func unmatchedError(numbers []int) error {
	if len(numbers) == 0 {
		return nil
	}
	return fmt.Errorf("no record had text %s in that letter case; %s", strings.ReplaceAll(strings.Trim(fmt.Sprint(numbers), "[]"), " ", " or "), expunge.InVault)
}

func expungeMatches(ctx context.Context, r *remote, body map[string]any, dryRun bool) error {
	var expunged, refused, unchanged int
	var unmatched []int
	for {
		var page struct {
			Expunged, Refused []correction
			Unchanged         int
			Unmatched         []int
			Next              *uint64 `json:"next_after"`
		}
		if err := r.JSON(ctx, client.Post("/expunge", body), &page); err != nil {
			return err
		}
		for _, c := range append(page.Expunged, page.Refused...) {
			if err := c.print(r); err != nil {
				return err
			}
		}
		expunged, refused, unchanged = expunged+len(page.Expunged), refused+len(page.Refused), unchanged+page.Unchanged
		if body["after"] == nil {
			unmatched = page.Unmatched
		}
		unmatched = slices.DeleteFunc(unmatched, func(number int) bool { return !slices.Contains(page.Unmatched, number) })
		if page.Next == nil {
			break
		}
		body["after"] = *page.Next
	}
	verb := "expunged"
	if dryRun {
		verb = "would be expunged"
	}
	fmt.Fprintf(r.err, "%s %s, %s refused, %s left as they are\n", terminal.Count(expunged), verb, terminal.Count(refused), terminal.Count(unchanged))
	if refused > 0 {
		return errReported
	}
	return unmatchedError(unmatched)
}
