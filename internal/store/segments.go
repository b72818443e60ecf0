package store

import "context"

// A Segment is a run of a tenant's records in one archive object.
type Segment struct {
	Tenant      string
	First, Last uint64
	Ref         string
}

// AddSegments notes where records have been archived.
func (db *DB) AddSegments(ctx context.Context, segments ...Segment) error {
	rows := make([][]any, len(segments))
	for i, s := range segments {
		rows[i] = []any{s.Tenant, s.First, s.Last, s.Ref}
	}
	return db.Insert(ctx, "INSERT INTO segments (tenant_id, first, last, ref)", rows)
}

// Segments lists, in order, the segments that hold any record from first to last.
func (db *DB) Segments(ctx context.Context, tenant string, first, last uint64) (segments []Segment, err error) {
	var p Params
	s := Segment{Tenant: tenant}
	query := "SELECT first, last, ref FROM segments FINAL WHERE " + p.Tenant(tenant) +
		" AND first <= " + p.Uint(last) + " AND last >= " + p.Uint(first) + " ORDER BY first"
	err = db.Read(ctx, query, p, []any{&s.First, &s.Last, &s.Ref}, func() error {
		segments = append(segments, s)
		return nil
	})
	return segments, err
}

// RemoveSegments forgets those of a tenant that start at some sequences.
func (db *DB) RemoveSegments(ctx context.Context, tenant string, firsts []int64) error {
	var p Params
	return db.Mutate(ctx, "segments", "DELETE WHERE "+p.Tenant(tenant)+" AND toInt64(first) IN "+p.ints(firsts), p)
}
