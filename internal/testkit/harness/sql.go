package harness

import (
	"context"
	"crypto/rand"
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// Database returns the DSN of a new database: on the shared engine, or where ANNAL_TEST_CLICKHOUSE says.
func Database(t testing.TB) string {
	dsn, drop := newDatabase()
	t.Cleanup(drop)
	return dsn
}

func newDatabase() (dsn string, drop func()) {
	name := "test_" + strings.ToLower(rand.Text()[:10])
	address, _ := url.Parse(shared.dsn) // the store has read it
	address.Path = name
	return address.String(), func() {
		for _, holder := range shared.admin.Holders() {
			_ = errors.Join(holder.Define(context.Background(), "DROP DATABASE IF EXISTS "+name+" SYNC"), holder.Define(context.Background(), "DROP DATABASE IF EXISTS "+name+"_shard SYNC"))
		}
	}
}

// Cluster is the cluster that a DSN from [Database] is on, which ANNAL_TEST_CLUSTER names. For any other it is empty.
func Cluster(dsn string) string {
	if !strings.Contains(dsn, "/test_") {
		return ""
	}
	return shared.cluster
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
