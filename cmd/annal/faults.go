//go:build faults

package main

import (
	"cmp"
	"encoding/json"
	"os"

	"github.com/annal-audit/annal/internal/lib/tuning"
)

// Tests build the command with short time-outs. FAULTS_TUNING can replace some, as JSON.
func init() {
	tuned = tuning.Brisk()
	if err := json.Unmarshal([]byte(cmp.Or(os.Getenv("FAULTS_TUNING"), "{}")), &tuned); err != nil {
		panic(err)
	}
}
