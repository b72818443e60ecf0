package otlp

import (
	"errors"
	"fmt"
	"iter"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
)

type protobuf struct{}

func (protobuf) ContentType() string { return "application/x-protobuf" }

func (protobuf) prepare(body []byte) ([]byte, error) { return body, nil }

var errNotProtobuf = errors.New("the body is not an export request for logs in protobuf, or has been cut off")

func (protobuf) values(message []byte, f field) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for len(message) > 0 {
			number, kind, size := protowire.ConsumeField(message)
			if size < 0 || number == f.number && kind != protowire.BytesType {
				yield(nil, errNotProtobuf)
				return
			}
			if number == f.number {
				_, _, tagSize := protowire.ConsumeTag(message)
				if value, _ := protowire.ConsumeBytes(message[tagSize:]); !yield(value, nil) {
					return
				}
			}
			message = message[size:]
		}
	}
}

func (protobuf) unmarshal(data []byte, into proto.Message) error {
	if len(data) > event.MaxSize {
		return format.ErrTooLarge
	}
	if err := (proto.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: maxDepth}).Unmarshal(data, into); err != nil {
		return fmt.Errorf("it cannot be decoded: %w", err)
	}
	return nil
}

func (protobuf) marshal(message proto.Message) []byte {
	data, _ := proto.Marshal(message) // it fails only on text that is not UTF-8
	return data
}

func (protobuf) status(code int, message string) []byte {
	data := protowire.AppendVarint(protowire.AppendTag(nil, 1, protowire.VarintType), uint64(code))
	return protowire.AppendString(protowire.AppendTag(data, 2, protowire.BytesType), message)
}
