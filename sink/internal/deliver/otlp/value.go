package otlp

import (
	"math"
	"slices"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// maxDepth keeps a record within the 100 levels that protobuf's readers take. An object is three of them.
const maxDepth = 24

// nested appends a field whose length is known only once content has appended it.
func nested(dst []byte, field protowire.Number, content func([]byte) []byte) []byte {
	dst = append(protowire.AppendTag(dst, field, protowire.BytesType), 0)
	start := len(dst)
	dst = content(dst)
	var room [10]byte
	return slices.Replace(dst, start-1, start, protowire.AppendVarint(room[:0], uint64(len(dst)-start))...)
}

// appendPair appends a KeyValue whose value is given as compact JSON.
func appendPair(dst []byte, field protowire.Number, key, json string, depth int) []byte {
	return nested(dst, field, func(dst []byte) []byte { return appendValue(appendField(dst, pairKey, key), pairValue, json, depth) })
}

// appendValue appends JSON as an AnyValue. What that cannot hold exactly stays JSON, in a string.
func appendValue(dst []byte, field protowire.Number, json string, depth int) []byte {
	return nested(dst, field, func(dst []byte) []byte {
		switch {
		case json == "null":
			return dst
		case json == "true" || json == "false":
			return appendVarint(dst, valueBool, protowire.EncodeBool(json == "true"))
		case rawjson.IsString(json):
			return appendField(dst, valueString, rawjson.Text(json))
		case rawjson.IsNumber(json):
			return appendNumber(dst, json)
		case depth == maxDepth:
			return appendField(dst, valueString, json)
		case rawjson.IsArray(json):
			return nested(dst, valueArray, func(dst []byte) []byte {
				for element := range rawjson.Elements(json) {
					dst = appendValue(dst, listValues, element, depth+1)
				}
				return dst
			})
		}
		return nested(dst, valuePairs, func(dst []byte) []byte {
			for name, member := range rawjson.Members(json) {
				dst = appendPair(dst, listValues, name, member, depth+1)
			}
			return dst
		})
	})
}

// exactDigits is how long a number can be, and still come back from a double as it was.
const exactDigits = 15

func appendNumber(dst []byte, json string) []byte {
	if n, err := strconv.ParseInt(json, 10, 64); err == nil {
		return appendVarint(dst, valueInt64, uint64(n))
	}
	if n, err := strconv.ParseFloat(json, 64); err == nil && (len(json) <= exactDigits && math.Abs(n) > 1e-300 || strconv.FormatFloat(n, 'f', -1, 64) == json || json == "0.0") {
		return protowire.AppendFixed64(protowire.AppendTag(dst, valueDouble, protowire.Fixed64Type), math.Float64bits(n))
	}
	return appendField(dst, valueString, json)
}
