package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/tenant"
)

const (
	// stall is how long a client may send or take nothing.
	stall = 30 * time.Second
	// leastRate is the bytes a second that a request body must average.
	leastRate = 16 << 10
	maxJSON   = 1 << 20
)

// A Request has passed its route's checks.
type Request struct {
	*http.Request
	W      *response
	Who    *access.Principal // nil on a public route
	Tenant *tenant.Tenant    // nil unless the route has a scope
	Query  url.Values

	route  *Route
	router *Router

	// What it has taken of the limits.
	account                         string // see [Request.Account]
	hasTurn, hasStream, spentLogged bool
	replyBytes, reserved            int64
	// hasKeptQuery says that it has called [Request.KeepQuery].
	hasKeptQuery bool
}

// response notes the status, and gives up on a client that stops reading.
type response struct {
	http.ResponseWriter
	status int
}

func (w *response) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *response) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.status = status
	}
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(stall))
	w.ResponseWriter.WriteHeader(status)
}

func (w *response) Write(data []byte) (written int, err error) {
	if w.status == 0 {
		w.status = http.StatusOK
	}
	for err == nil && written < len(data) {
		var n int
		_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(4 * stall))
		n, err = w.ResponseWriter.Write(data[written:min(len(data), written+256<<10)])
		written += n
	}
	return written, err
}

// Started reports whether the status has been sent.
func (w *response) Started() bool { return w.status != 0 }

// Content returns the request's body, which fails if the client stalls or trickles.
func (r *Request) Content() io.Reader {
	b := &body{r.Body, http.NewResponseController(r.W), time.Now().Add(stall)}
	_ = b.controller.SetReadDeadline(b.deadline)
	return b
}

type body struct {
	io.Reader
	controller *http.ResponseController
	deadline   time.Time
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	switch b.deadline = b.deadline.Add(time.Duration(n) * time.Second / leastRate); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return n, Errorf(http.StatusRequestTimeout, "the request's body came too slowly")
	case err != nil:
		// A deadline that outlived the body would cancel a request that is waiting.
		_ = b.controller.SetReadDeadline(time.Time{})
	default:
		if limit := time.Now().Add(stall); b.deadline.After(limit) {
			b.deadline = limit
		}
		_ = b.controller.SetReadDeadline(b.deadline)
	}
	return n, err
}

// ReadAll reads from the request's body up to one byte more than limit, within the tenant's memory.
func (r *Request) ReadAll(body io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(body, Unmetered))
	if len(data) < Unmetered {
		return data, err
	}
	if err := r.Reserve(3 * limit); err != nil { // it is copied as it is decoded
		return nil, err
	}
	return io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(data), body), limit+1))
}

// Bytes reads a small body whole.
func (r *Request) Bytes() ([]byte, error) {
	data, err := r.ReadAll(r.Content(), maxJSON)
	if len(data) > maxJSON {
		return nil, Errorf(http.StatusRequestEntityTooLarge, "the body is larger than %d KiB", maxJSON>>10)
	}
	return bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\uFEFF"))), BadRequest(err)
}

// Decode reads a JSON body into a struct. An empty body changes nothing.
func (r *Request) Decode(into any) error {
	data, err := r.Bytes()
	if err != nil {
		return err
	}
	return unmarshal(data, into)
}

// unmarshal is Decode for a body that has been read.
func unmarshal(data []byte, into any) error {
	if len(data) == 0 {
		return nil
	}
	if _, err := rawjson.Compact(nil, data); err != nil {
		return BadRequest(fmt.Errorf("the body: %w", err))
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mismatch.Field == "" {
		return Errorf(http.StatusBadRequest, "the body must be a JSON object")
	} else if ok {
		return Errorf(http.StatusBadRequest, "%s cannot be a JSON %s", mismatch.Field, mismatch.Value)
	} else if err != nil {
		return Errorf(http.StatusBadRequest, "the body: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}

// JSON answers with a value.
func (r *Request) JSON(status int, value any) error { return r.send(status, "application/json", value) }

func (r *Request) send(status int, contentType string, value any) error {
	var data bytes.Buffer
	encoder := json.NewEncoder(&data)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	return r.Send(status, contentType, data.Bytes())
}

// Send answers with bytes.
func (r *Request) Send(status int, contentType string, data []byte) error {
	if err := r.holdReply(len(data)); err != nil {
		return err
	}
	r.EndTurn()
	r.W.Header().Set("Content-Type", contentType)
	r.W.Header().Set("Content-Length", strconv.Itoa(len(data)))
	r.W.WriteHeader(status)
	_, _ = r.W.Write(data) // a client that has gone needs no answer
	return nil
}

// Int reads a parameter that is a whole number within bounds.
func Int(query url.Values, name string, fallback, least, most int64) (int64, error) {
	text := query.Get(name)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < least || n > most {
		return 0, Errorf(http.StatusBadRequest, "%s %s is not a whole number from %d to %d", name, rawjson.Excerpt(text), least, most)
	}
	return n, nil
}

// Bool reads a parameter that is true or false. One without a value is true.
func Bool(query url.Values, name string) (bool, error) {
	value, err := strconv.ParseBool(query.Get(name))
	if query.Get(name) == "" {
		return query.Has(name), nil
	} else if err != nil {
		return false, Errorf(http.StatusBadRequest, "%s must be true or false", name)
	}
	return value, nil
}

// Zone reads the parameter tz.
func Zone(query url.Values) (*time.Location, error) {
	name := query.Get("tz")
	zone, err := time.LoadLocation(name)
	if err != nil || name == "Local" {
		return nil, Errorf(http.StatusBadRequest, "tz %s is not a time zone such as Europe/Oslo", rawjson.Excerpt(name))
	}
	return zone, nil
}

// CurrentTenant is the request's tenant with every change that any process has made.
func (r *Request) CurrentTenant() (*tenant.Tenant, error) {
	err := r.router.Tenants.Sync(r.Context())
	return r.router.Tenants.Get(r.Tenant.ID), err
}

// Reader returns the tenant's log as the caller may see it, once it is the tenant's turn.
func (r *Request) Reader() (*reader.Reader, error) {
	if err := r.TakeTurn(); err != nil {
		return nil, err
	}
	return r.router.Readers.Open(r.Context(), reader.Grant{Tenant: r.Tenant.ID, App: r.Who.AppID, Filter: r.Who.Filter,
		FindsPeople: r.Who.FilterFindsPeople, Reveal: r.Who.Has(access.Identities)})
}

// Entry starts an audit entry about what the caller is doing.
func (r *Request) Entry(category, action, operation, resourceType, resourceID string) audit.Entry {
	entry := audit.Entry{Action: action, Category: category, Operation: operation, ResourceType: resourceType, ResourceID: resourceID,
		Who: r.Who, Method: r.Method, Route: r.route.Path, UserAgent: r.UserAgent()}
	if r.Tenant != nil {
		entry.Tenant = r.Tenant.ID
	}
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		entry.IP = peer.Addr().Unmap().WithZone("").String()
	}
	return entry
}

// Record returns once an entry is durable. It is for what must be logged before it is done.
func (r *Request) Record(entry audit.Entry) error {
	if err := r.spendLogged(); err != nil {
		return err
	}
	return r.router.Audit.Record(r.Context(), entry)
}

// Changed records a change that has been made.
func (r *Request) Changed(entry audit.Entry) error {
	r.EndTurn()
	return r.router.Audit.Changed(r.Context(), entry)
}

// QueryAndBody returns the query's parameters together with the members of a JSON
// body, whatever its Content-Type.
func (r *Request) QueryAndBody() (url.Values, error) {
	var body map[string]json.RawMessage
	if err := r.Decode(&body); err != nil {
		return nil, err
	}
	query := url.Values{}
	maps.Copy(query, r.Query)
	for name, raw := range body {
		value, _ := rawjson.Compact(nil, raw) // Decode has checked it
		if rawjson.IsObject(string(value)) {
			return nil, Errorf(http.StatusBadRequest, "%s cannot be a JSON object", rawjson.Excerpt(name))
		} else if !rawjson.IsArray(string(value)) {
			query.Add(name, rawjson.Text(string(value)))
		}
		for element := range rawjson.Elements(string(value)) {
			query.Add(name, rawjson.Text(element))
		}
	}
	return query, checkParams(query, r.route.Params)
}
