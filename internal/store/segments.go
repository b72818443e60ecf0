package store

import "context"

// A Segment is a run of a tenant's records in one archive object.
type Segment struct {
	First, Last uint64
	Ref         string
}

// AddSegment notes where records have been archived.
func (db *DB) AddSegment(ctx context.Context, tenant string, s Segment) error {
	return db.Insert(ctx, "INSERT INTO segments (tenant_id, first, last, ref)", [][]any{{tenant, s.First, s.Last, s.Ref}})
}

// Segments lists, in order, the segments that hold any record from first to last.
func (db *DB) Segments(ctx context.Context, tenant string, first, last uint64) (segments []Segment, err error) {
	var p Params
	var s Segment
	query := "SELECT first, last, ref FROM segments FINAL WHERE tenant_id = " + p.Text(tenant) +
		" AND first <= " + p.Uint(last) + " AND last >= " + p.Uint(first) + " ORDER BY first"
	err = db.Read(ctx, query, p, []any{&s.First, &s.Last, &s.Ref}, func() error {
		segments = append(segments, s)
		return nil
	})
	return segments, err
}
