package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/node/natsserver"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

// NATSConfig describes the embedded server, or with a URL an external one.
type NATSConfig struct {
	Listen string

	URL                        string
	Credentials, CA, Cert, Key string // files
	// Replicas of each stream and bucket. Zero means three in a cluster, and otherwise one.
	Replicas int
}

// openFolder takes the data folder, unless everything that it would hold is elsewhere.
func (n *Node) openFolder() (err error) {
	if mark, _ := datadir.Dir(n.cfg.Data).Read(datadir.Restoring); mark != "" && n.cfg.Restore == nil {
		return errCutShort
	}
	cfg := &n.cfg
	embedded := cfg.NATS.URL == "" || cfg.ClickHouse == ""
	if !embedded && cfg.Keys.Master != "" && cfg.OperatorKey != "" {
		return nil
	}
	if n.Dir, err = datadir.Create(cfg.Data); err != nil {
		return err
	}
	if embedded {
		unlock, err := n.Dir.Lock()
		if err != nil {
			return err
		}
		n.atStop(unlock)
		if err := n.Dir.FinishRotation(); err != nil {
			return err
		}
	}
	if cfg.Keys.Master, err = n.Dir.Master(cfg.Keys.Master, rand.Text()+rand.Text()); err != nil || cfg.OperatorKey != "" {
		return err
	}
	cfg.OperatorKey, err = n.Dir.Ensure(datadir.OperatorKey, access.NewOperatorKey())
	return err
}

func (n *Node) connect(ctx context.Context, end func()) error {
	place, embedded, err := n.openNATS()
	if err != nil {
		return err
	}
	if err := stream.CheckNoFormat1(ctx, place.JS); err != nil {
		return err
	}
	// Upkeep with a mistyped address must not found an installation.
	if n.cfg.Maintenance && n.cfg.Restore == nil {
		if exists, err := keyring.Exists(ctx, place); err != nil || !exists {
			return cmp.Or(err, errors.New("NATS holds no installation; check --nats or --data"))
		}
	}
	// A first start must find a mistake in the address. After it, ingest needs only NATS.
	db, err := n.openClickHouse(ctx, n.cfg.has("ingest") && !n.cfg.Maintenance && place.HasStarted(ctx))
	if err != nil {
		return err
	}
	if err := n.beginRestore(ctx, place, db); err != nil {
		return err
	}
	n.atStop(end)
	n.Backend, err = backend.Open(ctx, backend.Config{KV: place, Tuning: n.cfg.Tuning, ExportSize: n.cfg.ExportSize,
		DB: db, Keys: n.cfg.Keys, Stream: n.cfg.Stream, Log: n.cfg.Log, Now: n.cfg.Now})
	if err != nil {
		return err
	}
	if b := n.Backend; embedded != nil && !n.cfg.Maintenance {
		if err := b.Streams.Vet(ctx, b.Tenants.Refusal); err != nil {
			return err
		}
		embedded.Admit(ctx, b.Keys, b.Publisher.Pace)
	}
	return n.finishRestore(ctx)
}

func (n *Node) openNATS() (place kv.Config, embedded *natsserver.Server, err error) {
	cfg := n.cfg.NATS
	options := []nats.Option{nats.Name("annal"), nats.MaxReconnects(-1), nats.ReconnectWait(250 * time.Millisecond), nats.IgnoreAuthErrorAbort(),
		nats.PingInterval(2 * time.Second), nats.MaxPingsOutstanding(5),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { n.cfg.Log.Warn("NATS", "error", err) })}
	var conn *nats.Conn
	if cfg.URL == "" {
		if embedded, err = natsserver.Start(natsserver.Config{Dir: n.Dir.Path(datadir.NATS), Listen: cfg.Listen, Key: keyring.Derive(n.cfg.Keys.Master, "jetstream"), Log: n.cfg.Log}); err != nil {
			return place, nil, err
		}
		n.atStop(embedded.Stop)
		n.NATS = embedded.URL()
		conn, err = embedded.Connect(options...)
	} else if conn, err = nats.Connect(cfg.URL, append(options, cfg.options()...)...); err != nil {
		// The error of a URL that cannot be parsed would quote its password.
		if _, malformed := errors.AsType[*url.Error](err); malformed {
			err = errors.New("it is not a URL such as nats://USER:PASSWORD@HOST:4222")
		}
		err = fmt.Errorf("cannot use NATS (%w); check --nats", err)
	}
	if err != nil {
		return place, nil, err
	}
	n.atStop(conn.Close)
	if place.Replicas = cfg.Replicas; place.Replicas == 0 && conn.ConnectedClusterName() != "" {
		place.Replicas = 3
	}
	place.JS, err = jetstream.New(conn)
	return place, embedded, err
}

func (cfg NATSConfig) options() (options []nats.Option) {
	if cfg.Credentials != "" {
		options = append(options, nats.UserCredentials(cfg.Credentials))
	}
	if cfg.CA != "" {
		options = append(options, nats.RootCAs(cfg.CA))
	}
	if cfg.Cert != "" {
		options = append(options, nats.ClientCert(cfg.Cert, cfg.Key))
	}
	return options
}

// bootstrap creates the default tenant and its admin key. The tenant comes last,
// so that a start which is interrupted does it all again.
func (n *Node) bootstrap(ctx context.Context) error {
	if n.Backend.Tenants.Get(tenant.Default) != nil {
		return nil
	}
	if n.Dir != "" {
		key := &access.Key{Tenant: tenant.Default, Name: "admin", Type: access.SecretType, Scopes: access.Scopes}
		secret := key.Mint()
		if err := n.Backend.Keys.Create(ctx, key.ID, key); err != nil {
			return err
		}
		if err := n.Dir.Write(datadir.AdminKey, secret); err != nil {
			return err
		}
	}
	if err := n.Backend.Tenants.Create(ctx, tenant.New(tenant.Default)); !errors.Is(err, kv.ErrConflict) {
		return err
	}
	return nil // another process was first
}
