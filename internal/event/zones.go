package event

import (
	"fmt"
	"regexp"
	"time"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

var zoneOffset = regexp.MustCompile(`^(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?(?: [A-Z]{3,5})?$`)

// zoneHours has the abbreviations with one meaning, as hours east of UTC. CST, CDT, PST, IST and BST have several.
var zoneHours = map[string]float64{
	"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3,
	"WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "PKT": 5, "WIB": 7, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9,
	"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
	"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "AKDT": -8, "AKST": -9, "HST": -10,
}

// parseZone reads the zone that a time names. local is the time in the zone that the reader has been given, whose own
// abbreviations mean what they mean there.
func parseZone(text, name string, local time.Time) (*time.Location, error) {
	if name == "" {
		return local.Location(), nil
	}
	if hours, known := zoneHours[name]; known {
		return time.FixedZone("", int(hours*3600)), nil
	}
	if m := zoneOffset.FindStringSubmatch(name); m != nil && number(m[2]) <= 23 && number(m[3]) <= 59 {
		seconds := number(m[2])*3600 + number(m[3])*60
		if m[1] == "-" {
			seconds = -seconds
		}
		return time.FixedZone("", seconds), nil
	}
	// When the clocks go back, an hour comes twice, and only the abbreviation tells which is meant.
	for _, near := range []time.Duration{0, -time.Hour, time.Hour} {
		if abbreviation, seconds := local.Add(near).Zone(); abbreviation == name {
			return time.FixedZone("", seconds), nil
		}
	}
	return nil, fmt.Errorf("%s has a zone that is unknown or has several meanings; use an offset, such as +01:00, or name the zone with --tz", rawjson.Excerpt(text))
}
