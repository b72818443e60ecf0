package main

import (
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
)

// size is a flag such as 512MiB.
type size struct{ bytes *int64 }

func (size) Type() string { return "size" }

func (s size) String() string {
	if *s.bytes == 0 {
		return ""
	}
	return humanize.IBytes(uint64(*s.bytes))
}

func (s size) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > 1<<50 {
		return fmt.Errorf("%q is not a size such as 512MiB", text)
	}
	*s.bytes = int64(n)
	return nil
}

var longUnits = regexp.MustCompile(`^(\d{1,5})([dw])$`)

// parseSpan is time.ParseDuration with days and weeks.
func parseSpan(text string) (time.Duration, error) {
	if m := longUnits.FindStringSubmatch(text); m != nil {
		n, _ := strconv.Atoi(m[1])
		return time.Duration(min(n*map[string]int{"d": 1, "w": 7}[m[2]], 100_000)) * 24 * time.Hour, nil
	}
	span, err := time.ParseDuration(text)
	if err != nil || span < 0 {
		return 0, fmt.Errorf("%q is not a length of time such as 30m, 24h or 7d", text)
	}
	return span, nil
}

// span is a flag such as 30m or 7d.
type span struct{ value *time.Duration }

func newSpan(value *time.Duration, fallback time.Duration) span {
	*value = fallback
	return span{value}
}

func (span) Type() string { return "duration" }

func (s span) String() string {
	if days := *s.value / (24 * time.Hour); days > 0 && *s.value%(24*time.Hour) == 0 {
		return fmt.Sprint(int64(days), "d")
	}
	return s.value.String()
}

func (s span) Set(text string) (err error) {
	*s.value, err = parseSpan(text)
	return err
}
