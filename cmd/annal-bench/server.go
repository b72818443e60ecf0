package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/tenant"
)

// A server is annal serve with its default settings, but on free ports and with some flags.
type server struct {
	*bench
	datadir.Server
	data     datadir.Dir
	flags    []string
	cmd      *exec.Cmd
	admin    *client.Client
	operator *client.Client
	producer string
	db       *store.DB
}

// serve calls use with a new installation, and removes that afterwards.
func (b *bench) serve(use func(*server), flags ...string) {
	s := &server{bench: b, flags: flags, data: datadir.Dir(must(os.MkdirTemp(b.dir, "data-")))}
	defer os.RemoveAll(string(s.data))
	defer s.stop()
	s.start()
	var key struct{ Secret string }
	check(s.operator.JSON(b.ctx, client.Post("/v1/keys", map[string]string{"name": "bench"}), &key))
	s.producer = key.Secret
	use(s)
}

// start returns the seconds until the server was ready.
func (s *server) start() float64 {
	s.cmd = exec.Command(s.binary, "serve", "--data", string(s.data), "--listen", "127.0.0.1:0", "--nats-listen", "127.0.0.1:0", "--allow-private-destinations")
	// The patrol takes a share of the time, however few events there are, so it is on only where idling is measured.
	s.cmd.Args = slices.Concat(s.cmd.Args, []string{"--verify-share", "0"}, s.flags)
	s.cmd.Env, s.cmd.Stderr = append(os.Environ(), s.env...), warnings{}
	elapsed := seconds(func() {
		check(s.cmd.Start())
		s.await("the server to start", time.Hour, func() (found bool) {
			if strings.Contains(status(s.cmd.Process.Pid), "zombie") {
				check(errors.New("the server ended at its start"))
			}
			_, s.Server, found = datadir.Find(string(s.data))
			return found
		})
		response, err := http.Get(s.URL + "/readyz")
		check(err)
		check(response.Body.Close())
		expect("/readyz", response.StatusCode, http.StatusOK)
	})
	s.admin = &client.Client{URL: s.URL, Key: must(s.data.Read(datadir.AdminKey)), Tenant: tenant.Default}
	s.operator = &client.Client{URL: s.URL, Key: must(s.data.Read(datadir.OperatorKey))}
	s.db = must(store.Open(s.ctx, s.ClickHouse))
	return elapsed
}

// warnings passes on what the server says, apart from its greeting.
type warnings struct{}

func (warnings) Write(text []byte) (int, error) {
	for line := range strings.Lines(string(text)) {
		if strings.Contains(line, "level=WARN") || strings.Contains(line, "level=ERROR") || strings.HasPrefix(line, "annal:") || strings.Contains(line, "ClickHouse") {
			fmt.Fprint(os.Stderr, line)
		}
	}
	return len(text), nil
}

func (s *server) stop() {
	if s.db != nil {
		_ = s.db.Close()
	}
	if s.cmd != nil && s.cmd.Process != nil {
		_ = s.cmd.Process.Signal(syscall.SIGTERM)
		_ = s.cmd.Wait()
	}
	s.cmd, s.db = nil, nil
}

func (s *server) restart() float64 {
	s.stop()
	return s.start()
}

func (b *bench) await(what string, limit time.Duration, condition func() bool) {
	for deadline := time.Now().Add(limit); !condition(); {
		if !retry.Sleep(b.ctx, 10*time.Millisecond) || time.Now().After(deadline) {
			check(fmt.Errorf("gave up waiting for %s", what))
		}
	}
}

func (s *server) sql(query string) int {
	var n int64
	check(s.db.Each(s.ctx, "SELECT toInt64(assumeNotNull(("+query+")))", nil, []any{&n}, nil))
	return int(n)
}

// stored counts the rows of all tenants, without the installation's own log.
func (s *server) stored() int {
	return s.sql("SELECT count() FROM events WHERE tenant_id != '" + event.OwnTenant + "'")
}

// partsRead counts the parts of tables that queries have read so far. One of a system table reads none.
func (s *server) partsRead() int {
	return s.sql("SELECT sum(value) FROM system.events WHERE event = 'SelectedParts'")
}

// quiet waits until ClickHouse has had nothing to merge for a second.
func (s *server) quiet() {
	for calm := 0; calm < 5 && retry.Sleep(s.ctx, 200*time.Millisecond); calm++ {
		if s.sql("SELECT count() FROM system.merges") > 0 {
			calm = -1
		}
	}
}

func (s *server) get(path string, into any, parameters ...string) {
	check(s.admin.JSON(s.ctx, client.Get(path, values(parameters...)), into))
}

func values(pairs ...string) url.Values {
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		query.Set(pairs[i], pairs[i+1])
	}
	return query
}

// lines downloads a file, and counts its lines.
func (s *server) lines(path string, parameters ...string) (count int) {
	response, err := s.admin.Do(s.ctx, client.Get(path, values(parameters...)))
	check(err)
	defer response.Body.Close()
	buffer := make([]byte, 256<<10)
	for {
		n, err := response.Body.Read(buffer)
		if count += bytes.Count(buffer[:n], []byte{'\n'}); errors.Is(err, io.EOF) {
			return count
		}
		check(err)
	}
}

// metric returns one of the server's metrics that has no labels.
func (s *server) metric(name string) float64 {
	response, err := http.Get(s.URL + "/metrics")
	check(err)
	defer response.Body.Close()
	for line := range strings.Lines(string(must(io.ReadAll(response.Body)))) {
		if value, found := strings.CutPrefix(line, name+" "); found {
			return must(strconv.ParseFloat(strings.TrimSpace(value), 64))
		}
	}
	return 0
}
