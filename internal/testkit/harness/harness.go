// Package harness runs Annal for tests, on real NATS and real ClickHouse. The
// tests of a package share one engine, and one installation where they need only a tenant.
package harness

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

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
	// dsn and cluster are where the sites keep their rows.
	dsn, cluster string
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

// parallel is how many tests run at once. They mostly wait, so it is more than there are cores.
const parallel = "6"

func run(tests func() (code int, err error)) {
	chserver.RunIfChild()
	runNATSIfChild()
	runReaperIfChild()
	if !slices.ContainsFunc(os.Args, func(arg string) bool { return strings.HasPrefix(arg, "-test.parallel") }) {
		_ = flag.Set("test.parallel", parallel) // it fails only on a wrong name
	}
	code, err := runInFolder(tests)
	if err != nil {
		fmt.Fprintln(os.Stderr, "harness:", err)
	}
	os.Exit(code)
}

func runInFolder(tests func() (code int, err error)) (code int, err error) {
	if shared.dir, err = os.MkdirTemp(memoryFolder(), "annal-test-"); err != nil {
		return 1, err
	}
	clearUp, err := startReaper(shared.dir)
	if err != nil {
		return 1, err
	}
	defer clearUp()
	if err := setUp(); err != nil {
		return 1, err
	}
	defer shared.engine.Stop()
	defer stopSharedSite()
	return tests()
}

// memoryFolder returns a roomy folder in memory, or nothing. An fsync costs nothing there,
// and a killed process leaves the same files as on a disk.
func memoryFolder() string {
	const folder, room = "/dev/shm", 6 << 30
	var state syscall.Statfs_t
	if os.Getenv("TMPDIR") != "" || syscall.Statfs(folder, &state) != nil || state.Bavail*uint64(state.Bsize) < room {
		return ""
	}
	return folder
}

func setUp() error {
	ctx := context.Background()
	library, err := chserver.Fetch(ctx, chserver.Silently)
	if err != nil {
		return err
	}
	shared.library, shared.cache = library, filepath.Dir(filepath.Dir(library))
	// Servers note themselves in the cache folder, so the tests get one of their
	// own, with the library in it. The Go build cache stays where it is.
	buildCache, err := exec.Command("go", "env", "GOCACHE").Output()
	if err != nil {
		return err
	}
	cache := filepath.Join(shared.dir, "cache", "annal")
	if err := errors.Join(os.MkdirAll(cache, 0o700), os.Symlink(filepath.Dir(library), filepath.Join(cache, filepath.Base(filepath.Dir(library)))),
		os.Setenv("GOCACHE", strings.TrimSpace(string(buildCache))), os.Setenv("XDG_CACHE_HOME", filepath.Dir(cache)), os.Setenv("TMPDIR", shared.dir)); err != nil {
		return err
	}
	shared.dsn, shared.cluster = os.Getenv("ANNAL_TEST_CLICKHOUSE"), os.Getenv("ANNAL_TEST_CLUSTER")
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "ANNAL_") {
			_ = os.Unsetenv(name)
		}
	}
	shared.engine, err = chserver.Start(ctx, chserver.Config{Library: library, Dir: filepath.Join(shared.dir, "engine"),
		Password: rand.Text(), ReaderPassword: rand.Text(), Log: slog.Default()})
	if err != nil {
		return err
	}
	shared.dsn = cmp.Or(shared.dsn, shared.engine.DSN())
	if shared.admin, err = store.New(store.Config{DSN: shared.dsn, Cluster: shared.cluster}); err != nil {
		return err
	}
	return shared.admin.Connect(ctx)
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition. It asks less and less often, since asking takes the
// processor from what it waits for. The limit only keeps a failure from hanging.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for start := time.Now(); !condition(); {
		waited := time.Since(start)
		if waited > 2*time.Minute {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(min(10*time.Millisecond+waited/4, 500*time.Millisecond))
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
