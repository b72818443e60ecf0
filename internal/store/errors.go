package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// MaxResult bounds the text of a page or a count that is held in memory.
const MaxResult = 16 << 20

var (
	// ErrTooCostly reports a query that reached its time or memory limit.
	ErrTooCostly = errors.New("the query reached its time or memory limit; narrow it, for instance by time")
	// ErrTooLarge reports a result of more than [MaxResult].
	ErrTooLarge      = fmt.Errorf("the result would have more than %d MiB; ask for less at a time, or group by a field with shorter values", MaxResult>>20)
	errTooManyGroups = errors.New("too many groups")
	// ErrBusy reports a large read that has waited for its turn in vain.
	ErrBusy = errors.New("too many large reads are running; narrow this one, or try it again later")
	// ErrUnavailable reports that ClickHouse did not answer.
	ErrUnavailable = errors.New("ClickHouse is not answering")
)

// An Error is a refusal by the server. Its text has only the code, because
// ClickHouse's messages quote rows and queries.
type Error struct{ cause *clickhouse.Exception }

const memoryLimit = 241

var codeNames = map[int32]string{
	60: "unknown table", 81: "unknown database", 159: "time limit", 202: "too many queries", 216: "another process is doing this", memoryLimit: "memory limit",
	242: "table is read-only", 243: "no space on disk", 252: "too many parts", 394: "cancelled", 497: "access denied", 516: "wrong password",
}

func (e *Error) Error() string {
	if name, ok := codeNames[e.cause.Code]; ok {
		return fmt.Sprintf("ClickHouse error %d (%s)", e.cause.Code, name)
	}
	return fmt.Sprintf("ClickHouse error %d", e.cause.Code)
}

var limitErrors = map[int32]error{158: errTooManyGroups, 159: ErrTooCostly, memoryLimit: ErrTooCostly, 396: ErrTooLarge}

// Is makes the limits of a query match [ErrTooCostly] and [ErrTooLarge].
func (e *Error) Is(target error) bool {
	return limitErrors[e.cause.Code] == target
}

// Unwrap gives the server's own error, which must not be logged or shown.
func (e *Error) Unwrap() error { return e.cause }

func conceal(err error) error {
	if exception, ok := errors.AsType[*clickhouse.Exception](err); ok {
		return &Error{exception}
	}
	if err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}
