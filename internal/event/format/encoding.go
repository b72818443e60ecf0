package format

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

var errEncoding = errors.New("the text is not UTF-8, and not plainly Windows-1252; name its encoding with --encoding, such as windows-1251 or shift_jis")

// named returns the encoding that options give, or nil.
func (o Options) named() (encoding.Encoding, error) {
	if o.Encoding == "" {
		return nil, nil
	}
	found, err := htmlindex.Get(o.Encoding)
	if err != nil {
		return nil, fmt.Errorf("--encoding %s is not a name such as windows-1251, gbk or shift_jis", rawjson.Excerpt(o.Encoding))
	}
	if name, _ := htmlindex.Name(found); name == "utf-8" {
		return nil, nil // its decoder would replace what is damaged without a word
	}
	return found, nil
}

// isLegacy reports text that is in Windows-1252. None of it looks like UTF-8, as it
// would if it were only damaged. And its accents are few together: every letter of a
// word is beyond ASCII in the code pages of other scripts.
func isLegacy(text []byte) bool {
	if utf8.Valid(text) || bytes.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError }) {
		return false
	}
	const noBreakSpace = 0xa0
	run := 0
	for _, c := range text {
		if run++; c < utf8.RuneSelf || c == noBreakSpace {
			run = 0
		}
		if run > 3 || charmap.Windows1252.DecodeByte(c) == utf8.RuneError {
			return false
		}
	}
	return true
}

func fromLegacy(text []byte) []byte {
	decoded, _ := charmap.Windows1252.NewDecoder().Bytes(text) // it replaces, and never fails
	return decoded
}
