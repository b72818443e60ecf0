package target

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"
)

// maxReply leaves room for a result for each of a thousand events.
const maxReply = 1 << 20

// A Reply is a service's answer.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Fail returns the reply as a failure.
func (r Reply) Fail(kind Kind) *Failure {
	f := &Failure{Kind: kind, TooLarge: r.Status == http.StatusRequestEntityTooLarge, Detail: fmt.Sprintf("the service answered %d %s", r.Status, http.StatusText(r.Status))}
	for _, name := range []string{"Retry-After", "X-Ratelimit-Reset"} {
		if seconds, err := strconv.ParseUint(r.Header.Get(name), 10, 20); err == nil {
			f.After = max(f.After, time.Duration(seconds)*time.Second)
		} else if at, err := http.ParseTime(r.Header.Get(name)); err == nil {
			f.After = max(f.After, time.Until(at))
		}
	}
	return f
}

// Failure returns a reply that is no success, with the meaning that its status usually has.
func (r Reply) Failure() *Failure {
	switch status := r.Status; {
	case status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge:
		return r.Fail(Refused)
	case status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= http.StatusInternalServerError:
		return r.Fail(Passing)
	}
	return r.Fail(SetUp)
}

// Stranger returns a success that cannot have come from the service, such as a proxy's sign-in page.
func (r Reply) Stranger(service string) *Failure {
	f := r.Fail(SetUp)
	f.Detail += ", but not as " + service + " does"
	return f
}

// Succeeded reports a status from 200 to 299.
func (r Reply) Succeeded() bool { return r.Status/100 == 2 }

// Redirects reports an answer that points elsewhere. It is never followed.
func (r Reply) Redirects() bool { return r.Status/100 == 3 }

// Post sends one request, as JSON unless the header says otherwise.
func Post(ctx context.Context, transport http.RoundTripper, address string, header http.Header, body []byte) (Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return Reply{}, &Failure{Kind: SetUp, Detail: "the URL is not valid"}
	}
	request.Header = header
	if header.Get("Content-Type") == "" {
		header.Set("Content-Type", "application/json")
	}
	header.Set("User-Agent", "annal")
	response, err := transport.RoundTrip(request)
	if err != nil {
		return Reply{}, Unreachable(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	if err != nil {
		return Reply{}, Unreachable(err)
	}
	return Reply{response.StatusCode, response.Header, content}, nil
}

// WithPath gives a URL that has no path the service's usual one.
func WithPath(address, path string) string {
	parsed, err := url.Parse(address)
	if err != nil || strings.Trim(parsed.Path, "/") != "" {
		return address
	}
	parsed.Path = path
	return parsed.String()
}

// Array joins entries into a JSON array.
func Array(entries [][]byte) []byte {
	return append(append([]byte{'['}, bytes.Join(entries, []byte{','})...), ']')
}

// compressors are kept, because each has about a megabyte of tables.
var compressors = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
	return w
}}

// Gzip compresses the parts of a request's body.
func Gzip(parts ...[]byte) []byte {
	var out bytes.Buffer
	w := compressors.Get().(*gzip.Writer)
	defer compressors.Put(w)
	w.Reset(&out)
	for _, part := range parts {
		_, _ = w.Write(part) // a buffer takes everything
	}
	_ = w.Close()
	return out.Bytes()
}
