package store

import (
	"strings"
	"testing"
)

func TestAClickHouseWithoutTheTextIndexIsRefused(t *testing.T) {
	for version, old := range map[[2]uint64]bool{{18, 16}: true, {25, 12}: true, {26, 1}: true, {26, 2}: false, {27, 1}: false} {
		if err := checkVersion(version[0], version[1]); (err != nil) != old || old && !strings.Contains(err.Error(), "upgrade it") {
			t.Errorf("%v: %v", version, err)
		}
	}
}
