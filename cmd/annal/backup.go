package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/internal/datadir"
	"github.com/annal-audit/annal/internal/terminal"
)

func backupCommand() *cobra.Command {
	var data, output string
	cmd := &cobra.Command{
		Use:     "backup -o FILE",
		Short:   "Copy a stopped embedded installation, keys included, to one file",
		Example: "  annal backup -o annal.backup",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			path, err := filepath.Abs(cmp.Or(data, os.Getenv("ANNAL_DATA"), datadir.Default))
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
			unlock, err := dir.Lock()
			if err != nil {
				return fmt.Errorf("the server must be stopped during a backup: %w", err)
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
	cmd.Flags().StringVar(&data, "data", "", "the data folder (ANNAL_DATA; default "+datadir.Default+")")
	cmd.Flags().StringVarP(&output, "output", "o", "", "the file to write")
	_ = cmd.MarkFlagRequired("output") // it fails only on a wrong name
	return cmd
}
