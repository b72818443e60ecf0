package otlp

import (
	"encoding/json"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// The numbers of the fields in an ExportLogsServiceResponse.
const responsePartialSuccess, partialSuccessRejected = 1, 1

// rejectedRecords reads the count from a successful reply. ok is false if the reply is not OTLP's.
func rejectedRecords(contentType string, body []byte) (count uint64, ok bool) {
	switch {
	case strings.HasPrefix(contentType, "text/html"):
		return 0, false
	case len(body) == 0:
		return 0, true
	case body[0] == '{': // some receivers answer every request in JSON
		var reply struct {
			PartialSuccess struct{ RejectedLogRecords json.Number }
		}
		err := json.Unmarshal(body, &reply)
		count, _ = strconv.ParseUint(reply.PartialSuccess.RejectedLogRecords.String(), 10, 63) // zero if it is absent
		return count, err == nil
	}
	partials, ok := fields(body, responsePartialSuccess, protowire.BytesType)
	for _, partial := range partials {
		content, _ := protowire.ConsumeBytes(partial)
		counts, wellFormed := fields(content, partialSuccessRejected, protowire.VarintType)
		for _, value := range counts { // the last one holds
			count, _ = protowire.ConsumeVarint(value)
		}
		ok = ok && wellFormed
	}
	return count, ok
}

// fields returns each value of a field as it is on the wire. ok is false if the message is malformed.
func fields(message []byte, field protowire.Number, kind protowire.Type) (values [][]byte, ok bool) {
	for len(message) > 0 {
		number, found, length := protowire.ConsumeField(message)
		if length < 0 {
			return nil, false
		}
		if _, _, tag := protowire.ConsumeTag(message); number == field && found == kind {
			values = append(values, message[tag:length])
		}
		message = message[length:]
	}
	return values, true
}
