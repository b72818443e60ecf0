package submit

import (
	"net/http"
	"strconv"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
)

const maxKey = 180

// A RequestKey is a request's Idempotency-Key header, or empty.
type RequestKey string

// Key reads the header.
func Key(r *api.Request) (RequestKey, error) {
	key := r.Header.Get("Idempotency-Key")
	if len(key) > maxKey || !utf8.ValidString(key) {
		return "", api.Errorf(http.StatusBadRequest, "the Idempotency-Key header must be UTF-8 of at most %d bytes", maxKey)
	}
	return RequestKey(key), nil
}

// Apply keys an event that has no key of its own by its position in the request.
func (k RequestKey) Apply(e *event.Event, position int) {
	if k != "" && e.IdempotencyKey == "" {
		e.IdempotencyKey = string(k) + "/" + strconv.Itoa(position)
	}
}

// TooLarge makes a 413 of err.
func TooLarge(err error) error { return api.Errorf(http.StatusRequestEntityTooLarge, "%v", err) }
