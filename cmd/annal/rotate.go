package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/node"
	"github.com/spf13/cobra"
)

func rotateCommand() *cobra.Command {
	return group("rotate", "Replace the master key or the signing key", upkeepCommand(&cobra.Command{
		Use: "master", Short: "Wrap the installation's keys in the master key from ANNAL_NEW_MASTER_KEY",
		Long:    "Keep the new key first: it is stored only where the folder has a master.key.\nAn embedded NATS must be stopped. Processes on an external one go on, and need the new key at their next start.\nIf the command is cut short, run it again.",
		Example: "  openssl rand -hex 32 > new.key\n  ANNAL_NEW_MASTER_KEY=$(cat new.key) annal rotate master",
	}, rotateMaster), upkeepCommand(&cobra.Command{
		Use: "signing", Short: "Have the signing key vouch for a new one, which signs from then on",
		Long:    "Where the key comes from ANNAL_SIGNING_KEY, give the new one in ANNAL_NEW_SIGNING_KEY, and then restart the enrichers with it.",
		Example: "  annal rotate signing",
	}, rotateSigning))
}

func rotateMaster(ctx context.Context, u *upkeep) error {
	next := os.Getenv("ANNAL_NEW_MASTER_KEY")
	switch {
	case next == "":
		return errors.New("give the new key in ANNAL_NEW_MASTER_KEY")
	case u.cmd.Flags().Changed("url") || u.isServed && u.cfg.NATS.URL == "":
		return errors.New("the master key is not rotated through a server; stop an embedded one, or give --nats and --clickhouse")
	}
	u.URL = ""
	if err := confirm(u.cmd, "Replace the master key of %s?", u.place()); err != nil {
		return err
	}
	if err := node.RotateMaster(ctx, u.cfg, next); err != nil {
		return err
	} else if u.json {
		return u.value(map[string]bool{"rotated": true})
	}
	_, err := fmt.Fprintln(u.out, "The master key has been rotated. Replace ANNAL_MASTER_KEY wherever it is set, and keep the old key for the backups that were made under it.")
	return err
}

func rotateSigning(ctx context.Context, u *upkeep) (err error) {
	if err := confirm(u.cmd, "Replace the signing key of %s?", u.place()); err != nil {
		return err
	}
	var keys keyring.Public
	if next := os.Getenv("ANNAL_NEW_SIGNING_KEY"); !u.isServed || next != "" {
		keys, err = node.RotateSigning(ctx, u.cfg, next)
	} else if err = u.connect(true); err == nil {
		err = u.JSON(ctx, client.Post("/v1/signing-key/rotate", nil), &keys)
	}
	if err != nil {
		return err
	} else if u.json {
		return u.value(keys)
	}
	_, err = fmt.Fprintf(u.out, "The verifier key is now %s\nAn earlier one still checks new bundles.\n", terminal.Safe(keys.Current))
	return err
}
