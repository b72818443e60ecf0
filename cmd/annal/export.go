package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
)

func formatOf(path string) string {
	path = strings.ToLower(path)
	if strings.Contains(filepath.Base(path), "bundle") {
		return "bundle"
	}
	if strings.Contains(filepath.Base(path), ".ocsf") {
		return "ocsf"
	}
	return map[string]string{".csv": "csv", ".json": "json", ".parquet": "parquet"}[filepath.Ext(path)]
}

func exportCommand() *cobra.Command {
	var s selection
	var output, format, timeUnit string
	cmd := connected(s.register(&cobra.Command{
		Use:   "export [QUERY] -o FILE",
		Short: "Write events to a file, oldest first",
		Example: `  annal export --from 2026-01-01 --to 2026-03-31 -o q1.csv
  annal export 'actor_id:u_42' --format bundle -o evidence.jsonl`,
	}), func(ctx context.Context, r *remote, args []string) error {
		query, err := s.query(args)
		if err != nil {
			return err
		}
		r.warnOf(ctx, query.Get("q"))
		if query.Set("format", format); format == "" {
			query.Set("format", formatOf(output))
		}
		if timeUnit != "" {
			query.Set("time_unit", timeUnit)
		}
		if output == "-" && format == "parquet" && terminal.Width(r.out) > 0 {
			return errors.New("Parquet is not text; name a file with -o") //nolint:staticcheck // a proper noun
		}
		if err := confirmOverwriting(r.cmd, output); err != nil {
			return err
		}
		response, err := r.Do(ctx, client.Get("/export", query))
		if err != nil {
			return pointAt(err, query)
		}
		defer response.Body.Close()
		if output == "-" {
			err = toStandardOutput(r.out, response.Body)
		} else {
			err = save(r, output, response.Body)
		}
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return errors.New("the export broke off before its end; the server's log has the cause")
		}
		return err
	})
	cmd.Flags().StringVarP(&output, "output", "o", "-", "the file; - is standard output")
	cmd.Flags().StringVar(&format, "format", "", "csv, json, ndjson, ocsf, parquet or bundle (default: by the file's name, or ndjson)")
	choices(cmd, "format", "csv", "json", "ndjson", "ocsf", "parquet", "bundle")
	cmd.Flags().StringVar(&timeUnit, "time-unit", "", "of Parquet's times: ns, or us for Spark 3 (default ns)")
	choices(cmd, "time-unit", "ns", "us")
	return destructive(cmd)
}

func toStandardOutput(out io.Writer, content io.Reader) error {
	if terminal.Width(out) == 0 {
		_, err := io.Copy(out, content)
		return err
	}
	lines := bufio.NewScanner(content)
	for lines.Buffer(nil, 64<<20); lines.Scan(); {
		fmt.Fprintf(out, "%s\n", terminal.SafeJSON(lines.Bytes()))
	}
	return lines.Err()
}

// save gives the file its name only when it is whole.
func save(r *remote, path string, content io.Reader) error {
	progress := terminal.NewByteProgress(r.err, "Exporting", -1)
	var size int64
	err := replaceFile(path, func(f io.Writer) (err error) {
		size, err = io.Copy(io.MultiWriter(f, progress), content)
		return err
	})
	if progress.Close(); err != nil {
		return err
	}
	if r.json {
		return r.value(map[string]any{"file": path, "bytes": size})
	}
	_, err = fmt.Fprintf(r.err, "Wrote %s bytes to %s.\n", terminal.Count(size), terminal.Safe(path))
	return err
}

// replaceFile leaves path as it was unless write succeeds. A device or a pipe is written to directly.
func replaceFile(path string, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*.partial")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	if err := errors.Join(write(f), f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
