package submit

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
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

// BodyKey is a key for a request whose sender tries again with the same bytes. It tells a reader of the log nothing about them.
func (g *Gateway) BodyKey(body []byte) RequestKey {
	mac := hmac.New(sha256.New, g.IDKey)
	mac.Write([]byte("\x00body")) // no event's id is derived from a text that starts so
	mac.Write(body)
	return RequestKey(hex.EncodeToString(mac.Sum(nil)[:12]))
}
