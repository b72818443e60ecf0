//go:build faults || clock

package main

import (
	"os"
	"time"
)

// The fault suite and the benchmark of retention step the clock by writing an offset to a file. A release has no such file.
func init() {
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
