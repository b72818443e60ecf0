// Package client is how the annal command talks to a server.
package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v4"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// A Client acts with one credential in one tenant.
type Client struct {
	URL, Key, Tenant string
	// Patience is how long a request that is safe to repeat is tried again.
	Patience time.Duration
}

// AllTenants is the tenant of a client that lists and counts events across tenants.
const AllTenants = "*"

// An Error is a server's refusal.
type Error struct {
	Status   int    `json:"status"`
	Detail   string `json:"detail"`
	Position int    `json:"position"`
	Message  string `json:"message"` // in place of Detail, in the WorkOS dialect

	retryAfter time.Duration
}

func (e *Error) Error() string { return e.Detail }

// A Request names a route by its path from /v1, or else by its path within the tenant.
type Request struct {
	Method, Path string
	Query        url.Values
	Header       http.Header
	// Body is sent as it is if it is a []byte, and otherwise as JSON.
	Body any
	// Repeatable says that a request other than a GET is safe to send twice.
	Repeatable bool
}

var httpClient = func() *http.Client {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost = 256, 256
	return &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}()

// Do returns the body of a successful response, which the caller must close.
func (c *Client) Do(ctx context.Context, r Request) (response *http.Response, err error) {
	body, raw := r.Body.([]byte)
	if !raw && r.Body != nil {
		if body, err = json.Marshal(r.Body); err != nil {
			return nil, err
		}
	}
	if r.Method != http.MethodGet && !r.Repeatable || c.Patience == 0 {
		return c.once(ctx, r, body)
	}
	err = retry.For(ctx, c.Patience, func() (err error) {
		response, err = c.once(ctx, r, body) //nolint:bodyclose // the caller's to close
		if refusal, ok := errors.AsType[*Error](err); ok && refusal.Status != http.StatusTooManyRequests && refusal.Status < http.StatusBadGateway {
			return backoff.Permanent(err)
		} else if ok {
			retry.Sleep(ctx, min(refusal.retryAfter, c.Patience))
		}
		return err
	})
	return response, err
}

func (c *Client) once(ctx context.Context, r Request, body []byte) (*http.Response, error) {
	target := strings.TrimSuffix(c.URL, "/")
	if c.Tenant == AllTenants && r.Method == http.MethodGet && (r.Path == "/events" || r.Path == "/stats") {
		target += "/v1"
	} else if !strings.HasPrefix(r.Path, "/v1/") && !strings.HasPrefix(r.Path, "/audit_logs/") && r.Path != "/readyz" && r.Path != "/healthz" {
		target += "/v1/tenants/" + url.PathEscape(c.Tenant)
	}
	if target += r.Path; len(r.Query) > 0 {
		target += "?" + r.Query.Encode()
	}
	request, err := http.NewRequestWithContext(ctx, r.Method, target, bytes.NewReader(body))
	if err != nil {
		return nil, backoff.Permanent(errors.New("--url is not a URL such as http://127.0.0.1:8080"))
	}
	if r.Header != nil {
		request.Header = r.Header.Clone()
	}
	request.Header.Set("Authorization", "Bearer "+c.Key)
	request.Header.Set("User-Agent", "annal")
	response, err := httpClient.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("no answer from %s (%w); is annal serve running?", request.URL.Host, failure.Err)
	} else if err != nil || response.StatusCode < http.StatusMultipleChoices {
		return response, err
	}
	defer response.Body.Close()
	seconds, _ := strconv.Atoi(response.Header.Get("Retry-After"))
	refusal := &Error{retryAfter: time.Duration(seconds) * time.Second}
	err = json.NewDecoder(io.LimitReader(response.Body, 8<<20)).Decode(refusal)
	if refusal.Detail += refusal.Message; err != nil || refusal.Detail == "" {
		refusal.Detail = fmt.Sprintf("%s answered %s, and not as Annal does; check --url", request.URL.Host, response.Status)
	}
	refusal.Status = response.StatusCode
	return nil, refusal
}

// JSON reads the response into a value, which may be nil.
func (c *Client) JSON(ctx context.Context, r Request, into any) error {
	data, err := c.Bytes(ctx, r)
	if err != nil || into == nil || len(data) == 0 {
		return err
	}
	if err := json.Unmarshal(data, into); err != nil {
		return fmt.Errorf("the server's answer cannot be read: %w", err)
	}
	return nil
}

// Bytes reads the response whole.
func (c *Client) Bytes(ctx context.Context, r Request) ([]byte, error) {
	response, err := c.Do(ctx, r)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

// Get returns a GET request.
func Get(path string, query url.Values) Request {
	return Request{Method: http.MethodGet, Path: path, Query: query}
}

// Post returns a POST request.
func Post(path string, body any) Request {
	return Request{Method: http.MethodPost, Path: path, Body: body}
}
