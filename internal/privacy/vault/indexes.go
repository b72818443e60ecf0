package vault

import (
	"context"
	"fmt"

	"github.com/annal-audit/annal/internal/store"
)

var indexes = []store.TextIndex{
	{Table: "vault", Name: "by_pseudonym", Expression: "pseudonym", Tokens: "[indexed]", Groups: 1},
	{Table: "vault", Name: "by_address", Expression: keysSQL, Tokens: "indexed", Groups: 4},
	{Table: "vault", Name: "by_word", Expression: "lower(folded)", Tokens: "tokens(indexed)", Groups: 16},
}

// CheckIndexes holds the vault's indexes against a scan of the tenant's entries, some thousands at a time.
func (in *Inspection) CheckIndexes(ctx context.Context, groups int) (flaws []store.Flaw, err error) {
	const atATime, starts = 50_000, 1 << 16
	ranges := min((in.rows+atATime-1)/atATime, starts)
	for _, index := range indexes {
		index.Groups = min(index.Groups, groups)
		for n := range ranges {
			found, err := in.db.CheckIndex(ctx, in.tenant, index, func(p *store.Params) string {
				return p.Tenant(in.tenant) + " AND lookup >= " + p.Text(fmt.Sprintf("%04x", n*starts/ranges)) +
					" AND lookup < " + p.Text(fmt.Sprintf("%04xg", (n+1)*starts/ranges-1))
			})
			if err != nil {
				return nil, err
			}
			if flaws = append(flaws, found...); len(found) > 0 {
				break
			}
		}
	}
	return flaws, nil
}
