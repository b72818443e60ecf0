package destinations

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/minio/minio-go/v7"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

const serviceToken = "the-token-of-the-service"

// A double stands for an outside service, and refuses what that refuses. It takes
// no event whose action is "poison".
type double struct {
	kind, url, token string
	ca               string            // of a service with a private authority
	options          map[string]string // the settings that its type needs
	// answer deals with a request, and calls keep with the events that the service would hold.
	answer func(w http.ResponseWriter, r *http.Request, body []byte)

	mu        sync.Mutex
	events    []harness.JSON
	batches   []string // the id of each request that had one
	largest   int      // batch
	secret    string   // of a webhook
	acks      []int    // the polls that each of Splunk's batches still needs
	withAcks  bool
	questions int       // about S3's region
	signIns   int       // at Sentinel's token endpoint
	posted    time.Time // Slack's last message
	limited   int       // Slack's 429s
	// Elasticsearch has the ids of its documents and the types of their fields. busyItem, if set, turns an item away.
	stored   map[string]bool
	mapping  map[string]string
	busyItem func() bool
	// meddle, if set, can answer in the service's place. It returns a status, or zero.
	meddle func() int
	// lose, if set, decides that a request's reply is lost after the service has taken it.
	lose func() bool
}

func newDouble(t *testing.T, kind string) *double {
	d := &double{kind: kind, token: serviceToken}
	d.answer = map[string]func(http.ResponseWriter, *http.Request, []byte){"splunk": d.splunk, "datadog": d.datadog, "webhook": d.webhook,
		"otlp": d.otlp, "sentinel": d.sentinel, "elasticsearch": d.elasticsearch, "slack": d.slack}[kind]
	server := httptest.NewUnstartedServer(d)
	t.Cleanup(server.Close)
	if kind == "datadog" || kind == "webhook" {
		server.Start()
	} else {
		server.StartTLS()
		d.ca = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	}
	switch d.url = server.URL; kind {
	case "s3":
		s3 := harness.StartS3(t)
		d.url, d.token, d.answer = d.url+"/"+s3.Bucket(t, false)+"/logs", harness.S3AccessKey+":"+harness.S3SecretKey, d.s3(t, s3)
	case "syslog":
		d.url = d.listenForSyslog(t, server.TLS.Certificates)
	case "sentinel":
		d.url, d.options = d.url+sentinelStream, map[string]string{"client_id": "the-app", "token_url": d.url + "/token"}
	case "elasticsearch":
		d.options = map[string]string{"index": "audit"}
	case "slack":
		d.url += "/services/T0/B0/" + serviceToken
	}
	return d
}

func (d *double) takesToken() bool { return d.kind != "syslog" && d.kind != "slack" }

// settings returns the members of a request that lead to the double.
func (d *double) settings() string {
	members := map[string]string{"url": d.url, "ca_certificate": d.ca}
	if maps.Copy(members, d.options); d.takesToken() {
		members["token"] = d.token
	}
	return strings.Trim(string(marshal(members)), "{}")
}

func (d *double) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	d.mu.Lock()
	defer d.mu.Unlock()
	status := 0
	if r.Method == http.MethodGet { // S3's client asks where the bucket is
		d.questions++
		d.answer(w, r, body)
		return
	} else if d.meddle != nil {
		status = d.meddle()
	}
	switch {
	case err != nil:
	case status != 0:
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	case d.lose != nil && d.lose():
		d.answer(httptest.NewRecorder(), r, body)
		panic(http.ErrAbortHandler)
	default:
		d.answer(w, r, body)
	}
}

// with reads or changes the double between requests.
func (d *double) with(use func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	use()
}

func (d *double) keep(batch string, events []harness.JSON) {
	d.events, d.batches, d.largest = append(d.events, events...), append(d.batches, batch), max(d.largest, len(events))
}

// got returns a field of each event that has arrived, Annal's own aside.
func (d *double) got(field string) (values []string) {
	d.with(func() {
		for _, e := range d.events {
			if e.Text("source") != "annal" {
				values = append(values, e.Text(field))
			}
		}
	})
	return values
}

func poisoned(body []byte) bool { return bytes.Contains(body, []byte(`"action":"poison"`)) }

func gunzipped(data []byte) []byte {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil
	}
	text, _ := io.ReadAll(r)
	return text
}

func (d *double) splunk(w http.ResponseWriter, r *http.Request, body []byte) {
	refuse := func(status, code int) { http.Error(w, fmt.Sprintf(`{"text":"no","code":%d}`, code), status) }
	var poll struct{ Acks []int }
	switch {
	case r.Header.Get("Authorization") != "Splunk "+serviceToken:
		refuse(http.StatusForbidden, 4)
	case d.withAcks && uuid.Validate(r.Header.Get("X-Splunk-Request-Channel")) != nil:
		refuse(http.StatusBadRequest, 10)
	case len(body) >= 1_000_000:
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	case r.URL.Path == "/services/collector/ack" && r.Header.Get("Cookie") != fmt.Sprint("indexer=", len(d.acks)):
		refuse(http.StatusBadRequest, 11) // the load balancer has chosen an indexer that does not know the channel
	case r.URL.Path == "/services/collector/ack" && json.Unmarshal(body, &poll) == nil:
		d.acks[poll.Acks[0]]--
		fmt.Fprintf(w, `{"acks":{"%d":%v}}`, poll.Acks[0], d.acks[poll.Acks[0]] <= 0)
	case r.URL.Path != "/services/collector/event":
		w.WriteHeader(http.StatusNotFound)
	case poisoned(body):
		refuse(http.StatusBadRequest, 6)
	default:
		var events []harness.JSON
		for objects := json.NewDecoder(bytes.NewReader(body)); objects.More(); {
			var entry struct {
				Time  float64
				Event json.RawMessage
			}
			if objects.Decode(&entry) != nil || entry.Event == nil || entry.Time == 0 {
				refuse(http.StatusBadRequest, 12)
				return
			}
			events = append(events, harness.JSON(entry.Event))
		}
		if d.keep("", events); d.withAcks {
			d.acks = append(d.acks, 3)
			http.SetCookie(w, &http.Cookie{Name: "indexer", Value: fmt.Sprint(len(d.acks)), Path: "/", Secure: true})
			fmt.Fprintf(w, `{"text":"Success","code":0,"ackId":%d}`, len(d.acks)-1)
			return
		}
		fmt.Fprint(w, `{"text":"Success","code":0}`)
	}
}

func (d *double) datadog(w http.ResponseWriter, r *http.Request, body []byte) {
	body = decoded(r, body)
	entries := harness.JSON(body).List()
	switch {
	case r.Header.Get("DD-API-KEY") != serviceToken:
		w.WriteHeader(http.StatusForbidden)
	case r.URL.Path != "/api/v2/logs" || !json.Valid(body) || poisoned(body):
		w.WriteHeader(http.StatusBadRequest)
	case len(body) > 5_000_000 || len(entries) > 1000:
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	default:
		var events []harness.JSON
		for _, entry := range entries {
			// What is too old is dropped, and what is too large cut, without a word.
			if e := entry.At("audit"); time.Since(time.UnixMilli(int64(entry.Int("timestamp")))) < 18*time.Hour && len(entry) <= 1_000_000 {
				events = append(events, e[:len(e)-1]+harness.JSON(`,"late":"`+entry.Text("late")+`"}`))
			}
		}
		d.keep("", events)
		w.WriteHeader(http.StatusAccepted)
	}
}

func (d *double) webhook(w http.ResponseWriter, r *http.Request, body []byte) {
	verifier, err := standardwebhooks.NewWebhook(d.secret)
	switch {
	case d.secret == "":
		w.WriteHeader(http.StatusServiceUnavailable) // the test has yet to pass it on
	case err != nil || verifier.Verify(body, r.Header) != nil || r.Header.Get("Authorization") != "Bearer "+serviceToken:
		w.WriteHeader(http.StatusUnauthorized)
	case harness.JSON(body).Text("type") != "audit.events" || poisoned(body):
		w.WriteHeader(http.StatusUnprocessableEntity)
	default:
		d.keep(r.Header.Get("webhook-id"), harness.JSON(body).At("data").List())
	}
}

var datedKey = regexp.MustCompile(`^logs/\w+/\d{4}/\d\d/\d\d/\d+-\d+\.jsonl\.gz$`)

// s3 passes requests to a real server, and reads back what that has stored.
func (d *double) s3(t *testing.T, s3 harness.S3) func(http.ResponseWriter, *http.Request, []byte) {
	server, _ := url.Parse(s3.URL)
	return func(w http.ResponseWriter, r *http.Request, body []byte) {
		r.Body = io.NopCloser(bytes.NewReader(body))
		proxy := httputil.NewSingleHostReverseProxy(server)
		proxy.ModifyResponse = func(reply *http.Response) error {
			if bucket, key, _ := strings.Cut(r.URL.Path[1:], "/"); r.Method == http.MethodPut && reply.StatusCode == http.StatusOK && datedKey.MatchString(key) {
				object, err := s3.GetObject(t.Context(), bucket, key, minio.GetObjectOptions{})
				if err != nil {
					return err
				}
				defer object.Close()
				stored, _ := io.ReadAll(object)
				d.keep(key, harness.JSON(gunzipped(stored)).Lines())
			}
			return nil
		}
		proxy.ServeHTTP(w, r)
	}
}

// add makes the double a destination, and returns that destination's path.
func (d *double) add(c harness.Caller, more ...string) string {
	created := c.Post("destinations", "{"+strings.Join(append(more, fmt.Sprintf(`"type":%q`, d.kind), d.settings()), ",")+"}").Want(http.StatusCreated)
	d.with(func() { d.secret = created.Text("secret") })
	return "destinations/" + created.Text("id")
}

// firstArrivals leaves out what came a second time.
func firstArrivals(values []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(values, func(value string) bool {
		again := seen[value]
		seen[value] = true
		return again
	})
}
