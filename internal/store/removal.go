package store

import (
	"context"
	"errors"
	"maps"
	"regexp"
	"slices"
)

// A Part is a part of the events that has expired rows.
type Part struct {
	Partition string
	// Through has the boundary of each tenant that has such rows in it.
	Through map[string]int64

	name  string
	shard *DB
	// mixed says that it has other rows too.
	mixed bool
}

// ExpiredParts looks through some partitions for rows up to their tenants' boundaries.
func (db *DB) ExpiredParts(ctx context.Context, partitions []string, boundaries map[string]uint64) (found []Part, err error) {
	var p Params
	query := "SELECT _partition_id, _part, tenant_id, min(sequence_id), max(sequence_id) FROM events WHERE _partition_id IN " + p.Texts(partitions) + " GROUP BY ALL"
	for _, shard := range db.shards() {
		var partition, name, tenant string
		var first, last uint64
		parts := map[string]*Part{}
		if err := shard.Each(ctx, query, p, []any{&partition, &name, &tenant, &first, &last}, func() error {
			if parts[name] == nil {
				parts[name] = &Part{Partition: partition, Through: map[string]int64{}, name: name, shard: shard}
			}
			part, boundary := parts[name], boundaries[tenant]
			if boundary > 0 && first <= boundary {
				part.Through[tenant] = int64(boundary)
			}
			part.mixed = part.mixed || boundary == 0 || last > boundary
			return nil
		}); err != nil {
			return nil, err
		}
		for _, part := range parts {
			if len(part.Through) > 0 {
				found = append(found, *part)
			}
		}
	}
	return found, nil
}

var partName = regexp.MustCompile(`^[\w-]+$`)

// RemoveExpired drops the parts that have nothing else, and rewrites the others in one mutation. It never
// drops a partition, because that would take along a row which has been stored since the parts were looked at.
func (db *DB) RemoveExpired(ctx context.Context, parts []Part) error {
	partitions, through := map[string]bool{}, map[string]int64{}
	for _, part := range parts {
		// A part that has been merged meanwhile cannot be dropped. Any other cause fails the mutation too.
		if part.mixed || part.drop(ctx) != nil {
			partitions[part.Partition] = true
			maps.Copy(through, part.Through)
		}
	}
	if len(through) == 0 {
		return nil
	}
	var p Params
	return db.Mutate(ctx, "events", "DELETE WHERE _partition_id IN "+p.Texts(slices.Collect(maps.Keys(partitions)))+" AND "+upTo(&p, through), p)
}

func (part Part) drop(ctx context.Context) error {
	if !partName.MatchString(part.name) {
		return errors.New("a part has an unusual name")
	}
	return part.shard.Exec(ctx, "ALTER TABLE events DROP PART '"+part.name+"' SETTINGS alter_sync = 1, max_partition_size_to_drop = 0", nil)
}
