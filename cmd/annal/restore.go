package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/backup"
	"github.com/annal-audit/annal/internal/node/datadir"
)

func restoreCommand() *cobra.Command {
	cfg := maintenance()
	cmd := &cobra.Command{
		Use:   "restore [BACKUP]",
		Short: "Bring back an installation from a backup, or lost records from the archive",
		Long: "With a backup, restore fills an empty data folder, or empty external servers. With --archive, it writes the archived records that ClickHouse lacks,\nthose that came after the backup too. " +
			"An embedded installation must be stopped first.",
		Example: "  annal restore annal.backup --data annal-data\n  annal restore s3://backups/annal/monday --nats URL --clickhouse DSN\n  annal restore --archive s3://audit/annal",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := configure(cmd, &cfg); err != nil {
				return err
			}
			if len(args) > 0 {
				content, err := readFrom(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				defer content.Close()
				progress := terminal.NewByteProgress(cmd.ErrOrStderr(), "Restoring", -1)
				defer progress.Close()
				if err := openBackup(io.TeeReader(content, progress), &cfg); err != nil {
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
				fmt.Fprintf(out, "Restored %s into %s.\n", terminal.Safe(args[0]), cmp.Or(string(n.Dir), "NATS and ClickHouse"))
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

// openBackup sets cfg.Restore, or unpacks a backup of format 1.
func openBackup(content io.Reader, cfg *node.Config) error {
	in := bufio.NewReaderSize(content, 64<<10)
	header, err := backup.ReadHeader(in)
	if errors.Is(err, backup.ErrFormat1) {
		_, err = datadir.Restore(cfg.Data, in)
		return err
	} else if err != nil {
		return err
	}
	dir := datadir.Dir(cfg.Data)
	inFolder, _ := dir.Read(datadir.MasterKey)
	master := cmp.Or(cfg.Keys.Master, header.Files[datadir.MasterKey], inFolder)
	if master == "" {
		return fmt.Errorf("the backup does not hold its master key; set ANNAL_MASTER_KEY, or put master.key in %s", dir)
	}
	if cfg.Restore, err = backup.Open(header, in, master); err != nil {
		return err
	}
	if dir.IsInstallation() && !dir.HasMaster(master) {
		return fmt.Errorf("%s is not empty; restore into another folder with --data", dir)
	}
	cfg.Keys.Master, cfg.Stream.Partitions = master, header.Partitions
	files := map[string]string{}
	if maps.Copy(files, header.Files); cfg.NATS.URL == "" {
		files[datadir.Restoring] = "backup"
	}
	for _, name := range append([]string{datadir.Restoring}, keyFileNames...) {
		if files[name] == "" || dir.IsInstallation() {
			continue
		}
		if dir, err = datadir.Create(cfg.Data); err == nil {
			err = dir.Write(name, files[name])
		}
		if err != nil {
			return err
		}
	}
	return nil
}
