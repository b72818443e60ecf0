package store

import (
	"testing"

	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestTheIndexIsNotAskedForWhatItLacks(t *testing.T) {
	c := compiler{p: &Params{}}
	check.Equal(t, "a blank id", c.mayHaveID(" \t"), "")
	check.Equal(t, "a blank id among others", c.mayHaveAnyID([]string{"u1", " "}), "")
	check.Equal(t, "a start that spans two pieces", c.mayHaveIDLike(filter.Pattern{"a bc", ""}), "")
	check.Equal(t, "a start within one piece helps", c.mayHaveIDLike(filter.Pattern{"abc d", ""}) != "", true)
}

func TestNobodyAddsNoOrToAFilter(t *testing.T) {
	present := filter.Present{Target: filter.Field("ip")}
	check.Equal(t, "the SQL", compiler{p: &Params{}}.node(filter.Or{present, filter.Mentions{}, filter.Or{}}), "(notEmpty(ip))")
}
