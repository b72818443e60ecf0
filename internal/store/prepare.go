package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

// ErrNoServer reports that a server gave no answer at all.
var ErrNoServer = errors.New("cannot use ClickHouse")

// dial returns a new connection to an address, outside any database.
func (s *server) dial(addresses ...string) (driver.Conn, error) {
	options := s.options
	options.Addr, options.Auth.Database = addresses, ""
	return clickhouse.Open(&options)
}

// prepare checks the server's version and the user's grants, and creates the database if need be.
func (s *server) prepare(ctx context.Context, inCluster bool) error {
	conn, err := s.dial(s.options.Addr...)
	if err != nil {
		return err
	}
	defer conn.Close()
	server, err := conn.ServerVersion()
	if _, isRefusal := errors.AsType[*clickhouse.Exception](err); isRefusal {
		return fmt.Errorf("ClickHouse at %s refuses the login (%w); check --clickhouse", s.address(), err)
	} else if err != nil {
		return fmt.Errorf("%w at %s (%w); check --clickhouse", ErrNoServer, s.address(), err)
	}
	if err := checkVersion(server.Version.Major, server.Version.Minor); err != nil {
		return err
	}
	if err := s.checkGrants(ctx, conn, inCluster); err != nil {
		return err
	}
	var exists uint8
	name := s.options.Auth.Database
	if err = conn.QueryRow(ctx, "EXISTS DATABASE "+name).Scan(&exists); err == nil && exists == 0 {
		err = conn.Exec(ctx, "CREATE DATABASE IF NOT EXISTS "+name)
	}
	if err != nil {
		return fmt.Errorf("creating the ClickHouse database %s: %w", name, err)
	}
	return nil
}

func checkVersion(major, minor uint64) error {
	if major < 26 || major == 26 && minor < 2 {
		return fmt.Errorf("this ClickHouse is version %d.%d, and Annal needs the text index of 26.2 or later; "+
			"upgrade it, or leave out --clickhouse to use the embedded one", major, minor)
	}
	return nil
}

// grants lists what Annal needs on a server. docs/deployment.md has the same.
func grants(database string, inCluster bool) []string {
	needed := []string{"SELECT, INSERT, ALTER, CREATE TABLE, CREATE VIEW, DROP TABLE, DROP VIEW, TRUNCATE ON " + database + ".*",
		"TABLE ENGINE ON MergeTree, TABLE ENGINE ON ReplacingMergeTree", "SELECT ON system.processes", "SELECT ON system.parts"}
	if inCluster {
		needed = append(needed, "SYSTEM SYNC REPLICA ON "+database+".*", "SYSTEM DROP REPLICA, REMOTE ON *.*",
			"TABLE ENGINE ON ReplicatedMergeTree, TABLE ENGINE ON ReplicatedReplacingMergeTree, TABLE ENGINE ON Distributed",
			"SELECT ON system.clusters", "SELECT ON system.replicas", "SELECT ON system.mutations")
	}
	return needed
}

func (s *server) checkGrants(ctx context.Context, conn driver.Conn, inCluster bool) error {
	var missing []string
	for _, grant := range grants(s.options.Auth.Database, inCluster) {
		var has uint8
		if err := conn.QueryRow(ctx, "CHECK GRANT "+grant).Scan(&has); err != nil {
			return fmt.Errorf("checking the grants at %s: %w", s.address(), err)
		} else if has == 0 {
			missing = append(missing, "GRANT "+grant+" TO "+cmp.Or(s.options.Auth.Username, "default")+";")
		}
	}
	var readOnly uint8
	if err := conn.QueryRow(ctx, "SELECT toUInt8(getSetting('readonly') > 0 OR NOT getSetting('allow_ddl'))").Scan(&readOnly); err != nil {
		return fmt.Errorf("checking the user's profile at %s: %w", s.address(), err)
	} else if readOnly > 0 {
		return fmt.Errorf("the ClickHouse user at %s is read-only; give it a profile with readonly = 0 and allow_ddl = 1", s.address())
	}
	if len(missing) > 0 {
		return fmt.Errorf("the ClickHouse user at %s lacks grants that Annal needs; have an administrator run:\n%s", s.address(), strings.Join(missing, "\n"))
	}
	return nil
}

// checkSteady refuses an address that leads to changing servers. A sink could not see its predecessor's open insert there.
func (s *server) checkSteady(ctx context.Context) error {
	const tries, cure = 12, "name one server, or give --clickhouse-cluster so that Annal talks to each itself"
	var first string
	for try := range max(tries, len(s.options.Addr)) {
		identity, engine, err := s.identify(ctx, s.options.Addr[try%len(s.options.Addr)])
		switch {
		case err != nil: // another of the addresses answers
		case strings.HasPrefix(engine, "Shared"):
			return fmt.Errorf("the database %s has the engine %s, whose inserts any node can take; Annal needs a server of its own, or a cluster of Replicated tables", s.options.Auth.Database, engine)
		case identity != cmp.Or(first, identity):
			return fmt.Errorf("%s leads to changing ClickHouse servers, as a load balancer does, so records could be stored twice; %s", strings.Join(s.options.Addr, ","), cure)
		default:
			first = identity
		}
	}
	return nil
}

func (s *server) identify(ctx context.Context, address string) (identity, engine string, err error) {
	conn, err := s.dial(address)
	if err != nil {
		return "", "", err
	}
	defer conn.Close()
	var p Params
	query := "SELECT hostName() || toString(any(uuid)), any(engine) FROM system.databases WHERE name = " + p.Text(s.options.Auth.Database)
	err = each(ctx, conn, query, p, []any{&identity, &engine}, nil)
	return identity, engine, err
}
