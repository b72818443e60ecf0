package format

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

const (
	dayFirst   = "dmy"
	monthFirst = "mdy"
)

// ErrAmbiguousDate reports a date such as 03/04/2026.
var ErrAmbiguousDate = errors.New("use YYYY-MM-DD, or say which with --date-order dmy or mdy (date_order over HTTP)")

var numericDate = regexp.MustCompile(`^\s*(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)(\D.*|)$`)

// dates reads the times of one input.
type dates struct {
	zone  *time.Location
	order string
	// Whether a date has been seen that has only that one reading.
	sawDayFirst, sawMonthFirst bool
}

func (d *dates) parse(text string) (int64, error) {
	var m []string
	if len(text) < 5 || text[4] != '-' || text[1] > '9' || text[1] < '0' || text[2] > '9' || text[2] < '0' {
		m = numericDate.FindStringSubmatch(text)
	}
	if m == nil {
		return event.ParseTime(text, d.zone)
	}
	month, _ := strconv.Atoi(m[1])
	day, _ := strconv.Atoi(m[2])
	if len(m[3]) == 2 {
		// Here the year could be at either end, so nothing but the option settles it.
		if d.order == "" {
			return 0, fmt.Errorf("%s has a year of two digits; %v", rawjson.Excerpt(text), ErrAmbiguousDate.Error())
		}
		m[3] = "20" + m[3]
	}
	d.sawDayFirst, d.sawMonthFirst = d.sawDayFirst || month > 12, d.sawMonthFirst || day > 12
	switch {
	case d.order == dayFirst || d.order == "" && month > 12:
		day, month = month, day
	case d.order == "" && day != month && day <= 12 && min(day, month) > 0:
		return 0, fmt.Errorf("%s could be %s or %s; %w", rawjson.Excerpt(text), time.Month(month), time.Month(day), ErrAmbiguousDate)
	}
	ns, err := event.ParseTime(fmt.Sprintf("%s-%02d-%02d%s", m[3], month, day, m[4]), d.zone)
	if err != nil {
		return 0, fmt.Errorf("%s, read as %w", rawjson.Excerpt(text), err)
	}
	return ns, nil
}

// DateOrder returns the order that the dates so far have shown, or "" if they
// have shown none or both.
func (d *Decoder) DateOrder() string {
	return map[[2]bool]string{{true, false}: dayFirst, {false, true}: monthFirst}[[2]bool{d.dates.sawDayFirst, d.dates.sawMonthFirst}]
}
