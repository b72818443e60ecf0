//go:build faults

package main

import (
	"os"
	"time"
)

// The fault suite builds the command with a clock that it can step, by writing an
// offset to a file. A release has no such thing.
func init() {
	clock = func() time.Time {
		text, _ := os.ReadFile(os.Getenv("FAULTS_CLOCK_OFFSET"))
		offset, _ := time.ParseDuration(string(text))
		return time.Now().Add(offset)
	}
}
