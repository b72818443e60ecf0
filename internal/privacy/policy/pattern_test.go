package policy

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

func unlimited(int) bool { return true }

func nonEmpty(matches [][]int) [][]int {
	return slices.DeleteFunc(append([][]int{}, matches...), func(match []int) bool { return match[0] == match[1] })
}

// differs compares the search of a long text, which is Annal's own, with that of package regexp.
func differs(p *Pattern, text string) (got, want [][]int, wrong bool) {
	metered := *p
	metered.Size = quickWork + 1
	got, want = nonEmpty(metered.Matches(nil, text, unlimited)), nonEmpty(p.FindAllStringIndex(text, -1))
	if last := len(got) - 1; last >= 0 && got[last][1] == len(text) && last <= len(want) {
		// It may have given up, and then it covers all that is left.
		return got, want, !reflect.DeepEqual(got[:last], want[:last]) || last < len(want) && got[last][0] > want[last][0]
	}
	return got, want, !reflect.DeepEqual(got, want)
}

func TestAMeteredSearchFindsWhatRegexpFinds(t *testing.T) {
	pieces := []string{"a", "b", "é", ".", `\b`, "^", "$", "(?m:^)", "a*", "b+?", "|", `\s`, "(a|ab)", `\B`, "(?i:A)"}
	property.Check(t, func(t *rapid.T) {
		pattern := strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 1, 5).Draw(t, "pattern"), "")
		text := rapid.StringOfN(rapid.SampledFrom([]rune("abé \n")), 1, 12, -1).Draw(t, "text") + " z"
		p, err := Compile(pattern)
		if err != nil {
			t.Fatal(err)
		}
		if got, want, wrong := differs(p, text); wrong {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func FuzzPattern(f *testing.F) {
	f.Add(`\bid-\d+`, "id-1 xid-2 id-33.")
	f.Add(`\Qa.b`, "a.b a.b acb")
	f.Add(`(?i)x*|é$`, "XxéXé")
	f.Fuzz(func(t *testing.T, pattern, text string) {
		p, err := Compile(pattern)
		if err != nil || p.Size > 1000 {
			return
		}
		if got, want, wrong := differs(p, strings.ToValidUTF8(text, "")); wrong {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestAPatternThatRereadsATextGivesUpAndCoversTheRest(t *testing.T) {
	p, err := Compile(`a.*b|a`)
	if err != nil {
		t.Fatal(err)
	}
	text, steps := strings.Repeat("a", 20_000), 0
	matches := p.Matches(nil, text, func(n int) bool { steps += n; return true })
	check.Equal(t, "the last match", matches[len(matches)-1], []int{len(matches) - 1, len(text)})
	check.Equal(t, "the work is bounded", steps <= (maxPasses+1)*len(text)*p.Size, true)
}
