package rawjson

import (
	"encoding/binary"
	"math/bits"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/lib/varint"
)

// skipPlain returns the index of the first quotation mark, backslash, control
// character or byte outside ASCII from i on, or the length. It looks at eight bytes at a time.
func skipPlain(s string, i int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for data := varint.Bytes(s); i+8 <= len(data); i += 8 {
		word := binary.LittleEndian.Uint64(data[i:])
		// A subtraction sets the high bit of a byte that was too small. What it borrows only affects later bytes.
		if found := (word | (word - ' '*ones) | ((word ^ '"'*ones) - ones) | ((word ^ '\\'*ones) - ones)) & highs; found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(s) && s[i] < utf8.RuneSelf && escapes[s[i]] == 0 {
		i++
	}
	return i
}
