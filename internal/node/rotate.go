package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/api/admin"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/node/backup"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/node/natsserver"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// RotateMaster wraps the installation's keys in another master key. It can be killed, and run again.
// Processes on external servers go on meanwhile, and need the new key at their next start.
func RotateMaster(ctx context.Context, cfg Config, next string) error {
	if err := checkNewKey("ANNAL_NEW_MASTER_KEY", next); err != nil {
		return err
	}
	if err := rewrap(ctx, cfg, next); err != nil {
		return err
	}
	cfg.Keys.Master = next
	return maintain(ctx, cfg, func(n *Node) error {
		return n.Recorder.Record(ctx, audit.Entry{Action: "admin.key.rotate", Category: audit.Admin, Operation: "rotate", ResourceType: "master_key",
			Once: fmt.Sprintf("master/%x", keyring.Derive(next, "name")[:8])})
	})
}

// checkNewKey refuses space at a key's ends, which a key file does not keep.
func checkNewKey(variable, key string) error {
	switch {
	case len(key) < keyring.MinLength:
		return fmt.Errorf("%s must have at least %d characters", variable, keyring.MinLength)
	case key != strings.TrimSpace(key):
		return fmt.Errorf("%s starts or ends with a space or a line ending, such as that of a file from Windows; take that off", variable)
	}
	return nil
}

// maintain calls work with a node that runs no stage.
func maintain(ctx context.Context, cfg Config, work func(*Node) error) error {
	cfg.Roles = []string{"ingest"}
	n, err := Start(ctx, cfg)
	if err != nil {
		return err
	}
	defer n.Stop()
	return work(n)
}

func rewrap(ctx context.Context, cfg Config, next string) error {
	n := &Node{cfg: cfg, stopping: make(chan struct{})}
	defer n.Stop()
	if dir := datadir.Dir(cfg.Data); cfg.NATS.URL == "" && !dir.IsInstallation() {
		return fmt.Errorf("%s is not the data folder of an installation; name it with --data, or give --nats", dir)
	}
	if err := n.openFolder(); err != nil && (!errors.Is(err, keyring.ErrWrongMasterKey) || !n.Dir.HasMaster(next)) {
		return err
	} else if n.Dir != "" && n.Dir.HasMaster(next) {
		return nil
	}
	former := n.cfg.Keys.Master
	rotate := func(at kv.Config) error {
		// The rest of a restore needs the backup's master key.
		if mark, err := backup.ReadMark(ctx, at); err != nil || mark.Stage == backup.Unfinished {
			return cmp.Or(err, errCutShort)
		}
		return keyring.RotateMaster(ctx, at, former, next)
	}
	if cfg.NATS.URL != "" {
		at, _, err := n.openNATS()
		if err == nil {
			err = rotate(at)
		}
		if err != nil || n.Dir == "" {
			return err
		}
		return n.Dir.Rotate(next, nil)
	}
	// The embedded NATS encrypts its files with a key from the master key. A copy of them is converted, and takes their place.
	return n.Dir.Rotate(next, func(copied string) error {
		formerKey, nextKey := keyring.Derive(former, "jetstream"), keyring.Derive(next, "jetstream")
		var before, after *natsserver.Inventory
		for _, keys := range []natsserver.Config{{Key: formerKey}, {Key: nextKey, FormerKey: formerKey}, {Key: nextKey}} {
			keys.Dir, keys.Listen, keys.Log = copied, "127.0.0.1:0", cfg.Log
			if err := natsserver.Visit(keys, func(js jetstream.JetStream) (err error) {
				if before != nil {
					after, err = natsserver.TakeInventory(ctx, js, before)
				} else if err = rotate(kv.Config{JS: js}); err == nil {
					before, err = natsserver.TakeInventory(ctx, js, nil)
				}
				return err
			}); err != nil {
				return fmt.Errorf("converting the files of NATS: %w", err)
			}
		}
		if after.Digest != before.Digest {
			return errors.New("the files of NATS did not survive their conversion; nothing has been changed")
		}
		return nil
	})
}

// RotateSigning does without a server what its route does. If next is set, the new key comes from that. It returns the public keys.
func RotateSigning(ctx context.Context, cfg Config, next string) (keys keyring.Public, err error) {
	if err := checkNewKey("ANNAL_NEW_SIGNING_KEY", next); next != "" && err != nil {
		return keys, err
	}
	// An earlier run may have been killed after its one write.
	log := func(n *Node) error {
		keys = n.Backend.Keyring.Public()
		return admin.LogSuccessions(ctx, n.Recorder, audit.Entry{}, keys.Successions)
	}
	if rotated := cfg; next != "" {
		if rotated.Keys.Signing = next; maintain(ctx, rotated, log) == nil {
			return keys, nil
		}
	}
	err = maintain(ctx, cfg, func(n *Node) error {
		if err := n.Backend.Keyring.RotateSigning(ctx, next); err != nil {
			return err
		}
		return log(n)
	})
	return keys, err
}
