package reader

import (
	"context"
	"hash/maphash"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/suggest"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// knownPaths has the hashes of paths at which a grant's events have been seen to have a value,
// so that most searches which find nothing need no second query. An entry takes the place of any other in its slot.
type knownPaths [4096]atomic.Uint64

var pathSeed = maphash.MakeSeed()

// HasPath reports whether a visible event has a value at a path, or once had.
func (v *Reader) HasPath(ctx context.Context, t filter.Target) (bool, error) {
	hash := maphash.Comparable(pathSeed, v.Grant) ^ maphash.String(pathSeed, t.String())
	slot := &v.knownPaths[hash%uint64(len(v.knownPaths))]
	if slot.Load() == hash {
		return true, nil
	}
	_, found, err := v.DB.FirstTS(ctx, v.visible().And(filter.Present{Target: t}), store.Newest)
	if found {
		slot.Store(hash)
	}
	return found, err
}

// ClosePath returns the path that may have been meant, among those of the latest events, or nil. It can be
// the same one, where they have only null.
func (v *Reader) ClosePath(ctx context.Context, t filter.Target) ([]string, error) {
	having := v.visible().And(filter.Present{Target: filter.Target{Field: t.Field}})
	events, _, err := v.DB.Page(ctx, having, store.Newest, store.PageSize{Limit: 500, Bytes: 1 << 20})
	if err != nil {
		return nil, err
	}
	values := make([]string, len(events))
	for i := range events {
		values[i] = *t.Field.Of(&events[i])
	}
	return closePath(t.Path, values), nil
}

// closePath follows a path into some JSON values, and takes the closest key wherever none has the one that it names.
func closePath(path, values []string) (meant []string) {
	for _, step := range path {
		inside := map[string][]string{}
		for _, value := range values {
			for key, member := range rawjson.Members(value) {
				inside[key] = append(inside[key], member)
				if first, rest, hasDot := strings.Cut(key, "."); hasDot { // as in changes
					inside[first] = append(inside[first], "{"+rawjson.Quote(rest)+":"+member+"}")
				}
			}
			if _, err := strconv.ParseUint(step, 10, 31); err == nil {
				inside[step] = slices.AppendSeq(inside[step], rawjson.Elements(value))
			}
		}
		if len(inside[step]) == 0 {
			step = suggest.Close(step, slices.Sorted(maps.Keys(inside)))
		}
		if values, meant = inside[step], append(meant, step); step == "" || len(values) == 0 {
			return nil
		}
	}
	return meant
}
