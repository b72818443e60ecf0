package destinations

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	collector "go.opentelemetry.io/proto/slim/otlp/collector/logs/v1"
	"google.golang.org/protobuf/proto"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func marshal(value any) harness.JSON {
	text, _ := json.Marshal(value)
	return harness.JSON(text)
}

func decoded(r *http.Request, body []byte) []byte {
	if r.Header.Get("Content-Encoding") == "gzip" {
		return gunzipped(body)
	}
	return body
}

// otlp reads a request with the protocol's own types. It drops a record whose action is "dropped", as a partial success.
func (d *double) otlp(w http.ResponseWriter, r *http.Request, body []byte) {
	var request collector.ExportLogsServiceRequest
	switch body = decoded(r, body); {
	case r.Header.Get("Authorization") != "Bearer "+serviceToken && r.Header.Get("X-Api-Key") != serviceToken:
		w.WriteHeader(http.StatusUnauthorized)
		return
	case r.URL.Path != "/v1/logs" || r.Header.Get("Content-Type") != "application/x-protobuf":
		w.WriteHeader(http.StatusNotFound)
		return
	case len(body) > 4<<20:
		w.WriteHeader(http.StatusRequestEntityTooLarge)
		return
	case proto.Unmarshal(body, &request) != nil || bytes.Contains(body, []byte("poison")):
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	var events []harness.JSON
	partial := &collector.ExportLogsPartialSuccess{}
	for _, resource := range request.ResourceLogs {
		for _, record := range resource.ScopeLogs[0].LogRecords {
			values := map[string]string{}
			for _, pair := range record.Attributes {
				values[pair.Key] = pair.Value.GetStringValue()
			}
			if text := record.Body.GetStringValue(); record.EventName == "dropped" {
				partial.RejectedLogRecords++
			} else if strings.HasPrefix(text, `{"class_uid"`) {
				events = append(events, harness.JSON(text))
			} else {
				events = append(events, marshal(map[string]string{"id": values["log.record.uid"], "ts": event.FormatTime(int64(record.TimeUnixNano)),
					"actor_email": values["user.email"], "source": values["annal.source"]}))
			}
		}
	}
	d.keep("", events)
	reply, _ := proto.Marshal(&collector.ExportLogsServiceResponse{PartialSuccess: partial})
	w.Header().Set("Content-Type", "application/x-protobuf")
	_, _ = w.Write(reply)
}

const sentinelStream = "/dataCollectionRules/dcr-0123/streams/Custom-Annal_CL"

var (
	columnName      = regexp.MustCompile(`^[A-Za-z]\w{0,44}$`)
	reservedColumns = []string{"id", "TenantId", "Type"}
)

// signIn is Microsoft Entra's token endpoint. Only the newest token works.
func (d *double) signIn(w http.ResponseWriter, r *http.Request, body []byte) {
	w.Header().Set("Content-Type", "application/json")
	const form = "client_id=the-app&client_secret=" + serviceToken + "&grant_type=client_credentials&scope=https%3A%2F%2Fmonitor.azure.com%2F%2F.default"
	if string(body) != form || r.Header.Get("Content-Type") != "application/x-www-form-urlencoded" {
		w.WriteHeader(http.StatusUnauthorized)
		fmt.Fprintf(w, `{"error":"invalid_client","error_description":%q}`, body)
		return
	}
	d.signIns++
	fmt.Fprintf(w, `{"token_type":"Bearer","expires_in":3599,"access_token":"access-%d"}`, d.signIns)
}

func (d *double) sentinel(w http.ResponseWriter, r *http.Request, body []byte) {
	switch content := decoded(r, body); {
	case r.URL.Path == "/token":
		d.signIn(w, r, body)
	case r.Header.Get("Authorization") != fmt.Sprint("Bearer access-", d.signIns):
		w.WriteHeader(http.StatusUnauthorized)
	case r.URL.Path != sentinelStream || r.URL.RawQuery != "api-version=2023-01-01":
		w.WriteHeader(http.StatusNotFound)
	case max(len(body), len(content)) > 1<<20:
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	case !json.Valid(content) || content[0] != '[' || poisoned(content):
		w.WriteHeader(http.StatusBadRequest)
	default:
		// What Azure would cut or leave out without a word has not arrived.
		var rows []harness.JSON
		for _, row := range harness.JSON(content).List() {
			_, err := time.Parse(time.RFC3339, row.Text("TimeGenerated"))
			isWhole := err == nil
			for name, value := range rawjson.Members(string(row)) {
				isWhole = isWhole && columnName.MatchString(name) && !slices.Contains(reservedColumns, name) && len(rawjson.Text(value)) <= 64<<10
			}
			if isWhole {
				_, columns, _ := strings.Cut(string(row), ",")
				rows = append(rows, harness.JSON("{"+strings.Replace(columns, `"event_id":`, `"id":`, 1)))
			}
		}
		d.keep("", rows)
		w.WriteHeader(http.StatusNoContent)
	}
}

// clashes maps a document's fields as a new index does, and reports one that has had another type.
func (d *double) clashes(path, value string) bool {
	kind := value[:1]
	if rawjson.IsNumber(value) {
		kind = "0"
	}
	if value == "null" || kind == "[" {
		return false
	} else if known := d.mapping[path]; known != "" && known != kind {
		return true
	}
	d.mapping[path] = kind
	for name, member := range rawjson.Members(value) {
		if d.clashes(path+"."+name, member) {
			return true
		}
	}
	return false
}

func (d *double) elasticsearch(w http.ResponseWriter, r *http.Request, body []byte) {
	body = decoded(r, body)
	lines := harness.JSON(body).Lines()
	user, password, _ := r.BasicAuth()
	switch {
	case r.Header.Get("Authorization") != "ApiKey "+serviceToken && (user != "annal" || password != serviceToken):
		w.WriteHeader(http.StatusUnauthorized)
		return
	case r.URL.Path != "/audit/_bulk" || r.Header.Get("Content-Type") != "application/x-ndjson":
		w.WriteHeader(http.StatusNotAcceptable)
		return
	case !bytes.HasSuffix(body, []byte("\n")) || len(lines)%2 != 0:
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	if len(d.events) == 0 { // a new index
		d.stored, d.mapping = map[string]bool{}, map[string]string{}
	}
	var documents []harness.JSON
	var items []string
	for pair := range slices.Chunk(lines, 2) {
		id, document, item := pair[0].Text("create._id"), pair[1], `"status":201`
		switch {
		case d.busyItem != nil && d.busyItem():
			item = `"status":429,"error":{"type":"es_rejected_execution_exception"}`
		case id == "" || !json.Valid([]byte(document)) || document.Text("@timestamp") == "" || poisoned([]byte(document)) || d.clashes("", string(document)):
			item = `"status":400,"error":{"type":"document_parsing_exception","reason":"it quotes ` + serviceToken + `"}`
		case d.stored[id]:
			item = `"status":409,"error":{"type":"version_conflict_engine_exception"}`
		default:
			_, members, _ := strings.Cut(string(document), ",")
			d.stored[id], documents = true, append(documents, harness.JSON("{"+members))
		}
		items = append(items, `{"create":{`+item+`}}`)
	}
	d.keep("", documents)
	fmt.Fprintf(w, `{"errors":%v,"items":[%s]}`, len(documents) < len(items), strings.Join(items, ","))
}

var (
	slackOrigin = regexp.MustCompile(`^(\S+) · .* · (evt_\w+)$`)
	slackActor  = regexp.MustCompile(` by (\S+?)(: \w+)?$`)
)

func fitsSlack(texts []harness.JSON, most int) bool {
	return !slices.ContainsFunc(texts, func(text harness.JSON) bool {
		length := utf8.RuneCountInString(text.Text("text"))
		return text != "" && (length == 0 || length > most)
	})
}

func (d *double) slack(w http.ResponseWriter, r *http.Request, body []byte) {
	message := harness.JSON(body)
	blocks := message.At("blocks").List()
	isValid := json.Valid(body) && message.Text("text") != "" && len(blocks) <= 50 && !bytes.Contains(body, []byte("poison"))
	for _, block := range blocks {
		fields := block.At("fields").List()
		isValid = isValid && len(fields) <= 10 && fitsSlack(fields, 2000) && fitsSlack(append(block.At("elements").List(), block.At("text")), 3000)
	}
	switch {
	case r.URL.Path != "/services/T0/B0/"+serviceToken:
		http.Error(w, "no_service", http.StatusNotFound)
	case time.Since(d.posted) < time.Second:
		d.limited++
		w.Header().Set("Retry-After", "1")
		http.Error(w, "rate_limited", http.StatusTooManyRequests)
	case !isValid:
		http.Error(w, "invalid_payload", http.StatusBadRequest)
	default:
		d.posted = time.Now()
		origin := slackOrigin.FindStringSubmatch(blocks[len(blocks)-1].At("elements").List()[0].Text("text"))
		e := map[string]string{"ts": origin[1], "id": origin[2]}
		if actor := slackActor.FindStringSubmatch(message.Text("text")); actor != nil {
			e["actor_email"] = actor[1]
		}
		if strings.Contains(message.Text("text"), "destination.") {
			e["source"] = "annal"
		}
		d.keep("", []harness.JSON{marshal(e)})
		fmt.Fprint(w, "ok")
	}
}
