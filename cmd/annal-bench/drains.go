package main

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

// The names of the measurements. Each drain has its own name after the prefix.
const (
	drainRate       = "events/s drained to "
	rateBeforeDrain = "events/s ingested before the drains"
)

// A drain is a destination, with the least reply by which its service takes a batch.
type drain struct {
	name, kind, path string
	settings         map[string]any
	status           int
	reply            string
}

// drains has every type but Slack, which takes one event a second.
var drains = []drain{
	{"a webhook", "webhook", "/webhook", nil, http.StatusOK, ""},
	{"a webhook, in OCSF", "webhook", "/ocsf", map[string]any{"format": "ocsf"}, http.StatusOK, ""},
	{"Splunk", "splunk", "/splunk", map[string]any{"token": "t"}, http.StatusOK, `{"code":0}`},
	{"Datadog", "datadog", "/datadog", map[string]any{"token": "t"}, http.StatusAccepted, ""},
	{"S3", "s3", "/bucket", map[string]any{"token": "a:b", "region": "us-east-1"}, http.StatusOK, ""},
	{"syslog", "syslog", "", nil, 0, ""},
	{"syslog, in CEF", "syslog", "", map[string]any{"format": "cef"}, 0, ""},
	{"OTLP", "otlp", "/v1/logs", nil, http.StatusOK, ""},
	{"Sentinel", "sentinel", "/dataCollectionRules/r/streams/s", map[string]any{"token": "t", "client_id": "c"}, http.StatusNoContent, ""},
	{"Elasticsearch", "elasticsearch", "/elasticsearch", nil, http.StatusOK, ""},
}

// measureDrains ingests a backlog, and sends it over TLS to each type in turn. The receivers
// discard it, so that the figures are Annal's.
func (b *bench) measureDrains() {
	l := prepare(workload.Workload{Events: b.events})
	for range b.runs {
		b.serve(func(s *server) {
			b.results.add(rateBeforeDrain, s.ingest(l, nil))
			s.settle(l.Events)
			for _, d := range drains {
				b.results.add(drainRate+d.name, s.drain(d, l.Events))
			}
		})
	}
}

func (d drain) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if d.kind == "elasticsearch" { // which answers for each pair of lines
		body, _ := io.ReadAll(r.Body)
		items := strings.Repeat(`,{"create":{"status":201}}`, bytes.Count(body, []byte{'\n'})/2)
		d.reply = `{"errors":false,"items":[` + strings.TrimPrefix(items, ",") + "]}"
	}
	_, _ = io.Copy(io.Discard, r.Body)
	if r.URL.Path == "/token" {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"access_token":"t","expires_in":3600}`)
		return
	}
	w.WriteHeader(d.status)
	fmt.Fprint(w, d.reply)
}

func discardConnections(listener net.Listener) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		go func() {
			defer conn.Close()
			_, _ = io.Copy(io.Discard, conn)
		}()
	}
}

// drain returns the events a second from the destination's creation until it has them all.
func (s *server) drain(d drain, events int) float64 {
	receiver := httptest.NewTLSServer(d)
	defer receiver.Close()
	body := map[string]any{"type": d.kind, "url": receiver.URL + d.path, "from_sequence": 1,
		"ca_certificate": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: receiver.Certificate().Raw}))}
	maps.Copy(body, d.settings)
	switch d.kind {
	case "sentinel":
		body["token_url"] = receiver.URL + "/token"
	case "syslog":
		listener := must(tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: receiver.TLS.Certificates}))
		defer listener.Close()
		go discardConnections(listener)
		body["url"] = "tls://" + listener.Addr().String()
	}
	var status struct {
		ID        string
		Delivered int
		SetAside  int    `json:"set_aside_count"`
		LastError string `json:"last_error"`
	}
	elapsed := seconds(func() {
		check(s.admin.JSON(s.ctx, client.Post("/destinations", body), &status))
		s.await(d.name+" to drain", time.Hour, func() bool {
			time.Sleep(40 * time.Millisecond)
			if s.get("/destinations/"+status.ID, &status); status.LastError != "" {
				check(fmt.Errorf("draining to %s: %s", d.name, status.LastError))
			}
			expect("events set aside", status.SetAside, 0)
			return status.Delivered >= events
		})
	})
	check(s.admin.JSON(s.ctx, client.Request{Method: http.MethodDelete, Path: "/destinations/" + status.ID}, nil))
	return float64(events) / elapsed
}

func (r results) printDrains(out io.Writer) {
	if len(r[rateBeforeDrain]) == 0 {
		return
	}
	fmt.Fprintln(out, "\n"+tableHead)
	for _, d := range drains {
		sheet{r, out}.row("Draining a backlog to "+d.name+", events/s", drainRate+d.name, rateBeforeDrain, "ingest", 0.5, true)
	}
}
