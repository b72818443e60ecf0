package submit

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// MaxRequest bounds a request's body after decompression.
const MaxRequest = 32 << 20

// RequestTooLarge is the answer to more.
func RequestTooLarge() error {
	return TooLarge(fmt.Errorf("the request is larger than %d MiB after decompression; send fewer events at a time", MaxRequest>>20))
}

// CheckHeader refuses a body for what its header says of it.
func CheckHeader(r *api.Request) error {
	switch coding := strings.ToLower(r.Header.Get("Content-Encoding")); coding {
	case "", "identity", "gzip", "x-gzip", "zstd":
	default:
		return api.Errorf(http.StatusUnsupportedMediaType, "the Content-Encoding %s is not gzip or zstd", rawjson.Excerpt(coding))
	}
	if r.ContentLength > MaxRequest {
		return RequestTooLarge()
	}
	return nil
}

// Content is the request's body as it comes. Its limit is for compressed input that never yields any text.
func Content(r *api.Request) io.Reader { return io.LimitReader(r.Content(), MaxRequest+1<<20) }

// Open is [format.Open], with the memory for decompression reserved until the text is closed.
func Open(r *api.Request, body io.Reader) (io.ReadCloser, error) {
	body, window := format.Window(body)
	if window == 0 {
		return format.Open(body)
	}
	if err := r.Reserve(window); err != nil {
		return nil, err
	}
	text, err := format.Open(body)
	return &releasing{text, r, window}, err
}

type releasing struct {
	io.ReadCloser
	request *api.Request
	bytes   int64
}

func (t *releasing) Close() error {
	t.request.Release(t.bytes)
	return t.ReadCloser.Close()
}

// Body reads the whole of a body that cannot be parsed as it comes. It reserves memory for the text and for one copy.
func Body(r *api.Request) ([]byte, error) {
	if err := CheckHeader(r); err != nil {
		return nil, err
	}
	text, err := Open(r, Content(r))
	if err != nil {
		return nil, api.BadRequest(err)
	}
	defer text.Close()
	data := make([]byte, 0, api.Unmetered/4)
	for len(data) <= MaxRequest {
		if len(data) == cap(data) {
			size := min(2*len(data), MaxRequest+1)
			if err := r.Reserve(2 * int64(size-len(data))); err != nil {
				return nil, err
			}
			data = append(make([]byte, 0, size), data...)
		}
		n, err := text.Read(data[len(data):cap(data)])
		if data = data[:len(data)+n]; errors.Is(err, io.EOF) && len(data) <= MaxRequest {
			return data, nil
		} else if err != nil && !errors.Is(err, io.EOF) {
			return nil, api.BadRequest(fmt.Errorf("reading the body: %w", err))
		}
	}
	return nil, RequestTooLarge()
}

// JSONBody is [Body] for a JSON object, which it returns in compact form.
func JSONBody(r *api.Request) (string, error) {
	data, err := Body(r)
	if err != nil {
		return "", err
	}
	compact, err := rawjson.Compact(nil, data)
	switch {
	case len(data) == 0:
		return "", api.Errorf(http.StatusBadRequest, "the body is empty")
	case err != nil:
		return "", api.BadRequest(fmt.Errorf("the body: %w", err))
	case compact[0] != '{':
		return "", api.Errorf(http.StatusBadRequest, "the body must be a JSON object")
	}
	return string(compact), nil
}
