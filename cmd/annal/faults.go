//go:build faults

package main

import "github.com/annal-audit/annal/internal/lib/tuning"

// Tests build the command with short time-outs.
func init() { tuned = tuning.Brisk() }
