package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

// postgresName starts the names of its measurements.
const postgresName = "PostgreSQL "

// Durability stays on. The rest is what a tuning guide would set for this much memory.
var postgresSettings = []string{"listen_addresses=", "max_connections=200", "shared_buffers=4GB", "effective_cache_size=12GB", "work_mem=64MB",
	"maintenance_work_mem=1GB", "wal_buffers=64MB", "max_wal_size=16GB", "checkpoint_timeout=30min", "random_page_cost=1.1",
	"gin_pending_list_limit=32MB", "jit=off", "timezone=UTC"}

const (
	searchable = `to_tsvector('simple', action || ' ' || message || ' ' || user_agent || ' ' || metadata::text || coalesce(before::text, '') || coalesce(after::text, ''))`
	columns    = "ts, action, outcome, message, service, actor_type, actor_id, actor_email, resource_type, resource_id, request_id, ip, user_agent, metadata, before, after"
	table      = `DROP TABLE IF EXISTS events;
CREATE TABLE events (sequence bigint GENERATED ALWAYS AS IDENTITY, tenant text NOT NULL DEFAULT 'default', ts timestamptz NOT NULL, action text, outcome text,
	message text, service text, actor_type text, actor_id text, actor_email text, resource_type text, resource_id text, request_id text, ip inet,
	user_agent text, metadata jsonb, before jsonb, after jsonb);
CREATE UNIQUE INDEX ON events (tenant, sequence);
CREATE INDEX ON events (tenant, ts);
CREATE INDEX ON events (tenant, actor_id, ts);
CREATE INDEX ON events (tenant, action, ts);
CREATE INDEX ON events (tenant, resource_id);
CREATE INDEX ON events (tenant, request_id);
CREATE INDEX ON events USING gin (` + searchable + `)`
)

func cells(e *event.Event) []string {
	return []string{event.FormatTime(e.TS), e.Action, e.Outcome, e.Message, e.Service, e.ActorType, e.ActorID, e.ActorEmail, e.ResourceType, e.ResourceID,
		e.RequestID, e.IP, e.UserAgent, e.Metadata, e.Before, e.After}
}

// startPostgres returns how to connect to a new cluster, and how to stop it.
func (b *bench) startPostgres() (connect func() *pgx.Conn, stop func()) {
	found := must(filepath.Glob("/usr/lib/postgresql/*/bin/initdb"))
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	} else if len(found) == 0 {
		check(errors.New("PostgreSQL is not installed; install Debian's postgresql, or leave it out of -parts"))
	}
	dir, attributes := filepath.Join(b.dir, "postgres"), &syscall.SysProcAttr{}
	check(os.Mkdir(dir, 0o700))
	if os.Getuid() == 0 { // it refuses to run as root
		owner := must(user.Lookup("postgres"))
		attributes.Credential = &syscall.Credential{Uid: uint32(must(strconv.Atoi(owner.Uid))), Gid: uint32(must(strconv.Atoi(owner.Gid)))}
		check(os.Chown(dir, int(attributes.Credential.Uid), int(attributes.Credential.Gid)))
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(filepath.Dir(found[len(found)-1]), name), append(args, "-D", dir)...)
		cmd.Dir, cmd.SysProcAttr = dir, attributes
		return cmd
	}
	if output, err := command("initdb", "-U", "bench", "-A", "trust", "-E", "UTF8", "--locale=C").CombinedOutput(); err != nil {
		check(fmt.Errorf("initdb: %w\n%s", err, output))
	}
	args := []string{"-k", dir}
	for _, setting := range postgresSettings {
		args = append(args, "-c", setting)
	}
	cluster := command("postgres", args...)
	check(cluster.Start())
	return func() (conn *pgx.Conn) {
			b.await("PostgreSQL to start", time.Minute, func() bool {
				conn, _ = pgx.Connect(b.ctx, "user=bench dbname=postgres port=5432 host="+dir)
				return conn != nil
			})
			return conn
		}, func() {
			_ = cluster.Process.Signal(syscall.SIGQUIT)
			_ = cluster.Wait()
			_ = os.RemoveAll(dir)
		}
}

func (b *bench) measurePostgres() {
	connect, stop := b.startPostgres()
	defer stop()
	conns := []*pgx.Conn{connect(), connect()}
	w := workload.Workload{Events: b.events}
	const batchesInCopy = 10
	copies := make([][]byte, (w.Batches()+batchesInCopy-1)/batchesInCopy)
	for n := range w.Batches() {
		for _, e := range w.Batch(n) {
			copies[n/batchesInCopy] = append(copies[n/batchesInCopy], strings.Join(cells(&e), "\t")+"\n"...)
		}
	}
	must(conns[0].Exec(b.ctx, table))
	b.results.add(postgresName+plainRate, float64(w.Events)/seconds(func() {
		parallel(len(conns), len(copies), func(worker, n int) error {
			_, err := conns[worker].PgConn().CopyFrom(b.ctx, bytes.NewReader(copies[n]), "COPY events ("+columns+") FROM STDIN (NULL '')")
			return err
		})
	}))
	must(conns[0].Exec(b.ctx, "VACUUM ANALYZE events"))
	must(conns[0].Exec(b.ctx, "CHECKPOINT"))
	var size int64
	check(conns[0].QueryRow(b.ctx, "SELECT pg_total_relation_size('events')").Scan(&size))
	b.results.add(postgresName+diskSize, float64(size)/float64(w.Events))
	b.measurePostgresReads(conns[0], w)

	events, best := w.Batch(0), 0.0
	insert := "INSERT INTO events (" + columns + ") VALUES ($1::text::timestamptz, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12::text::inet, $13, $14::text::jsonb, " +
		"nullif($15, '')::jsonb, nullif($16, '')::jsonb)"
	for _, count := range []int{4, 16, 64, 128} {
		must(conns[0].Exec(b.ctx, table))
		for len(conns) < count {
			conns = append(conns, connect())
		}
		rate, _ := perSecond(count, b.window/2, func(worker, n int) error {
			var args []any
			for _, cell := range cells(&events[n%len(events)]) {
				args = append(args, cell)
			}
			_, err := conns[worker].Exec(b.ctx, insert, args...)
			return err
		})
		say("PostgreSQL with %d connections: %.0f commits a second", count, rate)
		best = max(best, rate)
	}
	b.results.add(postgresName+singleRate, best)
}

func (b *bench) measurePostgresReads(conn *pgx.Conn, w workload.Workload) {
	// Each statement is planned for its own values, which is what serves PostgreSQL best here.
	rows := func(query string, args ...any) (count int) {
		result := must(conn.Query(b.ctx, query, append([]any{pgx.QueryExecModeSimpleProtocol}, args...)...))
		for result.Next() {
			count++
		}
		check(result.Err())
		return count
	}
	from, to := period()
	for _, c := range countReads {
		b.timeRead(postgresName+c.name, w, func(question) int {
			return rows("SELECT "+c.postgres+", count(*) FROM events WHERE tenant = 'default' AND ts >= $1 AND ts < $2::date + 1 GROUP BY 1 ORDER BY 2 DESC LIMIT 100", from, to)
		})
	}
	b.timePages(postgresName, w, func(p pageRead, value string) int {
		return rows("SELECT * FROM events WHERE tenant = 'default' AND " + fmt.Sprintf(p.postgres, value) + " ORDER BY ts DESC LIMIT " + strconv.Itoa(pageSize))
	})
}
