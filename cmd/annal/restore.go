package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/datadir"
)

// maintenance describes a node that no client can find.
func maintenance() node.Config {
	return node.Config{Maintenance: true, Roles: node.Roles, Listen: "127.0.0.1:0", NATS: node.NATSConfig{Listen: "127.0.0.1:0"}}
}

func restoreCommand() *cobra.Command {
	cfg := maintenance()
	cmd := &cobra.Command{
		Use:   "restore [BACKUP]",
		Short: "Bring back an installation from a backup, or lost records from the archive",
		Long: "With a backup, restore fills an empty data folder. With --archive, it writes the archived records that ClickHouse lacks,\nthose that came after the backup too. " +
			"An embedded installation must be stopped first.",
		Example: "  annal restore annal.backup --data annal-data\n  annal restore --archive s3://audit/annal",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := configure(cmd, &cfg); err != nil {
				return err
			}
			if len(args) > 0 {
				if err := unpackBackup(args[0], cfg.Data, cmd.ErrOrStderr()); err != nil {
					return err
				}
			} else if cfg.Jobs.Archive.Location == "" {
				return errors.New("name a backup, an archive with --archive, or both")
			} else if _, err := os.Stat(datadir.Dir(cfg.Data).Path(datadir.NATS)); err != nil && cfg.NATS.URL == "" {
				return fmt.Errorf("there is no installation in %s; an archive restores records, and keys and tenants come from a backup", cfg.Data)
			}
			out := cmd.OutOrStdout()
			cfg.AuditOut = io.Discard
			n, err := node.Start(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			defer n.Stop()
			if len(args) > 0 {
				fmt.Fprintf(out, "Restored %s into %s.\n", terminal.Safe(args[0]), n.Dir)
			}
			if cfg.Jobs.Archive.Location == "" {
				return n.LogRestore(cmd.Context())
			}
			var incomplete error
			err = n.Jobs.Restore(cmd.Context(), func(tenant string, restored, missing uint64, problems []string) {
				fmt.Fprintf(out, "%s: %s records restored, %s still missing\n", terminal.Safe(tenant), terminal.Count(restored), terminal.Count(missing))
				for _, problem := range problems {
					fmt.Fprintln(out, "  "+terminal.Safe(problem))
				}
				if missing > 0 || len(problems) > 0 {
					incomplete = errReported
				}
			})
			if err != nil {
				return fmt.Errorf("%w; run annal restore --archive again before annal serve", err)
			}
			return cmp.Or(n.LogRestore(cmd.Context()), incomplete)
		},
	}
	serverFlags(cmd.Flags(), &cfg)
	return cmd
}

func unpackBackup(path, data string, messages io.Writer) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	progress := terminal.NewByteProgress(messages, "Restoring", -1)
	defer progress.Close()
	_, err = datadir.Restore(data, io.TeeReader(file, progress))
	return err
}
