package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/datadir"
)

func backupCommand() *cobra.Command {
	var output string
	cfg := maintenance()
	cmd := &cobra.Command{
		Use:     "backup -o FILE",
		Short:   "Copy a stopped embedded installation, keys included, to one file",
		Example: "  annal backup -o annal.backup",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := configure(cmd, &cfg); err != nil {
				return err
			}
			path, err := filepath.Abs(cfg.Data)
			if err != nil {
				return err
			}
			dir := datadir.Dir(path)
			if _, err := os.Stat(dir.Path(datadir.NATS)); err != nil {
				return fmt.Errorf("%s is not the data folder of an embedded installation; name it with --data", dir)
			}
			if target, _ := filepath.Abs(output); strings.HasPrefix(target, path+string(filepath.Separator)) {
				return fmt.Errorf("the backup cannot go inside %s", dir)
			}
			if err := drain(cmd.Context(), dir, cfg); err != nil {
				return err
			}
			unlock, err := dir.Lock()
			if err != nil {
				return err
			}
			defer unlock()
			progress := terminal.NewByteProgress(cmd.ErrOrStderr(), "Backing up", -1)
			err = replaceFile(output, func(f io.Writer) error { return dir.Backup(io.MultiWriter(f, progress)) })
			if progress.Close(); err != nil {
				return err
			}
			keys := "It holds the master key, so keep it as safe as the data folder."
			if master, _ := dir.Read(datadir.MasterKey); master == "" {
				keys = "It does not hold ANNAL_MASTER_KEY, without which it cannot be restored."
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. %s\n", terminal.Safe(output), keys)
			return err
		},
	}
	serverFlags(cmd.Flags(), &cfg)
	cmd.Flags().StringVarP(&output, "output", "o", "", "the file to write")
	_ = cmd.MarkFlagRequired("output") // it fails only on a wrong name
	return cmd
}

// drain seals what a crash has left in RAW. Sealed again after a restore, those
// events would fork the chain that the archive holds.
func drain(ctx context.Context, dir datadir.Dir, cfg node.Config) error {
	unlock, err := dir.Lock()
	if err != nil {
		return fmt.Errorf("the server must be stopped during a backup: %w", err)
	}
	unlock()
	if cfg.ClickHouse != "" || cfg.NATS.URL != "" {
		return errors.New("backup covers an embedded installation; docs/operations.md says how to back up external servers")
	}
	cfg.AuditOut, cfg.Jobs.Archive.Location = io.Discard, ""
	n, err := node.Start(ctx, cfg)
	if err != nil {
		return err
	}
	defer n.Stop()
	return n.Backend.Streams.Drain(ctx)
}
