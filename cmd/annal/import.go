package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/annal/internal/importer"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/enrich"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

const previewed = 10

func importCommand() *cobra.Command {
	var cfg importer.Config
	var tz, mappingFile, eventsAt string
	var mappings []string
	var dryRun bool
	cmd := clientCommand(&cobra.Command{
		Use:   "import FILE|DIR|- ...",
		Short: "Store the events in files, folders or standard input",
		Long: "Import reads JSON, JSON lines, CSV and TSV, also compressed with gzip or zstd, and detects each event's format.\n" +
			"Running it again on the same files adds nothing twice.",
		Example: `  annal import examples/events.jsonl
  annal import --dry-run --map 'Done by=actor_email' --tz Europe/Oslo history.csv
  annal import --events-at result.rows --map kind=action --map user.id=actor_id dump.json
  annal import --mapping entra sign-ins.json
  app | annal import -`,
		Args: cobra.MinimumNArgs(1),
	}, func(ctx context.Context, r *remote, args []string) (err error) {
		if cfg.Options.Zone, err = time.LoadLocation(tz); err != nil || tz == "Local" {
			return fmt.Errorf("--tz %q is not a time zone such as Europe/Oslo", tz)
		}
		if cfg.Options.Mapping, err = readMapping(mappingFile, eventsAt, mappings); err != nil {
			return err
		}
		cfg.Flagged = len(mappings)
		written := cfg.Options.Mapping.Rules
		if format.Shipped(mappingFile) != nil {
			written = written[:len(mappings)]
		}
		warnings, err := importer.CheckRedaction(written, enrich.Preview())
		if err != nil {
			return err
		}
		for _, warning := range warnings {
			fmt.Fprintln(r.err, "warning: "+terminal.Safe(warning))
		}
		if cfg.RejectFile == "" {
			cfg.RejectFile = "annal-rejects-" + time.Now().Format("20060102-150405") + ".jsonl"
		}
		cfg.Client, cfg.Stdin, cfg.Messages = &r.Client, r.cmd.InOrStdin(), r.err
		if dryRun {
			cfg.Preview = preview(r)
		} else if err := r.connect(false); err != nil {
			return err
		}
		r.Patience = time.Minute
		totals, err := importer.Run(ctx, cfg, args)
		if !dryRun && (err == nil || !totals.IsZero()) {
			err = errors.Join(err, report(r, totals))
		}
		if err == nil && totals.Rejected+totals.Unreadable > 0 {
			return errReported
		}
		return err
	})
	flags := cmd.Flags()
	flags.StringVar(&cfg.Options.Format, "format", "", "one of "+strings.Join(format.Names(), ", ")+" (default: detected)")
	flags.StringArrayVar(&mappings, "map", nil, "PATH=FIELD or PATH=metadata.NAME, for a dotted path in JSON or a table's column")
	flags.StringVar(&eventsAt, "events-at", "", "the dotted path of the list of events in JSON, or the column that has each event as JSON")
	flags.StringVar(&mappingFile, "mapping", "", "a file with a mapping, or one of "+strings.Join(format.ShippedNames(), ", "))
	flags.StringVar(&tz, "tz", "UTC", "the zone of times that have none")
	flags.StringVar(&cfg.Options.DateOrder, "date-order", "", "dmy or mdy, for dates such as 03/04/2026")
	flags.StringVar(&cfg.Options.Encoding, "encoding", "", "for text that is not UTF-8, UTF-16 or Windows-1252: windows-1251, gbk, shift_jis and so on")
	flags.StringVar(&cfg.RejectFile, "rejects", "", "the file that keeps rejected events (default annal-rejects-TIME.jsonl)")
	flags.BoolVar(&dryRun, "dry-run", false, "show how the first events would be read and redacted, and store nothing")
	choices(cmd, "format", format.Names()...)
	choices(cmd, "date-order", "dmy", "mdy")
	return cmd
}

// readMapping puts what the flags say before what a mapping's file says.
func readMapping(file, eventsAt string, pairs []string) (m format.Mapping, err error) {
	if file != "" {
		data := format.Shipped(file)
		if data == nil {
			if data, err = os.ReadFile(file); err != nil {
				return m, fmt.Errorf("--mapping is not one of %s, and %w", strings.Join(format.ShippedNames(), ", "), err)
			}
		}
		if m, err = format.ParseMapping(data); err != nil {
			return m, fmt.Errorf("--mapping %s: %w", file, err)
		}
	}
	m.EventsAt = cmp.Or(format.CleanPath(eventsAt), m.EventsAt)
	for i, pair := range pairs {
		at := strings.LastIndex(pair, "=")
		if at <= 0 {
			return m, fmt.Errorf("--map %q is not PATH=FIELD", pair)
		}
		m.Rules = slices.Insert(m.Rules, i, &format.Rule{Field: strings.TrimSpace(pair[at+1:]), From: []string{format.CleanPath(pair[:at])}})
	}
	return m, nil
}

// preview prints events as the default rules would leave them. It needs no server.
func preview(r *remote) func(*event.Event) bool {
	refine, count := enrich.Preview(), 0
	return func(e *event.Event) bool {
		refine(e)
		if count++; r.json {
			return r.line([]byte(e.AsSent())) == nil && count < previewed
		}
		fmt.Fprintf(r.out, "Event %d\n", count)
		for name, value := range rawjson.Members(e.AsSent()) {
			fmt.Fprintf(r.out, "  %-21s %s\n", name, terminal.Safe(rawjson.Text(value)))
		}
		return count < previewed
	}
}

func report(r *remote, t importer.Totals) error {
	if r.json {
		return r.value(t)
	}
	text := fmt.Sprintf("%s new, %s duplicate, %s rejected", terminal.Count(t.New), terminal.Count(t.Duplicate), terminal.Count(t.Rejected))
	for _, extra := range []struct {
		count int
		what  string
	}{{t.Skipped, "other lines skipped"}, {t.Pending, "durable but not yet readable"}, {t.Unreadable, "files not read to their end"}} {
		if extra.count > 0 {
			text += fmt.Sprintf(", %s %s", terminal.Count(extra.count), extra.what)
		}
	}
	for _, warning := range t.Warnings {
		if warning.Count > 1 {
			text += fmt.Sprintf("\n%s times: %s", terminal.Count(warning.Count), terminal.Safe(warning.Detail))
		}
	}
	if t.RejectFile != "" {
		text += "\nThe rejects are in " + terminal.Safe(t.RejectFile)
	}
	_, err := io.WriteString(r.out, text+"\n")
	return err
}
