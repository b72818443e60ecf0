package event

import (
	"encoding/json"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

func TestARecordSurvivesItsLineAndItsBinaryForm(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		instant := rapid.Int64Range(0, MaxTime)
		e := Event{TS: instant.Draw(t, "ts"), CreatedAt: instant.Draw(t, "created_at"), Sequence: rapid.Uint64Min(1).Draw(t, "sequence"), SchemaVersion: 1, KeyEpoch: 1}
		copy(e.PreviousHash[:], rapid.SliceOf(rapid.Byte()).Draw(t, "previous"))
		for _, f := range Strings {
			if *f.Of(&e) = rapid.String().Draw(t, f.Name); f.Kind == JSON && *f.Of(&e) != "" {
				*f.Of(&e) = `{"n":1.10,"s":` + rawjson.Quote(*f.Of(&e)) + `}`
			}
		}
		line := e.AppendLine(nil)
		if parsed, exact := ParseLine(string(line)); !exact || parsed != e || !json.Valid(e.AppendJSON(nil)) {
			t.Fatalf("the line %s gives %+v", line, parsed)
		}
		e.RecordHash[31] = 7
		if decoded, err := DecodeAll(nil, string(e.AppendBinary(e.AppendBinary(nil)))); err != nil || len(decoded) != 2 || decoded[1] != e {
			t.Fatalf("the binary form gives %+v, %v", decoded, err)
		}
	})
}

func TestTimesAreReadInEveryCommonForm(t *testing.T) {
	oslo, _ := time.LoadLocation("Europe/Oslo")
	for want, forms := range map[string][]string{
		"2026-03-14T08:30:00Z": {"2026-03-14 08:30:00Z", "2026-03-14T10:30:00+02", "2026-03-14t03:00:00-0530", "2026-03-14 09:30", "14 March 2026 09:30", "Mar 14, 2026 9:30 AM",
			"Sat, 14 Mar 2026 08:30:00 GMT", "14/Mar/2026:08:30:00 +0000", "14.03.2026 09:30", "1773477000", "1773477000000", "1773477000000000", "1773477000000000000",
			"2026-03-14T09:30:00+01:00[Europe/Oslo]", "2026-03-14T08:30Z[UTC]", "2026-03-14 09:30:00 +0100 CET m=+0.010", "2026-03-14 11:30:00 +0300 +03",
			"Mar 14, 2026, 9:30:00\u202fAM", "20260314T083000Z", "20260314T093000+0100", "Sat Mar 14 2026 09:30:00 GMT+0100 (Central European Standard Time)",
			"Sat Mar 14 08:30:00 UTC 2026", "Sat Mar 14 09:30:00 CET 2026", "Sat Mar 14 09:30:00 GMT+01:00 2026", "Sat Mar 14 04:30:00 AM EDT 2026", "Sat Mar 14 05:30:00 -03 2026",
			"Sat Mar 14 01:30:00 -0700 2026", "Sat Mar 14 09:30:00 2026", "Sat 14 Mar 2026 05:30:00 PM JST", "2026-03-14 19:00:00 ACDT", "1.773477E9", "1.773477e+12"},
		"2026-03-04T08:30:00Z":           {"Wed Mar  4 08:30:00 UTC 2026", "Wed Mar 04 08:30:00 GMT 2026", "Wed  4 Mar 08:30:00 GMT 2026", "04 Mar 26 08:30 UTC", "04 Mar 26 09:30 +0100", "Wednesday, 04-Mar-26 09:30:00 CET"},
		"1994-11-06T08:49:37Z":           {"Sunday, 06-Nov-94 08:49:37 GMT"},
		"2026-03-14T08:30:00.123456789Z": {"2026-03-14T08:30:00.1234567891Z", "2026-03-14 09:30:00,123456789", "1773477000.123456789", "1773477000123456789"},
		"2026-03-13T23:00:00Z":           {"2026-03-14", "March 14, 2026 12:00 AM"},
		"":                               {"03/04/2026", "20260314", "46095", "2026-02-30", "2026-03-14 25:00", "2026-03-14 08:30 CST", "1969-12-31T23:59:59Z", "2262-01-01T00:00:00Z", "soon", "04 Mar 26 08:30 CST", "04-Mar-26", "2026-03-14 08:30 (CST)", "Sat Mar 14 08:30:00 IST 2026", "Mar 14 08:30:00"},
	} {
		for _, form := range forms {
			if ns, err := ParseTime(form, oslo); (err != nil) != (want == "") || err == nil && FormatTime(ns) != want {
				t.Errorf("%q gives %s, %v; want %q", form, FormatTime(ns), err, want)
			}
		}
	}
}

func TestAnAbbreviationWithSeveralMeaningsHasThatOfTheReadersZone(t *testing.T) {
	chicago, _ := time.LoadLocation("America/Chicago")
	// The clocks went back in that night, so 01:30 came twice.
	for text, want := range map[string]string{"Sun Nov  1 01:30:00 CDT 2026": "2026-11-01T06:30:00Z", "Sun Nov  1 01:30:00 CST 2026": "2026-11-01T07:30:00Z"} {
		if ns, err := ParseTime(text, chicago); err != nil || FormatTime(ns) != want {
			t.Errorf("%q gives %s, %v", text, FormatTime(ns), err)
		}
	}
}

func FuzzParseTime(f *testing.F) {
	for _, seed := range []string{"2026-03-14T08:30:00.5+02:00", "Sat, 14 Mar 2026 8:30 PM GMT+1", "1773477000123", "14/03/2026", "Sat Mar 14 09:30:00 CET 2026", "1.7E9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if ns, err := ParseTime(text, time.UTC); err == nil {
			if again, err := ParseTime(FormatTime(ns), time.UTC); err != nil || again != ns || ns < 0 || ns > MaxTime {
				t.Fatalf("%q gives %d, and then %d, %v", text, ns, again, err)
			}
		}
	})
}

func TestValuesAreTheStringFields(t *testing.T) {
	var e Event
	values := Values(&e)
	if len(values) != len(Strings) {
		t.Fatalf("%d values for %d fields", len(values), len(Strings))
	}
	for i, f := range Strings {
		if f.Of(&e) != &values[i] {
			t.Errorf("%s is not in place %d", f.Name, i)
		}
	}
}

func TestIDsCountOnOnlyWithinOneTenantsRequest(t *testing.T) {
	stamper := NewStamper(nil)
	stamp := func(tenant string, received int64) string {
		e := Event{TenantID: tenant, TS: 1}
		stamper.Stamp(&e, "", received)
		return e.ID
	}
	const start = IDLength - 4
	seen, starts := map[string]bool{}, map[string]bool{}
	for range 200_000 {
		id := stamp("a", 1)
		seen[id], starts[id[:start]] = true, true
	}
	check.Equal(t, "different ids", len(seen), 200_000)
	check.Equal(t, "they have few starts", len(starts) < 50, true)
	for _, id := range []string{stamp("b", 1), stamp("a", 1), stamp("a", 2)} {
		check.Equal(t, "another tenant or request has a known start", starts[id[:start]], false)
		starts[id[:start]] = true
	}
}
