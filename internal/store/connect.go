package store

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"os"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

const (
	// queryTime and queryMemory limit each read. An export has only the second limit.
	queryTime   = 60 * time.Second
	queryMemory = 1 << 30
	// maxConnections, in each pool, is more than the gates of the API and the background jobs let through.
	maxConnections = 160
)

// A server has a pool for readers and one for the pipeline, so that slow exports cannot stop ingest.
type server struct {
	options     clickhouse.Options
	write, read driver.Conn
	// In a cluster, it has its place from 1, the number of its shard's replicas, and a health.
	shard, replica, copies int
	health
}

func majority(copies int) int { return copies/2 + 1 }

func newServer(options clickhouse.Options, copies int) (s *server, err error) {
	s = &server{options: options, copies: copies}
	writing := clickhouse.Settings{
		"async_insert": 0, "insert_deduplicate": 0, "max_partitions_per_insert_block": 0,
		// The server builds dictionaries faster than the driver does.
		"low_cardinality_allow_in_native_format": 0,
	}
	if copies > 1 {
		writing["insert_quorum"], writing["insert_quorum_timeout"] = majority(copies), 30_000
	}
	if s.write, err = pool(options, writing); err != nil {
		return nil, err
	}
	s.read, err = pool(options, clickhouse.Settings{
		"max_execution_time": int(queryTime.Seconds()), "max_memory_usage": queryMemory,
		"max_bytes_before_external_sort": queryMemory / 4, "max_bytes_before_external_group_by": queryMemory / 4,
		// This takes the place of every other early filter, so that all columns are read for all rows.
		"use_top_k_dynamic_filtering": 0,
		// Otherwise every part's columns are opened before an index has ruled it out.
		"use_skip_indexes_on_data_read": 0,
		"use_query_cache":               0, "use_query_condition_cache": 0,
	})
	return s, err
}

func pool(options clickhouse.Options, settings clickhouse.Settings) (driver.Conn, error) {
	settings["max_query_size"] = 16 << 20 // a list of tenants can be long
	// Compiling takes some 70 ms for each new shape of query, and tenants choose the shapes.
	settings["compile_expressions"], settings["compile_aggregate_expressions"], settings["compile_sort_description"] = 0, 0, 0
	// The default method fills a buffer for each token that a query asks of a text index, so a few thousand tokens take gigabytes.
	settings["local_filesystem_read_method"] = "pread"
	maps.Copy(settings, options.Settings)
	options.Settings, options.MaxOpenConns, options.MaxIdleConns = settings, maxConnections, 8
	return clickhouse.Open(&options)
}

func (s *server) address() string { return s.options.Addr[0] }

func (s *server) close() error { return errors.Join(s.write.Close(), s.read.Close()) }

func (cfg Config) addTLS(options *clickhouse.Options) error {
	if cfg.CA+cfg.Cert+cfg.Key == "" {
		return nil
	}
	options.TLS = cmp.Or(options.TLS, &tls.Config{})
	if cfg.CA != "" {
		authorities, err := os.ReadFile(cfg.CA)
		if err != nil {
			return fmt.Errorf("reading --clickhouse-ca: %w", err)
		}
		if options.TLS.RootCAs = x509.NewCertPool(); !options.TLS.RootCAs.AppendCertsFromPEM(authorities) {
			return errors.New("--clickhouse-ca holds no certificate in PEM form")
		}
	}
	if cfg.Cert+cfg.Key != "" {
		certificate, err := tls.LoadX509KeyPair(cfg.Cert, cfg.Key)
		if err != nil {
			return fmt.Errorf("reading --clickhouse-cert and --clickhouse-key: %w", err)
		}
		options.TLS.Certificates = []tls.Certificate{certificate}
	}
	return nil
}
