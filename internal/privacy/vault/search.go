package vault

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// maxListed is the most people that a search lists. For more, the query of the events asks the vault itself.
const maxListed = 2000

// Search returns the filter for the events that mention any of some people in a target.
func (v *Vault) Search(ctx context.Context, target filter.Target, people filter.People) (filter.Mentions, error) {
	var p store.Params
	var e entry
	var folded string
	found, rows, mac := map[string]bool{}, 0, v.newMAC()
	query := fmt.Sprint("SELECT ", columns, ", folded FROM vault WHERE ", store.PeopleSQL(&p, people), " LIMIT ", maxListed+1)
	err := v.db.Read(ctx, query, p, append(e.destinations(), &folded), func() error {
		rows++
		if mac.authentic(&e) && folded == fold.Text(e.value) {
			found[e.pseudonym] = true
		}
		return nil
	})
	if rows > maxListed {
		return filter.Mentions{Target: target, Crowd: &people}, err
	}
	return filter.Mentions{Target: target, Pseudonyms: slices.Sorted(maps.Keys(found))}, err
}
