//go:build faults

package main

import (
	"os"
	"time"

	"github.com/annal-audit/annal/internal/lib/tuning"
)

// Tests build the command with short time-outs, and with a clock that the fault suite
// can step by writing an offset to a file. A release has neither.
func init() {
	tuned = tuning.Brisk()
	file := os.Getenv("FAULTS_CLOCK_OFFSET")
	if file == "" {
		return
	}
	clock = func() time.Time {
		text, _ := os.ReadFile(file)
		offset, _ := time.ParseDuration(string(text))
		return time.Now().Add(offset)
	}
}
