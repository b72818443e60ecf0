// Package harness runs Annal for tests, on real NATS and real ClickHouse. The
// tests of a package share one engine, and each gets its own database and broker.
package harness

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/chserver"
	"github.com/annal-audit/annal/internal/store"
)

var shared struct {
	dir     string
	library string
	cache   string // the user's own cache folder for Annal
	engine  *chserver.Engine
	admin   *store.DB
}

// Main is the TestMain of a package that uses the harness.
func Main(m *testing.M) { run(func() (int, error) { return m.Run(), nil }) }

// MainWithServer is Main for a package with examples, which have no test to start a
// site in. They find one in ANNAL_URL and NATS_URL, and a producer key in ANNAL_KEY.
func MainWithServer(m *testing.M) {
	run(func() (int, error) {
		ctx, key := context.Background(), &access.Key{Name: "examples", Type: access.ProducerType, Scopes: []access.Scope{access.Write}}
		n, err := node.Start(ctx, siteConfig(filepath.Join(shared.dir, "examples"), shared.engine.DSN(), io.Discard, io.Discard))
		if err != nil {
			return 1, err
		}
		defer n.Stop()
		if err := errors.Join(os.Setenv("ANNAL_KEY", key.Mint()), os.Setenv("ANNAL_URL", n.URL), os.Setenv("NATS_URL", n.NATS), n.Backend.Keys.Create(ctx, key.ID, key)); err != nil {
			return 1, err
		}
		return m.Run(), nil
	})
}

func run(tests func() (code int, err error)) {
	chserver.RunIfChild()
	runNATSIfChild()
	code, err := 1, setUp()
	if err == nil {
		code, err = tests()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "harness:", err)
	}
	if shared.engine != nil {
		shared.engine.Stop()
	}
	_ = os.RemoveAll(shared.dir)
	os.Exit(code)
}

func setUp() error {
	ctx := context.Background()
	library, err := chserver.Fetch(ctx, chserver.Silently)
	if err != nil {
		return err
	}
	shared.library, shared.cache = library, filepath.Dir(filepath.Dir(library))
	if shared.dir, err = os.MkdirTemp("", "annal-test-"); err != nil {
		return err
	}
	// Servers note themselves in the cache folder, so the tests get one of their
	// own, with the library in it. The Go build cache stays where it is.
	buildCache, err := exec.Command("go", "env", "GOCACHE").Output()
	if err != nil {
		return err
	}
	cache := filepath.Join(shared.dir, "cache", "annal")
	if err := errors.Join(os.MkdirAll(cache, 0o700), os.Symlink(filepath.Dir(library), filepath.Join(cache, filepath.Base(filepath.Dir(library)))),
		os.Setenv("GOCACHE", strings.TrimSpace(string(buildCache))), os.Setenv("XDG_CACHE_HOME", filepath.Dir(cache))); err != nil {
		return err
	}
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "ANNAL_") {
			_ = os.Unsetenv(name)
		}
	}
	shared.engine, err = chserver.Start(ctx, chserver.Config{Library: library, Dir: filepath.Join(shared.dir, "engine"),
		Password: rand.Text(), ReaderPassword: rand.Text(), Log: slog.Default()})
	if err == nil {
		shared.admin, err = store.Open(ctx, shared.engine.DSN())
	}
	return err
}

// Database returns the DSN of a new database on the shared engine.
func Database(t testing.TB) string {
	name := "test_" + strings.ToLower(rand.Text()[:10])
	t.Cleanup(func() { _ = shared.admin.Define(context.Background(), "DROP DATABASE IF EXISTS "+name+" SYNC") })
	return strings.TrimSuffix(shared.engine.DSN(), chserver.Database) + name
}

// SQL is a connection for what an attacker or an analyst would do.
type SQL struct {
	t    testing.TB
	conn clickhouse.Conn
}

// OpenSQL connects to a DSN for the rest of the test.
func OpenSQL(t testing.TB, dsn string) SQL {
	t.Helper()
	options, err := clickhouse.ParseDSN(dsn)
	Must(t, err)
	options.Settings = clickhouse.Settings{"mutations_sync": 2, "async_insert": 0}
	conn, err := clickhouse.Open(options)
	Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return SQL{t, conn}
}

// Try runs a statement.
func (s SQL) Try(statement string) error { return s.conn.Exec(context.Background(), statement) }

// Exec runs a statement that must succeed.
func (s SQL) Exec(statement string) {
	s.t.Helper()
	Must(s.t, s.Try(statement))
}

// Strings returns the one column of a query, which must be a String.
func (s SQL) Strings(query string) (values []string) {
	s.t.Helper()
	rows, err := s.conn.Query(context.Background(), query)
	Must(s.t, err)
	defer rows.Close()
	for rows.Next() {
		var value string
		Must(s.t, rows.Scan(&value))
		values = append(values, value)
	}
	Must(s.t, rows.Err())
	return values
}

// Int returns the one value of a query.
func (s SQL) Int(query string) int {
	s.t.Helper()
	var n int64
	Must(s.t, s.conn.QueryRow(context.Background(), "SELECT toInt64(assumeNotNull(("+query+")))").Scan(&n))
	return int(n)
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition. The limit only keeps a failure from hanging.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(90 * time.Second); !condition(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A Buffer collects output from several goroutines.
type Buffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.String()
}
