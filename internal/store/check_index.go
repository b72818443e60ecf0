package store

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strings"
)

// A TextIndex is one that a check can hold against a scan.
type TextIndex struct {
	Table, Name, Expression string
	// Tokens is the SQL for the array of a row's tokens, in which the expression is called indexed.
	Tokens string
	// Groups is how many the check needs at most: a few times the tokens of a row.
	Groups int
	// Exact says that no other condition follows the index, so that a token too many matters as well.
	Exact bool
	// Sample, if set, is the most tokens that a check asks for.
	Sample int
}

// MaxGroups is the bits of the mask that a check computes for each row.
const MaxGroups = 64

var eventIndexes = []TextIndex{
	{"events", "id_tokens", idTokensSQL, "tokens(arrayStringConcat(indexed, ' '))", MaxGroups, false, 0},
	{"events", "words", textSQL, "tokens(indexed)", MaxGroups, true, 0},
	{"events", "untimed", untimedSQL, "[indexed]", MaxGroups, false, 0},
}

// ClickHouse takes a list for a constant only if it has under a megabyte.
const maxGroupTokens = 8000

// checking ends a query of a check, which is slow rather than large.
const checking = " SETTINGS max_threads = 1, max_block_size = 1024, max_execution_time = 0, use_query_condition_cache = 0, max_memory_usage = 1073741824, " +
	"max_bytes_before_external_group_by = 268435456, max_ast_elements = 1000000, max_expanded_ast_elements = 1000000"

// CheckEventIndexes is [DB.CheckIndex] for some of a tenant's records.
func (db *DB) CheckEventIndexes(ctx context.Context, tenant string, first, last uint64, leftOut []int64, groups, tokens int) (flaws []Flaw, err error) {
	for _, index := range eventIndexes {
		index.Groups, index.Sample = min(index.Groups, groups), tokens
		found, err := db.CheckIndex(ctx, tenant, index, func(p *Params) string {
			where := p.Tenant(tenant) + " AND sequence_id BETWEEN " + p.Uint(first) + " AND " + p.Uint(last)
			if len(leftOut) > 0 {
				where += " AND sequence_id NOT IN " + p.ints(leftOut)
			}
			return where
		})
		if err != nil {
			return nil, err
		}
		flaws = append(flaws, found...)
	}
	return flaws, nil
}

// CheckIndex holds each server's index against a scan of some of a tenant's rows.
//
// Asking for each token by itself would take a query for each. So the tokens are dealt into groups, anew each time,
// and one query asks of every row and every group whether the index and the row's own columns agree.
func (db *DB) CheckIndex(ctx context.Context, tenant string, index TextIndex, where func(*Params) string) (flaws []Flaw, err error) {
	for _, holder := range db.LiveHolders(tenant) {
		tokens, err := holder.tokens(ctx, index, where)
		if err != nil {
			return nil, fmt.Errorf("scanning for the index %s: %w", index.Name, err)
		}
		partitions, err := holder.disagreeing(ctx, index, where, deal(tokens, index.Groups))
		if err != nil {
			return nil, fmt.Errorf("asking the index %s: %w", index.Name, err)
		}
		if len(partitions) > 0 {
			flaws = append(flaws, Flaw{Detail: "the index " + index.Name + " of the table " + index.Table + " does not agree with the rows, so searches miss some or find others",
				Repair: holder.rebuilding(index.Table, "INDEX "+index.Name, partitions)})
		}
	}
	return flaws, nil
}

// rebuilding returns the repair of an index or a projection in some partitions.
func (h Holder) rebuilding(table, element string, partitions []string) func(context.Context) error {
	var changes []string
	for _, partition := range partitions {
		if partName.MatchString(partition) {
			place := element + " IN PARTITION ID '" + partition + "'"
			changes = append(changes, "CLEAR "+place, "MATERIALIZE "+place)
		}
	}
	return func(ctx context.Context) error { return h.alter(ctx, table, changes...) }
}

// tokens returns the commonest first. It leaves out very long ones, and beyond a limit it takes a sample of the rarest.
func (h Holder) tokens(ctx context.Context, index TextIndex, where func(*Params) string) (tokens []token, err error) {
	var p Params
	var t token
	query := "WITH " + index.Expression + " AS indexed SELECT arrayJoin(arrayDistinct(" + index.Tokens + ")) AS token, count() AS rows FROM " + index.Table +
		" WHERE " + where(&p) + " AND length(token) BETWEEN 1 AND 80 GROUP BY token ORDER BY rows DESC, rand() LIMIT " + p.Uint(uint64(min(cmp.Or(index.Sample, math.MaxInt), index.Groups*maxGroupTokens))) + checking
	err = h.Each(ctx, query, p, []any{&t.text, &t.rows}, func() error {
		tokens = append(tokens, t)
		return nil
	})
	return tokens, err
}

// disagreeing returns the partitions in which the index is wrong about a row and a group.
func (h Holder) disagreeing(ctx context.Context, index TextIndex, where func(*Params) string, groups [][]string) (partitions []string, err error) {
	if len(groups) == 0 {
		return nil, nil
	}
	var p Params
	var lists, bits, wrong []string
	for i, group := range groups {
		list := "splitByChar('\\n', " + p.bytes([]byte(strings.Join(group, "\n"))) + ")"
		inIndex, inRow := "hasAnyTokens(indexed, "+list+")", fmt.Sprint("bitTest(mask, ", i, ")")
		lists, bits = append(lists, list), append(bits, fmt.Sprintf("arrayWithConstant(%d, toUInt64(%d))", len(group), uint64(1)<<i))
		if wrong = append(wrong, inRow+" AND NOT "+inIndex); index.Exact {
			wrong = append(wrong, inIndex+" AND NOT "+inRow)
		}
	}
	// ClickHouse copies the mask for each group. As subqueries, its lists are not copied along.
	known, theirBits := "(SELECT arrayConcat("+strings.Join(lists, ", ")+"))", "(SELECT arrayConcat("+strings.Join(bits, ", ")+"))"
	mask := "arrayReduce('groupBitOr', arrayMap(token -> transform(token, known, their_bits, toUInt64(0)), " + index.Tokens + "))"
	query := "WITH " + known + " AS known, " + theirBits + " AS their_bits, " + index.Expression + " AS indexed, " + mask + " AS mask SELECT groupUniqArray(_partition_id) FROM " + index.Table +
		" WHERE " + where(&p) + " AND (" + strings.Join(wrong, " OR ") + ")" + checking
	err = h.Each(ctx, query, p, []any{&partitions}, nil)
	return partitions, err
}
