package store

import (
	"context"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	// maxActorID is the longest id that is joined with an address.
	maxActorID = "256"
	// maxIndexedActors is how many ids the index still narrows a read for.
	maxIndexedActors = 200
)

// hexed is how ids travel in a list that has to be a constant.
func hexed(p *Params, ids []string) string {
	encoded := make([]string, len(ids))
	for i, id := range ids {
		encoded[i] = strings.ToUpper(hex.EncodeToString([]byte(id)))
	}
	return p.Texts(encoded)
}

// actor is the value of [filter.Actor].
func (c compiler) actor() string {
	byID := "actor_id"
	if len(c.owners) > 0 {
		ids := slices.Sorted(maps.Keys(c.owners))
		addresses := make([]string, len(ids))
		for i, id := range ids {
			addresses[i] = c.owners[id]
		}
		byID = "transform(hex(actor_id), " + hexed(c.p, ids) + ", " + c.p.Texts(addresses) + ", actor_id)"
	}
	return "multiIf(notEmpty(actor_email), actor_email, notEmpty(actor_id), " + byID + ", actor_name)"
}

// ActorIDs returns the commonest ids of the selected events' actors.
func (db *DB) ActorIDs(ctx context.Context, s Selection, limit int) (ids []string, err error) {
	var p Params
	var id string
	query := "SELECT actor_id" + s.from(&p) + " AND length(actor_id) BETWEEN 1 AND " + maxActorID + " GROUP BY actor_id ORDER BY count() DESC, actor_id LIMIT " + p.Int(int64(limit))
	err = db.Read(ctx, query, p, []any{&id}, func() error {
		ids = append(ids, id)
		return nil
	})
	return ids, err
}

// Owners returns the sealed address that goes with each of some ids in the selected events. An id that has been
// used with several addresses, such as a shared role, is nobody's.
func (db *DB) Owners(ctx context.Context, s Selection, ids []string) (map[string]string, error) {
	owners := map[string]string{}
	if len(ids) == 0 {
		return owners, nil
	}
	var p Params
	var id, address string
	query := "SELECT actor_id, min(actor_email) AS address" + s.from(&p) + " AND notEmpty(actor_email) AND " + compiler{p: &p}.actorIDs(filter.ActorIDs(ids)) +
		" GROUP BY actor_id HAVING address = max(actor_email)"
	err := db.Read(ctx, query, p, []any{&id, &address}, func() error {
		if pseudonym.Is(address) {
			owners[id] = address
		}
		return nil
	})
	return owners, err
}

func (c compiler) actorIDs(ids filter.ActorIDs) string {
	if len(ids) == 0 {
		return "false"
	}
	// Decoding the list is cheaper than encoding every row.
	sql := "(actor_id IN (SELECT unhex(arrayJoin(" + hexed(c.p, ids) + "))))"
	if len(ids) > maxIndexedActors {
		return sql
	}
	return c.narrowed(sql, filter.Field("actor_id").Field, func() string { return c.mayHaveAnyID(ids) })
}
