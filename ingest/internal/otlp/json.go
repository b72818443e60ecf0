package otlp

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"regexp"

	"github.com/go-json-experiment/json/jsontext"
	logs "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/varint"
)

type json struct{}

func (json) ContentType() string { return "application/json" }

// prepare lets pass what is wrong only inside one record, so that the others are not lost with it. JavaScript's
// SDK leaves half a character when it cuts an attribute to length, and that becomes U+FFFD.
func (json) prepare(body []byte) ([]byte, error) {
	compact, err := jsontext.AppendFormat(nil, body, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return nil, fmt.Errorf("the body is not valid JSON at byte %d", syntax.ByteOffset)
	} else if err != nil {
		return nil, errors.New("the body is not valid JSON")
	}
	// Unknown names are ignored, but a native event or a trace that is posted here must not get a 200.
	if request := varint.View(compact); request != "{}" && rawjson.Get(request, resourceLogsField.camel) == "" && rawjson.Get(request, resourceLogsField.snake) == "" {
		return nil, errors.New("the body is not an export request for logs: it has no resourceLogs")
	}
	return compact, nil
}

func (json) values(message []byte, f field) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		if !rawjson.IsObject(varint.View(message)) {
			yield(nil, fmt.Errorf("what holds %s must be an object", f.camel))
			return
		}
		for name, value := range rawjson.Members(varint.View(message)) {
			switch {
			case name != f.camel && name != f.snake || value == "null":
			case !f.repeated:
				if !yield(varint.Bytes(value), nil) {
					return
				}
			case rawjson.IsArray(value):
				for element := range rawjson.Elements(value) {
					if !yield(varint.Bytes(element), nil) {
						return
					}
				}
			default:
				yield(nil, fmt.Errorf("%s must be an array", f.camel))
				return
			}
		}
	}
}

// badField finds the field in an error of the library's, which also quotes the value.
var badField = regexp.MustCompile(`(?:invalid value for \w+ field|duplicate field) "?\w+"?|exceeded max recursion depth`)

func (json) unmarshal(data []byte, into proto.Message) error {
	// OTLP's JSON takes several times the room of the event that it becomes.
	if len(data) > 4*event.MaxSize {
		return format.ErrTooLarge
	}
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: maxDepth}).Unmarshal(data, into); err != nil {
		if cause := badField.FindString(err.Error()); cause != "" {
			return errors.New("it cannot be decoded: " + cause)
		}
		return errors.New("it cannot be decoded: it does not have OTLP's form")
	}
	if record, ok := into.(*logs.LogRecord); ok {
		record.TraceId, record.SpanId = fromHex(record.TraceId), fromHex(record.SpanId)
	}
	return nil
}

// fromHex undoes the library's reading of an id as base64. OTLP has them in hex.
func fromHex(misread []byte) []byte {
	if id, err := hex.DecodeString(base64.StdEncoding.EncodeToString(misread)); err == nil {
		return id
	}
	return misread
}

func (json) marshal(message proto.Message) []byte {
	data, _ := protojson.Marshal(message)    // it fails only on text that is not UTF-8
	compact, _ := rawjson.Compact(nil, data) // the library varies its white space on purpose
	return compact
}

func (json) status(code int, message string) []byte {
	return fmt.Appendf(nil, `{"code":%d,"message":%s}`, code, rawjson.Quote(message))
}
