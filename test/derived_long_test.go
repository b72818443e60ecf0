//go:build long

package test

import (
	"testing"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAFalseIndexFailsVerificationAndIsRebuilt(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Tuning.IndexGroups, cfg.Tuning.IndexTokens = 32, 100_000 })
	admin, sql := site.Admin, site.SQL()
	admin.Write(numbered(300, `{"action":"a","actor_id":"u#","request_id":"r#"}`)...)
	keyed := admin.Write(numbered(20, `{"action":"b","actor_id":"mallory","actor_email":"m@example.com","actor_name":"Mal Lory","message":"took the money","idempotency_key":"#"}`)...)
	for _, attack := range []struct{ table, index, piece, replacement, q string }{
		{"events", "id_tokens", "created_by, actor_id", "created_by, replaceOne(actor_id, 'mallory', '')", "actor_id:mallory"},
		{"events", "words", "severity, message", "severity, replaceOne(message, 'money', '')", "money"},
		{"events", "untimed", "'evt_0000000000'", "'evt_never'", "id:" + keyed[0]},
		{"vault", "by_word", "lower(folded)", "replaceOne(folded, 'lory', '')", "lory"},
		{"vault", "by_address", "'[a-z0-9]*@[a-z0-9]*'", "'nothing'", "actor_email:m@example.com"},
	} {
		t.Run(attack.index, func(t *testing.T) {
			before := admin.Count(attack.q)
			falsify(t, sql, attack.table, "INDEX "+attack.index, attack.piece, attack.replacement)
			check.Equal(t, "found before and under the false index", []bool{before > 0, admin.Count(attack.q) > 0}, []bool{true, false})
			repaired(t, admin, "the index "+attack.index+" of the table "+attack.table+" does not agree")
			check.Equal(t, "found afterwards", admin.Count(attack.q), before)
		})
	}
}
