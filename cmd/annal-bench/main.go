// Command annal-bench measures the real annal binary beside VictoriaLogs and
// PostgreSQL, in one run. docs/performance.md has the method.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
)

// A bench is one run. Its helpers panic on an error, which ends the run after
// every process that it started has been stopped.
type bench struct {
	ctx                     context.Context
	binary, peerBinary, dir string
	events, runs            int
	window                  time.Duration // of each test that runs for a time
	parts                   []string
	env                     []string // of annal, beside this process's
	neighbour               string
	results                 results
}

var allParts = []string{"ingest", "variants", "postgres", "single", "reads", "exports", "drains", "scale", "retention", "alerts", "neighbours", "tenants", "vault"}

// platformParts are what -parts platform stands for.
const platformParts = "neighbours,tenants,vault"

func (b *bench) has(part string) bool { return slices.Contains(b.parts, part) }

type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func expect(what string, got, want int) {
	if got != want {
		check(fmt.Errorf("%s: got %d, want %d", what, got, want))
	}
}

func say(format string, args ...any) {
	fmt.Fprintln(os.Stderr, time.Now().Format(time.TimeOnly), fmt.Sprintf(format, args...))
}

func main() {
	b := &bench{results: results{}}
	flag.IntVar(&b.events, "events", 2_000_000, "the events of an ingest run; the other sizes are in proportion to this")
	flag.IntVar(&b.runs, "runs", 3, "how often each ingest is repeated")
	flag.DurationVar(&b.window, "window", 10*time.Second, "how long each test of single events, latency or idleness runs")
	flag.StringVar(&b.binary, "annal", "", "the binary to measure (default: built from this module)")
	flag.StringVar(&b.peerBinary, "victoria-logs", "", "a victoria-logs binary to race (default: none)")
	parts := flag.String("parts", strings.Join(allParts, ","), "what to measure; platform stands for "+platformParts)
	flag.StringVar(&b.neighbour, "neighbour", "", "run only the neighbours whose description has this text")
	flag.Parse()
	b.parts = strings.Split(strings.ReplaceAll(*parts, "platform", platformParts), ",")
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	b.ctx = ctx
	err := b.run()
	stop()
	if *parts != "platform" && *parts != "drains" && !strings.Contains(platformParts, *parts) {
		b.results.print(os.Stdout, b.events)
	}
	b.results.printDrains(os.Stdout)
	b.results.printPlatform(os.Stdout, sizesFor(b.events))
	if err != nil {
		fmt.Fprintln(os.Stderr, "annal-bench:", err)
		os.Exit(1)
	}
}

func (b *bench) run() (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	if b.events < 20_000 || b.runs < 1 || slices.ContainsFunc(b.parts, func(part string) bool { return !slices.Contains(allParts, part) }) {
		return fmt.Errorf("-events must be 20000 or more, -runs 1 or more, and -parts from %s", strings.Join(allParts, ","))
	}
	b.dir = must(os.MkdirTemp("", "annal-bench-"))
	defer os.RemoveAll(b.dir)
	check(os.Chmod(b.dir, 0o711)) // PostgreSQL may run as another user
	if b.binary == "" {
		b.binary = b.build("")
	}
	if b.has("exports") {
		b.parts = append(b.parts, "reads")
	}
	if b.has("ingest") || b.has("reads") {
		b.measureIngest()
	}
	if b.has("variants") {
		b.measureVariants()
	}
	if b.has("drains") {
		b.measureDrains()
	}
	if b.has("single") {
		b.measureSingleEvents()
	}
	if b.has("postgres") {
		b.measurePostgres()
	}
	if b.has("scale") {
		b.measureScale()
	}
	if b.has("retention") {
		b.measureRetention()
	}
	if b.has("alerts") {
		b.measureAlerts()
	}
	if b.has("neighbours") {
		b.measureNeighbours()
	}
	if b.has("tenants") {
		b.measureTenants()
	}
	if b.has("vault") {
		b.measureVault()
	}
	return nil
}

// build returns the path of the annal command of this module, with some build tags.
func (b *bench) build(tags string) string {
	path := filepath.Join(b.dir, "annal"+tags)
	build := exec.CommandContext(b.ctx, "go", "build", "-tags", tags, "-o", path, "github.com/annal-audit/annal/cmd/annal")
	build.Stderr = os.Stderr
	check(build.Run())
	return path
}

// parallel runs work for 0 to count-1, in order, on some goroutines.
func parallel(workers, count int, work func(worker, n int) error) {
	var group errgroup.Group
	var next atomic.Int64
	for worker := range workers {
		group.Go(func() error {
			for n := int(next.Add(1)) - 1; n < count; n = int(next.Add(1)) - 1 {
				if err := work(worker, n); err != nil {
					next.Store(int64(count))
					return err
				}
			}
			return nil
		})
	}
	check(group.Wait())
}

func seconds(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

// perSecond repeats work on some goroutines for a time.
func perSecond(workers int, window time.Duration, work func(worker, n int) error) (rate float64, count int) {
	var done atomic.Int64
	deadline := time.Now().Add(window)
	elapsed := seconds(func() {
		parallel(workers, workers, func(_, worker int) (err error) {
			for err == nil && time.Now().Before(deadline) {
				err = work(worker, int(done.Add(1)))
			}
			return err
		})
	})
	return float64(done.Load()) / elapsed, int(done.Load())
}
