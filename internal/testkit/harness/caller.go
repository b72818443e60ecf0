package harness

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A Caller sends requests with one credential. It checks every reply against the
// OpenAPI document.
type Caller struct {
	Key, Tenant string

	t      testing.TB
	url    *atomic.Pointer[string]
	header http.Header
}

// NewCaller calls the server at base.
func NewCaller(t testing.TB, base, key, tenant string) Caller {
	c := Caller{Key: key, Tenant: tenant, t: t, url: &atomic.Pointer[string]{}}
	c.url.Store(&base)
	return c
}

// As returns the caller with another credential.
func (c Caller) As(key string) Caller {
	c.Key = key
	return c
}

// In returns the caller for another tenant.
func (c Caller) In(tenant string) Caller {
	c.Tenant = tenant
	return c
}

// For returns the caller for a subtest.
func (c Caller) For(t testing.TB) Caller {
	c.t = t
	return c
}

// With returns the caller with one more header.
func (c Caller) With(name, value string) Caller {
	if c.header = c.header.Clone(); c.header == nil {
		c.header = http.Header{}
	}
	c.header.Set(name, value)
	return c
}

// URL returns where a path leads. One without a leading slash is within the tenant.
func (c Caller) URL(path string) string {
	if !strings.HasPrefix(path, "/") {
		path = "/v1/tenants/" + c.Tenant + "/" + path
	}
	return *c.url.Load() + path
}

var transport = &http.Transport{MaxIdleConnsPerHost: 64}

// Try sends a request that may find no server. A body that is not text is sent as JSON.
func (c Caller) Try(method, path string, body any) (Reply, error) {
	var data []byte
	switch body := body.(type) {
	case nil:
	case string:
		data = []byte(body)
	case []byte:
		data = body
	default:
		data, _ = json.Marshal(body)
	}
	request, err := http.NewRequest(method, c.URL(path), bytes.NewReader(data))
	if err != nil {
		return Reply{}, err
	}
	if c.header != nil {
		request.Header = c.header.Clone()
	}
	if c.Key != "" {
		request.Header.Set("Authorization", "Bearer "+c.Key)
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return Reply{}, err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	reply := Reply{JSON: JSON(content), Status: response.StatusCode, Header: response.Header, t: c.t, request: method + " " + path[:min(len(path), 300)]}
	if err == nil {
		if err := conforms(request, reply); err != nil {
			c.t.Errorf("%s: the reply does not match the OpenAPI document: %v", reply.request, err)
		}
	}
	return reply, err
}

// Do sends a request that must be answered.
func (c Caller) Do(method, path string, body any) Reply {
	c.t.Helper()
	reply, err := c.Try(method, path, body)
	Must(c.t, err)
	return reply
}

// Get sends a GET, with parameters as pairs of name and value.
func (c Caller) Get(path string, parameters ...string) Reply {
	c.t.Helper()
	query := url.Values{}
	for i := 0; i < len(parameters); i += 2 {
		query.Add(parameters[i], parameters[i+1])
	}
	if len(query) > 0 {
		path += "?" + query.Encode()
	}
	return c.Do(http.MethodGet, path, nil)
}

// Post sends a POST.
func (c Caller) Post(path string, body any) Reply {
	c.t.Helper()
	return c.Do(http.MethodPost, path, body)
}

// Write stores events, and returns their ids once they are readable.
func (c Caller) Write(events ...string) []string {
	c.t.Helper()
	return c.Post("events?wait=true", strings.Join(events, "\n")).Want(http.StatusCreated).Each("ids", "")
}

// Settle returns once all that the tenant has acknowledged is readable.
func (c Caller) Settle() {
	c.t.Helper()
	Eventually(c.t, "the tenant's events are readable", func() bool {
		reply, err := c.Try(http.MethodPost, "events?wait=true", "[]")
		return err == nil && reply.Status == http.StatusCreated
	})
}

// Search returns up to 1,000 events, oldest first.
func (c Caller) Search(q string) []JSON {
	c.t.Helper()
	return c.Get("events", "q", q, "order", "asc", "limit", "1000").OK().At("events").List()
}

// Count counts the events that match.
func (c Caller) Count(q string) int {
	c.t.Helper()
	return c.Get("stats", "q", q).OK().Int("total")
}

// Verify fails the test unless the tenant's log verifies. It returns the number of records.
func (c Caller) Verify() int {
	c.t.Helper()
	report := c.Post("verify", nil).OK()
	if report.Text("ok") != "true" {
		c.t.Fatalf("the log of %s does not verify: %s", c.Tenant, report.At("problems"))
	}
	return report.Int("records")
}

// NewKey returns a caller with a new key of the tenant. more is further members of the request.
func (c Caller) NewKey(scopes string, more ...string) Caller {
	c.t.Helper()
	list, _ := json.Marshal(strings.Fields(scopes))
	body := fmt.Sprintf(`{%s}`, strings.Join(append(more, `"name":"test","scopes":`+string(list)), ","))
	return c.As(c.Post("keys", body).Want(http.StatusCreated).Text("secret"))
}

// AllScopes is every scope, for NewKey.
const AllScopes = "events.write events.read identities.read settings.manage"

// NewTenant is for the operator. It returns the admin of a new tenant.
func (c Caller) NewTenant(id string, more ...string) Caller {
	c.t.Helper()
	c.Post("/v1/tenants", "{"+strings.Join(append(more, `"id":"`+id+`"`), ",")+"}").Want(http.StatusCreated)
	admin := c.In(id).NewKey(AllScopes)
	admin.Settle()
	return admin
}

// NewProducer is for the operator. It returns a caller with a new producer key.
func (c Caller) NewProducer() Caller {
	c.t.Helper()
	return c.As(c.Post("/v1/keys", `{"name":"test"}`).Want(http.StatusCreated).Text("secret"))
}

// A Reply is a response that has been read.
type Reply struct {
	JSON
	Status int
	Header http.Header

	t       testing.TB
	request string
}

// Want fails the test unless the reply has that status and contains each of parts.
func (r Reply) Want(status int, parts ...string) Reply {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("%s: got %d, want %d: %.600s", r.request, r.Status, status, r.JSON)
	}
	for _, part := range parts {
		if !strings.Contains(string(r.JSON), part) && !strings.Contains(r.Text("detail"), part) {
			r.t.Fatalf("%s: the reply lacks %q: %.600s", r.request, part, r.JSON)
		}
	}
	return r
}

// OK is Want for 200.
func (r Reply) OK(parts ...string) Reply {
	r.t.Helper()
	return r.Want(http.StatusOK, parts...)
}

// JSON is a compact JSON value, or the text of a reply.
type JSON string

// At follows a dotted path, in which a number is a position in an array.
func (j JSON) At(path string) JSON {
	value := strings.TrimSpace(string(j))
	for step := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' }) {
		position, err := strconv.Atoi(step)
		if list := JSON(value).List(); err == nil && position < len(list) {
			value = string(list[position])
		} else {
			value = rawjson.Get(value, step)
		}
	}
	return JSON(value)
}

// Text is the value at a path: a string's content, or any other value's JSON.
func (j JSON) Text(path string) string { return rawjson.Text(string(j.At(path))) }

// Int is the number at a path, or -1.
func (j JSON) Int(path string) int {
	n, err := strconv.Atoi(j.Text(path))
	if err != nil {
		return -1
	}
	return n
}

// List is the elements of an array.
func (j JSON) List() (list []JSON) {
	for element := range rawjson.Elements(string(j)) {
		list = append(list, JSON(element))
	}
	return list
}

// Each is the text at a path within each element of an array.
func (j JSON) Each(array, path string) []string { return Pluck(j.At(array).List(), path) }

// Pluck is the text at a path within each value.
func Pluck(values []JSON, path string) (texts []string) {
	for _, value := range values {
		texts = append(texts, value.Text(path))
	}
	return texts
}

// Lines splits text into its lines.
func (j JSON) Lines() (lines []JSON) {
	for line := range strings.Lines(string(j)) {
		lines = append(lines, JSON(strings.TrimSuffix(line, "\n")))
	}
	return lines
}

// Numbered returns count events, with each # in the template replaced by 0, 1 and so on.
func Numbered(count int, template string) []string {
	events := make([]string, count)
	for i := range events {
		events[i] = strings.ReplaceAll(template, "#", fmt.Sprint(i))
	}
	return events
}

// Archived writes events, and returns the last one's worm_ref once it has one.
func (c Caller) Archived(events ...string) (ref string) {
	c.t.Helper()
	ids := c.Write(events...)
	Eventually(c.t, "the events are archived", func() bool {
		ref = c.Get("events/" + ids[len(ids)-1]).OK().Text("worm_ref")
		return ref != ""
	})
	return ref
}

// Metric returns the value of one of the server's metrics, or nothing.
func (c Caller) Metric(name string) string {
	for _, line := range c.Get("/metrics").OK().Lines() {
		if value, found := strings.CutPrefix(string(line), name+" "); found {
			return value
		}
	}
	return ""
}
