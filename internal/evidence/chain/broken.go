package chain

import (
	"fmt"
)

// BrokenError reports a record that should be in ClickHouse and is not. Sequence is
// zero if it is not known which.
type BrokenError struct{ Sequence uint64 }

func (b *BrokenError) Error() string {
	if b.Sequence == 0 {
		return "the records in ClickHouse do not match the signed checkpoint; if this lasts, run annal verify"
	}
	return fmt.Sprintf("record %d is missing or changed in ClickHouse; if this lasts, run annal verify", b.Sequence)
}
