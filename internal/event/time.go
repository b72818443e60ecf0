package event

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// MaxTime is the last nanosecond of 2261. The first time is 0, the start of 1970.
const MaxTime = 9214646400_000000000 - 1

// AppendTime appends ns as RFC 3339 in UTC, without trailing zeros.
func AppendTime(dst []byte, ns int64) []byte {
	return time.Unix(0, ns).UTC().AppendFormat(dst, time.RFC3339Nano)
}

// FormatTime is [AppendTime] as a string.
func FormatTime(ns int64) string { return string(AppendTime(nil, ns)) }

// ParseTime reads the time of an event. A time without a zone is in zone.
func ParseTime(text string, zone *time.Location) (ns int64, err error) {
	t, _, err := ParseInstant(text, zone)
	if err != nil {
		return 0, err
	}
	if t.Before(time.Unix(0, 0)) || t.After(time.Unix(0, MaxTime)) {
		return 0, fmt.Errorf("%s is outside the years 1970 to 2261", rawjson.Excerpt(text))
	}
	return t.UnixNano(), nil
}

var (
	// A time is a date, then perhaps a clock, then perhaps a zone.
	timeParts = regexp.MustCompile(`^(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? +)?(.+?)` +
		`(?:(?:T|,? +(?:AT +)?|:)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? *([AP]M)? *(.*))?$`)
	// Java, Go and date can put the year last, after the clock and the zone.
	yearLast = regexp.MustCompile(`^((?:[A-Z]+,? +)?(?:[A-Z]{3,9} +\d\d?|\d\d? +[A-Z]{3,9})) +(\d\d?:\d\d\S*(?: +\S+){0,2}) +(\d{4})$`)
	// What follows an offset says nothing more: Java's name of the zone, JavaScript's, and Go's monotonic clock.
	remarks     = regexp.MustCompile(`((?:[+-]\d\d(?::?\d\d)?|Z)(?: [A-Z]{3,5})?)(?:(?:\[[^\]]+\])+| \([^)]+\)|(?: [+-]\d{2,4})?(?: m=[+-][\d.]+)?)$`)
	basicForm   = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)`)
	numericDate = regexp.MustCompile(`^(\d{1,2})[/.-](\d{1,2})[/.-](\d{4})$`)
	// RFC 822 and RFC 850 have a year of two digits. Only their clock and zone tell that it comes last.
	shortYear = regexp.MustCompile(`^((?:[A-Z]+,? +)?\d\d?[ -][A-Z]{3}[ -])(\d\d)( +\d\d:\d\d(?::\d\d)? +(?:[A-Z]{3,4}|UT|[+-]\d+))$`)
	// A program that keeps an epoch time as a floating-point number can print it with an exponent.
	exponent    = regexp.MustCompile(`^(\d)\.(\d{1,19})E\+?0?(9|1\d)$`)
	epoch       = regexp.MustCompile(`^(\d{1,19})(?:\.(\d+))?$`)
	dateLayouts = []string{
		"2006-1-2", "2006/1/2", "2006.1.2", "2 Jan 2006", "2 January 2006", "2-Jan-2006", "2/Jan/2006",
		"Jan 2, 2006", "January 2, 2006", "Jan 2 2006", "January 2 2006",
	}
)

// ParseInstant reads a time in any common form that has only one meaning, in any
// year. dateOnly reports that the text named a day and no time of day.
func ParseInstant(text string, zone *time.Location) (t time.Time, dateOnly bool, err error) {
	if t, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return t, false, nil
	}
	if len(text) > 120 {
		return t, false, notATime(text)
	}
	clean := strings.ToUpper(remarks.ReplaceAllString(strings.TrimSpace(text), "$1"))
	clean = basicForm.ReplaceAllString(strings.ReplaceAll(clean, "\u202f", " "), "$1-$2-${3}T$4:$5:$6")
	if m := yearLast.FindStringSubmatch(clean); m != nil {
		clean = strings.Join(strings.Fields(m[1]+" "+m[3]+" "+m[2]), " ")
	}
	if m := shortYear.FindStringSubmatch(clean); m != nil {
		clean = m[1] + strconv.Itoa(1970+(number(m[2])+30)%100) + m[3]
	}
	if m := exponent.FindStringSubmatch(clean); m != nil {
		digits, whole := m[2]+strings.Repeat("0", 20), number(m[3])
		clean = m[1] + digits[:whole] + "." + digits[whole:]
	}
	if m := epoch.FindStringSubmatch(clean); m != nil {
		t, err = parseEpoch(text, m[1], m[2])
		return t, false, err
	}
	m := timeParts.FindStringSubmatch(clean)
	if m == nil {
		return t, false, notATime(text)
	}
	day, err := parseDate(text, m[1])
	if err != nil {
		return t, false, err
	}
	hour, minute, second := number(m[2]), number(m[3]), number(m[4])
	if half := m[6]; half != "" && hour <= 12 {
		if hour %= 12; half == "PM" {
			hour += 12
		}
	}
	if hour > 23 || minute > 59 || second > 59 {
		return t, false, fmt.Errorf("%s has no such time of day", rawjson.Excerpt(text))
	}
	if zone, err = parseZone(text, m[7], time.Date(day.Year(), day.Month(), day.Day(), hour, minute, second, 0, zone)); err != nil {
		return t, false, err
	}
	if m[2] == "" {
		return Midnight(day.Year(), day.Month(), day.Day(), zone), true, nil
	}
	return time.Date(day.Year(), day.Month(), day.Day(), hour, minute, second, number((m[5] + "000000000")[:9]), zone), false, nil
}

// Midnight is the first instant of a day, also where the clocks skip 00:00.
func Midnight(year int, month time.Month, day int, zone *time.Location) time.Time {
	t := time.Date(year, month, day, 0, 0, 0, 0, zone)
	if t.Hour() > 12 {
		_, t = t.ZoneBounds()
	}
	return t
}

func notATime(text string) error {
	return fmt.Errorf("%s is not a time; use RFC 3339, such as 2026-03-01T08:00:00Z", rawjson.Excerpt(text))
}

func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func parseDate(text, date string) (time.Time, error) {
	if m := numericDate.FindStringSubmatch(date); m != nil {
		a, b := number(m[1]), number(m[2])
		switch {
		case a != b && 1 <= min(a, b) && max(a, b) <= 12:
			return time.Time{}, fmt.Errorf("%s could be %s or %s; use YYYY-MM-DD", rawjson.Excerpt(text), time.Month(a), time.Month(b))
		case a > 12:
			a, b = b, a
		}
		date = fmt.Sprintf("%s-%d-%d", m[3], a, b)
	}
	for _, layout := range dateLayouts {
		if day, err := time.Parse(layout, strings.TrimSuffix(date, ",")); err == nil {
			return day, nil
		}
	}
	return time.Time{}, notATime(text)
}

// parseEpoch tells seconds, milliseconds, microseconds and nanoseconds apart by
// their number of digits, which is right for every time after March 1973.
func parseEpoch(text, whole, fraction string) (time.Time, error) {
	for _, layout := range []string{"2006", "20060102", "200601021504", "20060102150405"} {
		if t, err := time.Parse(layout, whole); err == nil && t.Year() >= 1970 && t.Year() < 2100 {
			return t, fmt.Errorf("%s could be a date or an epoch time; use RFC 3339, such as 2026-03-01T08:00:00Z", rawjson.Excerpt(text))
		}
	}
	split := len(whole)
	for split > 11 {
		split -= 3
	}
	seconds, _ := strconv.ParseInt(whole[:split], 10, 64)
	if seconds != 0 && seconds < 1e6 {
		return time.Time{}, fmt.Errorf("%s is too small for an epoch time, and may be a spreadsheet's day number; use RFC 3339", rawjson.Excerpt(text))
	}
	return time.Unix(seconds, int64(number((whole[split:] + fraction + "000000000")[:9]))), nil
}
