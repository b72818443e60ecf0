package store

import (
	"context"
	"encoding/hex"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/ext"
)

// Params collects the values of one statement. Each method adds a value and
// returns the SQL that stands for it.
type Params []any

func (p *Params) add(kind, value string) string {
	name := "p" + strconv.Itoa(len(*p))
	*p = append(*p, clickhouse.Named(name, value))
	return "{" + name + ":" + kind + "}"
}

// Text adds a string.
func (p *Params) Text(value string) string { return p.add("String", value) }

// A route is no value. It names tenants, so that the statement goes to their shards.
type route []string

// Tenant adds the condition for a tenant's rows.
func (p *Params) Tenant(id string) string {
	*p = append(*p, route{id})
	return "tenant_id = " + p.Text(id)
}

// Tenants adds the condition for some tenants' rows.
func (p *Params) Tenants(ids []string) string {
	*p = append(*p, route(ids))
	return "tenant_id IN " + p.Texts(ids)
}

func (p Params) tenants() (ids []string) {
	for _, value := range p {
		if r, isRoute := value.(route); isRoute {
			ids = append(ids, r...)
		}
	}
	return ids
}

func (p Params) values() []any {
	return slices.DeleteFunc(slices.Clone(p), func(value any) bool {
		_, isRoute := value.(route)
		return isRoute
	})
}

// bytes adds a string that need not be text.
func (p *Params) bytes(value []byte) string {
	return "unhex(" + p.Text(hex.EncodeToString(value)) + ")"
}

// Int adds a number.
func (p *Params) Int(value int64) string { return p.add("Int64", strconv.FormatInt(value, 10)) }

// Uint adds a count or a sequence.
func (p *Params) Uint(value uint64) string { return p.add("UInt64", strconv.FormatUint(value, 10)) }

// Time adds a time in nanoseconds.
func (p *Params) Time(ns int64) string { return "fromUnixTimestamp64Nano(" + p.Int(ns) + ", 'UTC')" }

// ints adds an array of numbers.
func (p *Params) ints(values []int64) string {
	list := []byte{'['}
	for i, value := range values {
		if i > 0 {
			list = append(list, ',')
		}
		list = strconv.AppendInt(list, value, 10)
	}
	return p.add("Array(Int64)", string(append(list, ']')))
}

// Texts adds an array of strings. Only plain words travel in an array literal, so
// that no quoting can go wrong.
func (p *Params) Texts(values []string) string {
	if len(values) == 0 {
		return "emptyArrayString()"
	}
	if !strings.ContainsFunc(strings.Join(values, ""), func(r rune) bool { return r < '-' || r > 'z' || r == '\\' }) {
		return p.add("Array(String)", "['"+strings.Join(values, "','")+"']")
	}
	if len(values) <= 32 {
		// A text function wants a constant, which the result of a lambda is not.
		items := make([]string, len(values))
		for i, value := range values {
			items[i] = p.Text(value)
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	encoded := make([]string, len(values))
	for i, value := range values {
		encoded[i] = hex.EncodeToString([]byte(value))
	}
	return "arrayMap(h -> unhex(h), " + p.Texts(encoded) + ")"
}

// WithNumbers sends a table of numbers along with the queries of a context. ClickHouse
// takes it much more quickly than a long list in a parameter.
func WithNumbers(ctx context.Context, name string, numbers []uint32) (context.Context, error) {
	table, err := ext.NewTable(name, ext.Column("number", "UInt32"))
	for i := 0; i < len(numbers) && err == nil; i++ {
		err = table.Append(numbers[i])
	}
	return clickhouse.Context(ctx, clickhouse.WithExternalTable(table)), err
}

// ofTenants is the condition for the rows of the tenants in a map.
func ofTenants[T any](p *Params, tenants map[string]T) string {
	return p.Tenants(slices.Collect(maps.Keys(tenants)))
}

// ByTenant is the SQL for a number that each tenant has its own of, and zero for the others.
func ByTenant(p *Params, numbers map[string]int64) string {
	tenants, values := slices.Collect(maps.Keys(numbers)), make([]int64, 0, len(numbers))
	for _, tenant := range tenants {
		values = append(values, numbers[tenant])
	}
	return "transform(toString(tenant_id), " + p.Texts(append(tenants, "-")) + ", " + p.ints(append(values, 0)) + ", toInt64(0))"
}
