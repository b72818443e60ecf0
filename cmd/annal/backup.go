package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/backup"
	"github.com/annal-audit/annal/internal/node/datadir"
)

func backupCommand() *cobra.Command {
	var output string
	var withKeys bool
	cmd := upkeepCommand(&cobra.Command{
		Use:     "backup -o FILE",
		Short:   "Copy the installation to one encrypted file, while it runs or not",
		Long:    "The backup has every event that was acknowledged before it began. It opens only with the master key, which it does not hold unless you give --with-keys.",
		Example: "  annal backup -o annal.backup\n  annal backup -o s3://backups/annal/monday --url https://annal.example.com --key \"$ANNAL_OPERATOR_KEY\"",
	}, func(ctx context.Context, u *upkeep) error {
		if output == "" || output == "-" {
			return errors.New("-o needs a file or s3://BUCKET/KEY; a backup does not go to standard output")
		}
		folder, _ := filepath.Abs(u.cfg.Data)
		if target, _ := filepath.Abs(output); strings.HasPrefix(target, folder+string(filepath.Separator)) {
			return fmt.Errorf("the backup cannot go inside %s", folder)
		}
		if dir := datadir.Dir(folder); u.URL == "" && u.cfg.NATS.URL == "" && dir.IsFormat1() {
			return backUpFormat1(ctx, u, dir, output)
		}
		files, err := u.keyFiles(withKeys)
		if err = cmp.Or(err, confirmOverwriting(u.cmd, output)); err != nil {
			return err
		}
		content, err := u.beginBackup(ctx)
		if err != nil {
			return err
		}
		defer content.Close()
		progress := terminal.NewByteProgress(u.err, "Backing up", -1)
		err = writeTo(ctx, output, func(f io.Writer) error { return backup.WithFiles(io.MultiWriter(f, progress), content, files) })
		if progress.Close(); errors.Is(err, io.ErrUnexpectedEOF) {
			return errors.New("the backup broke off before its end; the server's log has the cause")
		} else if err != nil {
			return err
		} else if u.json {
			return u.value(map[string]any{"file": output, "with_keys": withKeys})
		}
		keys := "It cannot be restored without the master key, which it does not hold. Keep master.key or ANNAL_MASTER_KEY in another place."
		if withKeys {
			keys = "It holds the master key, so keep it as safe as the data folder."
		}
		_, err = fmt.Fprintf(u.out, "Wrote %s. %s\n", terminal.Safe(output), keys)
		return err
	})
	cmd.Flags().StringVarP(&output, "output", "o", "", "the file to write, or s3://BUCKET/KEY")
	cmd.Flags().BoolVar(&withKeys, "with-keys", false, "put the master key and the folder's other key files in it, in the clear")
	_ = cmd.MarkFlagRequired("output") // it fails only on a wrong name
	return cmd
}

// backUpFormat1 does not open the folder, which would upgrade it and leave no way back.
func backUpFormat1(ctx context.Context, u *upkeep, dir datadir.Dir, output string) error {
	if err := confirmOverwriting(u.cmd, output); err != nil {
		return err
	}
	if err := writeTo(ctx, output, dir.Pack); err != nil {
		return err
	} else if u.json {
		return u.value(map[string]any{"file": output, "with_keys": true})
	}
	_, err := fmt.Fprintf(u.out, "Wrote %s in format 1, as the folder is. It is not encrypted and holds the folder's keys, so keep it as safe as the folder.\n", terminal.Safe(output))
	return err
}

var keyFileNames = []string{datadir.MasterKey, datadir.OperatorKey, datadir.AdminKey}

func (u *upkeep) keyFiles(wanted bool) (files map[string]string, err error) {
	if !wanted {
		return nil, nil
	}
	files = map[string]string{}
	dir, server, _ := datadir.Find(u.data)
	for i := 0; i < len(keyFileNames) && err == nil && (u.URL == "" || u.URL == server.URL); i++ {
		files[keyFileNames[i]], err = dir.Read(keyFileNames[i])
	}
	if files[datadir.MasterKey] = cmp.Or(u.cfg.Keys.Master, files[datadir.MasterKey]); files[datadir.MasterKey] == "" {
		return nil, cmp.Or(err, errors.New("--with-keys needs the installation's data folder, or ANNAL_MASTER_KEY"))
	}
	return files, err
}

func (u *upkeep) beginBackup(ctx context.Context) (io.ReadCloser, error) {
	if u.isServed {
		if err := u.connect(true); err != nil {
			return nil, err
		}
		response, err := u.Do(ctx, client.Post("/v1/backup", nil))
		if err != nil {
			return nil, err
		}
		return response.Body, nil
	}
	content, out := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = out.CloseWithError(node.Backup(ctx, u.cfg, out)) // it never fails
	}()
	return closer{content, func() { _ = content.Close(); <-done }}, nil
}

type closer struct {
	io.Reader
	close func()
}

func (c closer) Close() error {
	c.close()
	return nil
}
