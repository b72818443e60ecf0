// Package otlp reads OpenTelemetry's export requests for logs, in protobuf and in JSON, and writes their replies.
//
// A request is never decoded whole, because an empty record is 2 bytes in it and 200 in memory. An [Encoding]
// only finds the records, and the protobuf library decodes one at a time.
package otlp

import (
	"fmt"
	"iter"
	"mime"
	"net/http"
	"strings"

	collector "go.opentelemetry.io/proto/slim/otlp/collector/logs/v1"
	common "go.opentelemetry.io/proto/slim/otlp/common/v1"
	logs "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	resource "go.opentelemetry.io/proto/slim/otlp/resource/v1"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// An Encoding is protobuf or JSON.
type Encoding interface {
	ContentType() string
	// prepare returns a body in the form that the other methods take.
	prepare(body []byte) ([]byte, error)
	// values yields what a message has in one field.
	values(message []byte, f field) iter.Seq2[[]byte, error]
	unmarshal(data []byte, into proto.Message) error
	marshal(proto.Message) []byte
	status(code int, message string) []byte
}

// A field is one on the way to the records, as each encoding names it.
type field struct {
	number       protowire.Number
	camel, snake string
	repeated     bool
}

var (
	resourceLogsField = field{1, "resourceLogs", "resource_logs", true}
	resourceField     = field{1, "resource", "resource", false}
	scopeLogsField    = field{2, "scopeLogs", "scope_logs", true}
	scopeField        = field{1, "scope", "scope", false}
	recordsField      = field{2, "logRecords", "log_records", true}
)

// maxDepth bounds the messages inside each other. One level of a value takes three.
const maxDepth = 3*rawjson.MaxDepth + 8

// EncodingOf returns the encoding with a content type. If there is none it reports false, and returns JSON to say that in.
func EncodingOf(contentType string) (Encoding, bool) {
	switch media, _, _ := mime.ParseMediaType(contentType); media {
	case "application/x-protobuf", "application/protobuf":
		return protobuf{}, true
	case "application/json":
		return json{}, true
	}
	return json{}, false
}

// maxParts bounds a request's resources, scopes and records together. Exporters send some thousands at most.
const maxParts = 100_000

// ErrTooMany reports more.
var ErrTooMany = fmt.Errorf("a request can have %d records, scopes and resources together; send fewer at a time", maxParts)

// Records calls each for every record of a request, until that fails. A record is valid only during the call.
func Records(encoding Encoding, body []byte, each func(*Record) error) error {
	request, err := encoding.prepare(body)
	if err != nil {
		return err
	}
	decoder, _ := format.NewDecoder(format.Options{}) // only options can be wrong
	w := &walk{Encoding: encoding}
	return w.each(request, resourceLogsField, func(resourceLogs []byte) error {
		var sender resource.Resource
		fault := decodeField(encoding, resourceLogs, resourceField, &sender)
		origin := originOf(&sender, fault)
		return w.each(resourceLogs, scopeLogsField, func(scopeLogs []byte) error {
			var library common.InstrumentationScope
			fault := decodeField(encoding, scopeLogs, scopeField, &library)
			record := Record{origin: origin.within(&library, fault), decoder: decoder}
			return w.each(scopeLogs, recordsField, func(data []byte) error {
				record.log, record.size = &logs.LogRecord{}, len(data)
				record.fault = encoding.unmarshal(data, record.log)
				return each(&record)
			})
		})
	})
}

// A walk counts the parts of one request.
type walk struct {
	Encoding
	parts int
}

func (w *walk) each(message []byte, f field, visit func([]byte) error) error {
	for value, err := range w.values(message, f) {
		if w.parts++; w.parts > maxParts {
			return ErrTooMany
		}
		if err == nil {
			err = visit(value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// decodeField decodes a field that occurs once. If it occurs again, the last counts.
func decodeField(encoding Encoding, message []byte, f field, into proto.Message) error {
	var last []byte
	for data, err := range encoding.values(message, f) {
		if last = data; err != nil {
			return err
		}
	}
	if last == nil {
		return nil
	}
	if err := encoding.unmarshal(last, into); err != nil {
		return fmt.Errorf("its %s: %w", f.camel, err)
	}
	return nil
}

// Success is the body of a 200. With a reason, it says that some records were refused for good.
func Success(encoding Encoding, rejected int, reason string) []byte {
	var reply collector.ExportLogsServiceResponse
	if reason != "" {
		reply.PartialSuccess = &collector.ExportLogsPartialSuccess{RejectedLogRecords: int64(rejected), ErrorMessage: strings.ToValidUTF8(reason, "\uFFFD")}
	}
	return encoding.marshal(&reply)
}

// rpcCodes has Google's code for each status that is not about a bad argument.
var rpcCodes = map[int]int{http.StatusUnauthorized: 16, http.StatusForbidden: 7, http.StatusNotFound: 5, http.StatusGone: 5, http.StatusMethodNotAllowed: 12,
	http.StatusRequestEntityTooLarge: 8, http.StatusTooManyRequests: 8, http.StatusServiceUnavailable: 14}

// Failure is the body of any other reply: a google.rpc.Status.
func Failure(encoding Encoding, status int, message string) []byte {
	const invalidArgument = 3
	code, known := rpcCodes[status]
	if !known {
		code = invalidArgument
	}
	return encoding.status(code, strings.ToValidUTF8(message, "\uFFFD"))
}
