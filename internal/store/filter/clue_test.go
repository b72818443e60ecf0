package filter

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/event"
)

func TestOneLookAtManyRecordsRulesOutNoneThatALookAtEachWouldKeep(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	values := []string{"Meteor", "meteorite", "METE", "a@b-c`d", "x[y]z_w", `m\u0065teor`, "météor", "ＭＥＴＥＯＲ", "id:0123456789abcdef01234567", "1234", "ab", ""}
	forms := []string{"%s", `message:"%s"`, `resource_id:"%s"`, `resource_id:="%s"`, "resource_id:*%s*", `-resource_id:"%s"`, `metadata."%s":*`, `metadata.k:"%s"`, `metadata."%s":>1`, `actor_name:"%s"`}
	ruledOut := 0
	var spread Spread
	for range 3000 {
		records := make([]event.Event, 2*leastForPieces)
		for i := range records {
			text := fmt.Sprint("other", i)
			if r.IntN(len(records)) == 0 {
				text = values[r.IntN(len(values))]
			}
			records[i] = event.Event{Message: text, ResourceID: text, ActorName: text, Metadata: `{"` + text + `":2,"k":"` + text + `"}`}
		}
		q := fmt.Sprintf(forms[r.IntN(len(forms))], values[r.IntN(len(values))])
		n, err := Parse(q, time.UTC)
		if err != nil {
			continue
		}
		screen := NewScreen(n)
		if spread.Reset(records); screen.MayMatchAny(&spread) {
			continue
		}
		ruledOut++
		for i := range records {
			if screen.MayMatch(&spread, i) {
				t.Fatalf("%s: %q was ruled out with the others", q, records[i].Message)
			}
		}
	}
	if ruledOut < 500 {
		t.Errorf("only %d spreads were ruled out", ruledOut)
	}
}

func TestOnlyAnEscapeThatCouldSpellAKeyKeepsAPathFromBeingRuledOut(t *testing.T) {
	for _, c := range []struct {
		q, metadata string
		mayMatch    bool
	}{
		{"metadata.rows:7", `{"k":"a\"b\n"}`, false}, {"metadata.rows:7", `{"r\u006fws":7}`, true}, {"metadata.a/b:*", `{"a\/b":7}`, true},
		{`metadata.a\b:*`, `{"a\\b":7}`, true}, {"metadata.\"a\tb\":*", `{"a\tb":7}`, true},
	} {
		n, err := Parse(c.q, time.UTC)
		var spread Spread
		spread.Reset([]event.Event{{Metadata: c.metadata}})
		if err != nil || NewScreen(n).MayMatch(&spread, 0) != c.mayMatch {
			t.Errorf("%s in %s: want %v; %v", c.q, c.metadata, c.mayMatch, err)
		}
	}
}
