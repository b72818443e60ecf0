package store

import (
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestATokenOfEveryRowHidesNoOther(t *testing.T) {
	tokens := []token{{"all", 1000}, {"b", 300}, {"c", 200}, {"d", 100}, {"r", 2}, {"s", 1}, {"t", 1}}
	check.Equal(t, "four groups", deal(tokens, 4), [][]string{{"all"}, {"b", "c", "d"}, {"r"}, {"s", "t"}})
	check.Equal(t, "one group", len(deal(tokens, 1)[0]), len(tokens))
	check.Equal(t, "more groups than tokens", len(deal(tokens, MaxGroups)), len(tokens))
	check.Equal(t, "no tokens", len(deal(nil, 4)), 0)
}
