package main

import (
	"context"
	"fmt"
	"io"
	"path/filepath"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/spf13/cobra"
)

// maintenance describes a node that no client can find.
func maintenance() node.Config {
	return node.Config{Maintenance: true, Roles: node.Roles, Listen: "127.0.0.1:0", NATS: node.NATSConfig{Listen: "127.0.0.1:0"}}
}

// An upkeep is one run of a command that goes through the installation's server if that runs, and else opens the installation itself.
type upkeep struct {
	remote
	cfg node.Config
	// isServed says which of the two it is.
	isServed bool
}

func upkeepCommand(cmd *cobra.Command, run func(context.Context, *upkeep) error) *cobra.Command {
	u := &upkeep{remote: remote{cmd: cmd}, cfg: maintenance()}
	u.addressFlags()
	serverFlags(cmd.Flags(), &u.cfg)
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := configure(cmd, &u.cfg); err != nil {
			return err
		}
		u.begin()
		u.data, u.cfg.AuditOut, u.cfg.Jobs.Archive.Location = u.cfg.Data, io.Discard, ""
		dir, _, found := datadir.Find(u.data)
		if u.isServed = found || u.URL != ""; !u.isServed && u.cfg.NATS.URL == "" && !dir.IsInstallation() {
			return fmt.Errorf("%s is not the data folder of an installation; name that with --data, its server with --url and --key, or its NATS and ClickHouse", dir)
		}
		return run(cmd.Context(), u)
	}
	return destructive(cmd)
}

// place names the installation for a person.
func (u *upkeep) place() string {
	switch {
	case u.URL != "":
		return u.URL
	case u.cfg.NATS.URL != "":
		return "the NATS account of --nats"
	}
	path, _ := filepath.Abs(u.cfg.Data)
	return path
}
