package scrub

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/testkit/check"
)

var (
	mustGo, mustStay = regexp.MustCompile(`⟦(.*?)⟧`), regexp.MustCompile(`⟨(.*?)⟩`)
	unlabelled       = strings.NewReplacer("⟦", "", "⟧", "", "⟨", "", "⟩", "", "␤", "\n", "␛", "\x1b")
)

func eventOf(input string) event.Event {
	if !strings.HasPrefix(input, `{"`) {
		return event.Event{Message: input}
	}
	var e event.Event
	for name, value := range rawjson.Members(input) {
		if f := event.Lookup(name); f.Kind == event.JSON {
			*f.Of(&e) = value
		} else {
			*f.Of(&e) = rawjson.Text(value)
		}
	}
	return e
}

func textOf(e *event.Event) string {
	return strings.Join([]string{e.Message, e.Before, e.After, e.Changes, e.Metadata}, " ")
}

// judge reports whether the rules leave something that must go, and whether they take something that must stay.
func judge(labelled string, rules *policy.Policy) (missed, falseAlarm bool, sealed string) {
	e := eventOf(unlabelled.Replace(labelled))
	sent := textOf(&e)
	scrubber().Scrub(&e, rules)
	sealed = textOf(&e)
	// The test's pseudonym has every digit.
	rest := strings.ReplaceAll(sealed, somePseudonym, "")
	secrets := mustGo.FindAllStringSubmatch(labelled, -1)
	for _, match := range secrets {
		missed = missed || strings.Contains(rest, match[1])
	}
	for _, match := range mustStay.FindAllStringSubmatch(labelled, -1) {
		falseAlarm = falseAlarm || !strings.Contains(rest, match[1])
	}
	return missed, falseAlarm || len(secrets) == 0 && sealed != sent, sealed
}

func TestTheLabelledSetHasTheErrorsThatTheManualStates(t *testing.T) {
	set, err := os.ReadFile("testdata/labelled.txt")
	check.Equal(t, "the error", err, nil)
	var rules policy.Policy
	var leaks, lookAlikes, misses, falseAlarms int
	for line := range strings.SplitSeq(string(set), "\n") {
		if kind, isHeading := strings.CutPrefix(line, "= "); isHeading {
			_, rules.IP, _ = strings.Cut(" "+kind, " ip ")
		}
		if line == "" || line[0] == '#' || line[0] == '=' {
			continue
		}
		line, known := strings.CutPrefix(line, "! ")
		missed, falseAlarm, sealed := judge(line, &rules)
		if (missed || falseAlarm) != known {
			t.Errorf("missed: %v, false alarm: %v\n%s\n%s", missed, falseAlarm, line, sealed)
		}
		count(&leaks, mustGo.MatchString(line))
		count(&lookAlikes, !mustGo.MatchString(line))
		count(&misses, missed)
		count(&falseAlarms, falseAlarm)
	}
	manual, err := os.ReadFile("../../../docs/privacy.md")
	check.Equal(t, "the error", err, nil)
	for _, row := range []string{fmt.Sprintf("| %d | %d missed |", leaks, misses), fmt.Sprintf("| %d | %d false alarms |", lookAlikes, falseAlarms)} {
		if !strings.Contains(string(manual), row) {
			t.Errorf("docs/privacy.md lacks %s", row)
		}
	}
}

func count(total *int, counts bool) {
	if counts {
		*total++
	}
}
