package format

import (
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestAFileThatIsNoTextIsRefusedAsAWhole(t *testing.T) {
	for start, kind := range map[string]string{"PAR1\x15\x04": "Parquet", "PK\x03\x04\x14": "ZIP", "\xd0\xcf\x11\xe0\xa1": "Excel"} {
		_, err := Open(strings.NewReader(start))
		check.Equal(t, kind+" is named", err != nil && strings.Contains(err.Error(), kind), true)
	}
	_, err := Open(strings.NewReader("PAR1,action\n"))
	check.Equal(t, "a table whose first column is PAR1", err, nil)
}
