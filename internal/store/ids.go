package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-faster/city"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/store/filter"
)

// The index id_tokens finds the rows that may have an id. Each function here returns a
// condition that it answers, or nothing if it cannot help. The exact condition must follow.

// An id's hash gives two tokens, each of two bytes and a space. One bit tells the second from the first.
const (
	tokenBits, tokenFrame = 0x7f3f007f3f, 0x2080c0208080
	tokenLength           = 3
)

// idPieces splits an id at white space, as the index does. Nearly every id is one piece.
func idPieces(id string) [][]byte {
	lower := []byte(id)
	for i, b := range lower {
		if 'A' <= b && b <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return bytes.FieldsFunc(lower, func(r rune) bool { return strings.ContainsRune(whiteSpace, r) })
}

const whiteSpace = " \t\n\v\f\r"

// hashTokens computes what the index has for a piece of an id. The index's functions take only constants.
func hashTokens(piece []byte) (first, second []byte) {
	both := binary.LittleEndian.AppendUint64(nil, city.CH64(piece)&tokenBits|tokenFrame)
	return both[:tokenLength], both[tokenLength : 2*tokenLength]
}

func (c compiler) mayHaveID(id string) string {
	const mostPieces = 8
	var tokens []byte
	pieces := idPieces(id)
	for _, piece := range pieces[:min(len(pieces), mostPieces)] {
		first, second := hashTokens(piece)
		tokens = slices.Concat(tokens, first, second)
	}
	if len(tokens) == 0 {
		return ""
	}
	return "hasAllTokens(" + idTokensSQL + ", " + c.p.bytes(tokens) + ")"
}

func (c compiler) mayHaveAnyID(ids []string) string {
	var firsts, seconds []byte
	for _, id := range ids {
		pieces := idPieces(id)
		if len(pieces) == 0 {
			return ""
		}
		first, second := hashTokens(pieces[len(pieces)-1])
		firsts, seconds = append(firsts, first...), append(seconds, second...)
	}
	return "hasAnyTokens(" + idTokensSQL + ", " + c.p.bytes(firsts) + ") AND hasAnyTokens(" + idTokensSQL + ", " + c.p.bytes(seconds) + ")"
}

func (c compiler) mayHaveIDLike(pattern filter.Pattern) string {
	const startLength = 3
	if !fold.Plain(strings.Join(pattern, "")) {
		return ""
	}
	if text, literal := pattern.Literal(); literal {
		return c.mayHaveID(text)
	}
	if len(pattern[0]) < startLength || strings.ContainsAny(pattern[0][:startLength], whiteSpace) {
		return ""
	}
	if words := fold.Words(fold.Text(pattern[0][:startLength])); len(words) > 0 {
		return "hasAllTokens(" + idTokensSQL + ", " + c.p.Texts(words) + ")"
	}
	return ""
}

// mayBeIn lists the networks of 16 bits, or of 32 in IPv6, that have the addresses of a prefix.
func (c compiler) mayBeIn(prefix netip.Prefix) string {
	const mostBits = 8
	address, bytes := prefix.Masked().Addr().AsSlice(), 4
	if prefix.Addr().Is4() {
		bytes = 2
	}
	var first uint64
	for _, b := range address[:bytes] {
		first = first<<8 | uint64(b)
	}
	open := max(0, 8*bytes-prefix.Bits())
	if holdsIPv4 := bytes == 4 && first == 0; open > mostBits || holdsIPv4 {
		return ""
	}
	tokens := make([]string, 1<<open)
	for i := range tokens {
		tokens[i] = fmt.Sprintf("%0*X", 2*bytes, first+uint64(i))
	}
	return "hasAnyTokens(" + idTokensSQL + ", " + c.p.Text(strings.Join(tokens, " ")) + ")"
}

// narrowed puts what the index can answer before a condition on a field. Without a field, it is on all ids.
func (c compiler) narrowed(condition string, f *event.Field, mayMatch func() string) string {
	if c.unindexed || f != nil && !slices.Contains(idFields, f) {
		return condition
	}
	if first := mayMatch(); first != "" {
		return "(" + first + " AND " + condition + ")"
	}
	return condition
}
