package store

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// A Column is one of a table in a backup.
type Column struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

// A kind is how the values of some types are read, encoded, and given back to the driver.
type kind struct {
	// format is the SQL for a value as a String or, if there is a fromNumber, as a UInt64.
	format     string
	fromNumber func(uint64) any
}

func (c Column) kind() kind {
	const number = "toUInt64(%s)"
	switch base, _, _ := strings.Cut(c.Type, "("); base {
	case "FixedString":
		return kind{format: "unhex(hex(%s))"} // a cast would drop its last zeros
	case "Bool":
		return kind{number, func(n uint64) any { return n != 0 }}
	case "UInt8":
		return kind{number, func(n uint64) any { return uint8(n) }}
	case "UInt16":
		return kind{number, func(n uint64) any { return uint16(n) }}
	case "UInt32":
		return kind{number, func(n uint64) any { return uint32(n) }}
	case "UInt64":
		return kind{number, func(n uint64) any { return n }}
	case "Int64":
		return kind{number, func(n uint64) any { return int64(n) }}
	case "DateTime":
		return kind{number, func(n uint64) any { return time.Unix(int64(n), 0) }}
	case "DateTime64":
		return kind{"toUInt64(toUnixTimestamp64Nano(%s))", func(n uint64) any { return time.Unix(0, int64(n)) }}
	}
	return kind{format: "CAST(%s, 'String')"}
}

// A Snapshot is every table as it was at about one moment. ClickHouse keeps a query's parts until it has been read.
type Snapshot struct{ scans []*scan }

type scan struct {
	visit
	table   string
	columns []Column // the tenant first
	rows    driver.Rows
}

// Snapshot begins a query for each table and shard. The caller must close the result.
func (db *DB) Snapshot(ctx context.Context) (*Snapshot, error) {
	s := &Snapshot{}
	for _, shard := range db.shards() {
		for _, table := range Tables {
			if table.reach == "" {
				continue
			}
			if err := s.begin(ctx, shard, table); err != nil {
				s.Close()
				return nil, fmt.Errorf("reading the table %s: %w", table.Name, err)
			}
		}
	}
	return s, nil
}

func (s *Snapshot) begin(ctx context.Context, shard *DB, table Table) (err error) {
	sc := &scan{table: table.Name}
	var c Column
	selected := []string{"toUInt64(" + table.reach + ")"}
	if err := shard.Each(ctx, "SELECT name, type FROM system.columns WHERE database = currentDatabase() AND table = '"+table.Name+"' ORDER BY name != 'tenant_id', position",
		nil, []any{&c.Name, &c.Type}, func() error {
			sc.columns, selected = append(sc.columns, c), append(selected, fmt.Sprintf(c.kind().format, "`"+c.Name+"`"))
			return nil
		}); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	if sc.visit, err = shard.visit(ctx); err != nil {
		cancel()
		return err
	}
	leave := sc.leave
	sc.leave = func(err error, _ bool) error {
		defer cancel()
		return leave(conceal(err), false)
	}
	query := "SELECT " + strings.Join(selected, ", ") + " FROM " + table.Name + " SETTINGS max_threads = 1, max_block_size = 256, max_execution_time = 0, send_timeout = 604800"
	if sc.rows, err = sc.read.Query(sc.ctx, query); err != nil {
		return sc.leave(err, false)
	}
	s.scans = append(s.scans, sc)
	return nil
}

// Close ends the queries.
func (s *Snapshot) Close() {
	for _, sc := range s.scans {
		_ = sc.leave(nil, false)
		_ = sc.rows.Close()
	}
}

// Read encodes the rows that depend on no record beyond their tenant's size, and gives them to emit some at a time.
func (s *Snapshot) Read(size func(tenant string) uint64, emit func(table string, columns []Column, rows []byte) error) error {
	for _, sc := range s.scans {
		if err := sc.encode(size, emit); err != nil {
			return fmt.Errorf("table %s: %w", sc.table, err)
		}
	}
	return nil
}

func (sc *scan) encode(size func(tenant string) uint64, emit func(string, []Column, []byte) error) error {
	const atATime = 16 << 20
	var reach uint64
	into := []any{&reach}
	for _, c := range sc.columns {
		if c.kind().fromNumber != nil {
			into = append(into, new(uint64))
		} else {
			into = append(into, new(string))
		}
	}
	var data []byte
	for sc.rows.Next() {
		if err := sc.rows.Scan(into...); err != nil {
			return sc.leave(err, false)
		}
		if reach > size(*into[1].(*string)) {
			continue
		}
		for _, value := range into[1:] {
			switch value := value.(type) {
			case *uint64:
				data = varint.AppendUints(data, *value)
			case *string:
				data = varint.AppendString(data, *value)
			}
		}
		if len(data) >= atATime {
			if err := emit(sc.table, sc.columns, data); err != nil {
				return err
			}
			data = data[:0]
		}
	}
	if err := sc.leave(cmp.Or(sc.rows.Err(), sc.ctx.Err()), false); err != nil || len(data) == 0 {
		return err
	}
	return emit(sc.table, sc.columns, data)
}

// Load stores rows that [Snapshot.Read] has encoded.
func (db *DB) Load(ctx context.Context, table string, columns []Column, data []byte) error {
	var names []string
	var kinds []kind
	for _, c := range columns {
		names, kinds = append(names, c.Name), append(kinds, c.kind())
	}
	var rows [][]any
	r := varint.NewReader(varint.View(data))
	for r.More() {
		row := make([]any, len(kinds))
		for i, k := range kinds {
			if k.fromNumber != nil {
				row[i] = k.fromNumber(r.Uint())
			} else {
				row[i] = r.String()
			}
		}
		rows = append(rows, row)
	}
	if err := r.Err(); err != nil {
		return err
	}
	return db.Insert(ctx, "INSERT INTO "+table+" ("+strings.Join(names, ", ")+")", rows)
}

// LastExpungings returns, by tenant, the sequence of the last event that reports one.
func (db *DB) LastExpungings(ctx context.Context) (map[string]uint64, error) {
	var tenant string
	var by uint64
	last := map[string]uint64{}
	return last, db.Each(ctx, "SELECT tenant_id, max("+expungedBy+") FROM expunged GROUP BY tenant_id", nil, []any{&tenant, &by}, func() error {
		last[tenant] = by
		return nil
	})
}
