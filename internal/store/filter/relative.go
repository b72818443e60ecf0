package filter

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

var (
	// A + that was not escaped in a URL arrives as a space.
	relativeTime = regexp.MustCompile(`^(?i:now)((?:[-+ ](?:\d{1,6}[smhdwMy])+)*)(?:/([mhdwMy]))?$`)
	relativeStep = regexp.MustCompile(`([-+ ]?)(\d+)(.)`)

	namedDays  = map[string]string{"today": "now/d", "yesterday": "now-1d/d"}
	clockUnits = map[string]time.Duration{"s": time.Second, "m": time.Minute, "h": time.Hour}
)

func isRelative(text string) bool {
	text = strings.ToLower(text)
	return strings.HasPrefix(text, "now") || namedDays[text] != ""
}

// relative reads a time such as now-7d. With /d or another unit at its end, it is that whole day.
// Days and longer units follow the calendar of now's zone.
func relative(text string, now time.Time) (start, end time.Time, err error) {
	if named, ok := namedDays[strings.ToLower(text)]; ok {
		text = named
	}
	parts := relativeTime.FindStringSubmatch(text)
	if parts == nil {
		return start, end, fmt.Errorf("%s is not a time such as now, now-15m or now-1d/d; the units are s, m, h, d, w, M and y", rawjson.Excerpt(text))
	}
	sign := 1
	for _, step := range relativeStep.FindAllStringSubmatch(parts[1], -1) {
		if step[1] == "-" {
			sign = -1
		} else if step[1] != "" {
			sign = 1
		}
		count, _ := strconv.Atoi(step[2]) // it has at most six digits
		now = shifted(now, sign*count, step[3])
	}
	if parts[2] == "" {
		return now, now, nil
	}
	return unitStart(now, parts[2], 0), unitStart(now, parts[2], 1).Add(-1), nil
}

func shifted(t time.Time, count int, unit string) time.Time {
	switch unit {
	case "d":
		return t.AddDate(0, 0, count)
	case "w":
		return t.AddDate(0, 0, 7*count)
	case "y":
		return shifted(t, 12*count, "M")
	case "M":
		moved := t.AddDate(0, count, 0)
		if moved.Day() != t.Day() { // that month is shorter, and its last day is meant
			return moved.AddDate(0, 0, -moved.Day())
		}
		return moved
	}
	return t.Add(time.Duration(count) * clockUnits[unit])
}

// unitStart returns the start of the unit that is some units after t's.
func unitStart(t time.Time, unit string, ahead int) time.Time {
	year, month, day := t.Date()
	switch unit {
	case "d":
		return event.Midnight(year, month, day+ahead, t.Location())
	case "w":
		return event.Midnight(year, month, day-(int(t.Weekday())+6)%7+7*ahead, t.Location())
	case "M":
		return event.Midnight(year, month+time.Month(ahead), 1, t.Location())
	case "y":
		return event.Midnight(year+ahead, time.January, 1, t.Location())
	}
	_, seconds := t.Zone()
	offset := time.Duration(seconds) * time.Second
	return shifted(t.Add(offset).Truncate(clockUnits[unit]).Add(-offset), ahead, unit)
}
