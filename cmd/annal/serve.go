package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/annal-audit/annal/cmd/annal/internal/demo"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/chserver"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/tenant"
)

// Only the build for tests changes these.
var (
	clock = time.Now
	tuned = tuning.Default()
)

// serverFlags are those that say where an installation is, which backup and restore need too.
func serverFlags(flags *pflag.FlagSet, cfg *node.Config) {
	flags.StringVar(&cfg.Data, "data", datadir.Default, "the data folder")
	flags.StringVar(&cfg.NATS.URL, "nats", "", "an external NATS server or cluster, as comma-separated URLs")
	flags.StringVar(&cfg.NATS.Credentials, "nats-creds", "", "a credentials file for external NATS")
	flags.StringVar(&cfg.NATS.CA, "nats-ca", "", "the CA certificate of external NATS")
	flags.StringVar(&cfg.NATS.Cert, "nats-cert", "", "a client certificate for external NATS")
	flags.StringVar(&cfg.NATS.Key, "nats-key", "", "the key of that certificate")
	flags.IntVar(&cfg.NATS.Replicas, "nats-replicas", 0, "copies of each stream, fixed at the first start (default 3 in a cluster, else 1)")
	flags.StringVar(&cfg.ClickHouse, "clickhouse", "", "an external ClickHouse, as clickhouse://USER:PASSWORD@HOST:9000/DATABASE")
	flags.StringVar(&cfg.Cluster, "clickhouse-cluster", "", "shard the tables by tenant over this cluster, fixed at the first start")
	flags.StringVar(&cfg.ClickHouseCA, "clickhouse-ca", "", "the CA certificate of external ClickHouse; it turns TLS on")
	flags.StringVar(&cfg.ClickHouseCert, "clickhouse-cert", "", "a client certificate for external ClickHouse")
	flags.StringVar(&cfg.ClickHouseKey, "clickhouse-key", "", "the key of that certificate")
	flags.StringVar(&cfg.Engine.Library, "clickhouse-library", "", "your own libchdb, in place of the download")
	flags.StringVar(&cfg.Jobs.Archive.Location, "archive", "", "the write-once archive: s3://BUCKET/PREFIX or a folder")
	flags.Var(size{&cfg.Engine.Memory}, "clickhouse-memory", "the embedded ClickHouse's memory limit (default 4GiB)")
}

// configure completes cfg from the environment. Keys have no flags, because a
// command line can be read by every user of the machine.
func configure(cmd *cobra.Command, cfg *node.Config) (err error) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		name := "ANNAL_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := os.Getenv(name); value != "" && !f.Changed && f.Name != yesFlag && err == nil && f.Value.Set(value) != nil {
			err = fmt.Errorf("%s is not a valid value for --%s", name, f.Name)
		}
	})
	cfg.Keys.Master, cfg.Keys.Signing, cfg.OperatorKey = os.Getenv("ANNAL_MASTER_KEY"), os.Getenv("ANNAL_SIGNING_KEY"), os.Getenv("ANNAL_OPERATOR_KEY")
	cfg.Keys.HMAC = cmp.Or(os.Getenv("ANNAL_HMAC_KEY"), os.Getenv("CORESDK_AUDIT_HMAC_KEY"))
	cfg.AuditOut, cfg.Now, cfg.Tuning = cmd.OutOrStdout(), clock, tuned
	cfg.Download = func(label string, total int64) chserver.Progress {
		return terminal.NewByteProgress(cmd.ErrOrStderr(), label, total)
	}
	cfg.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	return err
}

func serveCommand() *cobra.Command {
	var cfg node.Config
	var level string
	var withDemo bool
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: "Serve runs NATS, ClickHouse and all four stages, unless flags name external servers.\n" +
			"Every flag has a variable: --nats-listen is ANNAL_NATS_LISTEN.\n" +
			"Annal's own audit lines go to standard output, and diagnostics to standard error.",
		Example: "  annal serve\n  annal serve --roles enrich,sink --nats nats://10.0.0.5:4222 --clickhouse clickhouse://annal:PASSWORD@10.0.0.6:9000/annal",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := configure(cmd, &cfg); err != nil {
				return err
			}
			cfg.JWT.ClientSecret = os.Getenv("ANNAL_OIDC_CLIENT_SECRET")
			var least slog.Level
			if least.UnmarshalText([]byte(level)) != nil {
				return fmt.Errorf("--log-level %q is not debug, info, warn or error", level)
			}
			cfg.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: least}))
			if os.Getenv("GOMEMLIMIT")+os.Getenv("GOGC") == "" {
				go limitHeap(cmd.Context())
			}
			signal.Ignore(syscall.SIGPIPE) // a log shipper that ends must not take the server with it
			n, err := node.Start(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			defer n.Stop()
			shown := tenant.Default
			if withDemo {
				b := n.Backend
				shown = demo.Tenant
				gateway := submit.Gateway{Publisher: b.Publisher, IDKey: b.Keyring.EventID, Now: b.Now}
				if err = demo.Fill(cmd.Context(), b.Tenants, b.DB, gateway); err == nil {
					err = demo.Alarm(cmd.Context(), n.Jobs.Alerts, n.Jobs.Searches, b.DB, gateway)
				}
				if err != nil {
					return fmt.Errorf("--demo: %w", err)
				}
			}
			link := ""
			if slices.Contains(cfg.Roles, "query") {
				if link, err = viewerLink(n, shown, terminal.Width(cmd.ErrOrStderr()) > 0); err != nil {
					return err
				}
			}
			var greeting strings.Builder
			greet(&greeting, n, link)
			fmt.Fprint(cmd.ErrOrStderr(), greeting.String())
			<-cmd.Context().Done()
			cfg.Log.Info("stopping")
			return nil
		},
	}
	flags := cmd.Flags()
	serverFlags(flags, &cfg)
	flags.StringVar(&cfg.Listen, "listen", defaultListen, "the HTTP address")
	flags.StringVar(&cfg.TLSCert, "tls-cert", "", "serve HTTPS with this certificate")
	flags.StringVar(&cfg.TLSKey, "tls-key", "", "the key of that certificate")
	flags.StringSliceVar(&cfg.Roles, "roles", node.Roles, "the stages that this process runs")
	flags.StringVar(&cfg.NATS.Listen, "nats-listen", "127.0.0.1:4222", "the embedded NATS server's address")
	flags.IntVar(&cfg.Engine.Port, "clickhouse-port", 0, "the embedded ClickHouse's native port on loopback (default: a free one, then the same)")
	flags.IntVar(&cfg.Engine.HTTPPort, "clickhouse-http-port", 0, "its HTTP port")
	flags.IntVar(&cfg.Stream.Partitions, "partitions", 0, "how many chains can be sealed at once, fixed at the first start (default 8)")
	flags.Var(size{&cfg.Stream.Size}, "stream-size", "the limit of each of the two streams (default 2GiB)")
	flags.Var(size{&cfg.ExportSize}, "export-size", "the limit of all stored exports together (default 2GiB)")
	flags.StringVar(&cfg.JWT.Issuer, "oidc-issuer", "", "accept this OIDC provider's tokens")
	flags.StringVar(&cfg.JWT.Audience, "oidc-audience", "", "the audience that they must have")
	flags.StringVar(&cfg.JWT.ClientID, "oidc-client-id", "", "the viewer's client at that provider (default: the audience); its secret is ANNAL_OIDC_CLIENT_SECRET")
	flags.StringSliceVar(&cfg.JWT.Scopes, "oidc-scopes", nil, "what the viewer asks the provider for beside openid, such as offline_access")
	flags.StringVar(&cfg.JWT.Secret, "jwt-secret", "", "accept HS256 tokens signed with this secret")
	flags.StringToStringVar(&cfg.JWT.Claims, "jwt-claim", nil, "another name for a claim, such as tenant_id=org.id")
	flags.StringSliceVar(&cfg.CORSOrigins, "cors-origins", nil, "the origins whose pages may call the API, such as https://app.example.com")
	flags.IntVar(&cfg.ReadRate, "read-rate", api.DefaultReadRate, "requests a second for each tenant, other than writes; 0 is no limit")
	flags.IntVar(&cfg.WriteRate, "write-rate", api.DefaultWriteRate, "events a second over HTTP for each tenant; 0 is no limit")
	flags.BoolVar(&cfg.Jobs.Archive.Governance, "archive-governance", false, "lock in governance mode, which a privileged S3 user can override")
	flags.Var(newSpan(&cfg.Jobs.ArchiveLock, 365*24*time.Hour), "archive-lock", "how long segments are locked where retention is unlimited")
	flags.Var(newSpan(&cfg.Jobs.ArchiveEvery, time.Minute), "archive-every", "how often new records are archived")
	flags.Var(newSpan(&cfg.Jobs.RetentionEvery, time.Hour), "retention-every", "how often retention looks for work; 0 is never")
	flags.Var(newSpan(&cfg.Jobs.VerifyEvery, time.Minute), "verify-every", "how often new records are verified; 0 is never")
	flags.Float64Var(&cfg.Jobs.VerifyShare, "verify-share", 2, "the percentage of the time in which old records are verified again; 0 is never")
	flags.BoolVar(&cfg.Jobs.AllowPrivate, "allow-private-destinations", false, "let tenants send to loopback, private and link-local addresses")
	flags.StringSliceVar(&cfg.FrameOrigins, "frame-origins", nil, "the origins whose pages may show the viewer in a frame, such as https://app.example.com")
	flags.BoolVar(&withDemo, "demo", false, "fill the tenant demo and three others with made-up activity")
	flags.StringVar(&level, "log-level", "info", "debug, info, warn or error")
	choices(cmd, "roles", node.Roles...)
	return cmd
}
