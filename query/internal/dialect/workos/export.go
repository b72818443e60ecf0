package workos

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/query/internal/dialect"
	"github.com/annal-audit/annal/query/internal/export"
)

const (
	// An export's id is this, the job's id, an underscore and the tenant. The SDK sends nothing else that names the tenant.
	exportPrefix = "audit_log_export_"
	linkLife     = 10 * time.Minute
	// The most values in all of an export's filters, and the longest.
	maxValues, maxValue = 100, 256
)

var columns = []export.Column{
	export.Field("id", "id"), export.Field("action", "action"), export.Field("occurred_at", "ts"),
	export.Field("actor_type", "actor_type"), export.Field("actor_id", "actor_id"), export.Field("actor_name", "actor_name"),
	{Name: "actor_metadata", Value: func(e *event.Event) string { return detail(e, "actor", "metadata") }},
	{Name: "targets", Value: targets},
	{Name: "context_location", Value: func(e *event.Event) string { return e.IP + rawjson.Text(detail(e, "location")) }},
	export.Field("context_user_agent", "user_agent"),
	{Name: "version", Value: func(e *event.Event) string { return detail(e, "version") }},
	{Name: "metadata", Value: metadata},
}

// detail is what the format has put in the metadata of an event that came in this dialect.
func detail(e *event.Event, path ...string) string {
	if e.Source != format.WorkOS || e.IP != "" && path[0] == "location" {
		return ""
	}
	return rawjson.Get(e.Metadata, path...)
}

func targets(e *event.Event) string {
	if list := detail(e, "targets"); rawjson.IsArray(list) {
		return list
	}
	if e.ResourceID == "" && e.ResourceType == "" {
		return "[]"
	}
	return fmt.Sprintf(`[{"id":%s,"type":%s,"name":%s}]`, rawjson.Quote(e.ResourceID), rawjson.Quote(e.ResourceType), rawjson.Quote(e.ResourceName))
}

// metadata leaves out what other columns have.
func metadata(e *event.Event) string {
	if e.Source != format.WorkOS {
		return string(dialect.Object(dialect.Metadata(e)))
	}
	return string(dialect.Object(dialect.Metadata(e), "actor", "targets", format.TargetIDs, format.TargetTypes, "location", "version"))
}

// ExportPlan reads the stored parameters of an export.
func ExportPlan(query url.Values) (*export.Plan, error) {
	n, err := api.Filter(query)
	if err != nil {
		return nil, err
	}
	var kinds filter.Or
	for _, kind := range query["targets"] {
		kinds = append(kinds, filter.Is("resource_type", kind), filter.Equal{Target: filter.Field("metadata", format.TargetTypes), Value: kind})
	}
	if kinds != nil {
		n = filter.All(n, kinds)
	}
	return &export.Plan{Filter: n, Order: store.Newest, Format: export.CSV(columns)}, nil
}

func (h *handlers) createExport(r *api.Request) error {
	var body struct {
		Organization     string   `json:"organization_id"`
		Start            string   `json:"range_start"`
		End              string   `json:"range_end"`
		Names            []string `json:"actor_names"`
		IDs              []string `json:"actor_ids"`
		Actions, Targets []string
		Actors           []string // the older name of actor_names
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	var faults fieldFaults
	for _, field := range [][2]string{{"organization_id", body.Organization}, {"range_start", body.Start}, {"range_end", body.End}} {
		if field[1] == "" {
			faults.add(field[0], "is required")
		}
	}
	if faults != nil {
		return faults.send(r)
	}
	values := slices.Concat(body.Actions, body.Names, body.Actors, body.IDs, body.Targets)
	if len(values) > maxValues || slices.ContainsFunc(values, func(value string) bool { return value == "" || len(value) > maxValue }) {
		return api.Errorf(http.StatusBadRequest, "the filters can have %d values together, of 1 to %d bytes each", maxValues, maxValue)
	}
	if _, err := filter.Period(body.Start, body.End, time.UTC); err != nil {
		return api.Errorf(http.StatusBadRequest, "range_start and range_end: %v", err)
	}
	if err := r.Choose(body.Organization); err != nil {
		return err
	}
	// This API has no way to wait for an event, so an export waits for those that have been acknowledged.
	if err := h.Gateway.Publisher.AwaitReadable(r.Context(), r.Tenant.ID); err != nil && !errors.Is(err, stream.ErrFull) {
		return err
	}
	job, err := h.Jobs.Queue(r, Name, url.Values{"from": {body.Start}, "to": {body.End}, "action": body.Actions, "actor_id": body.IDs,
		"actor_name": append(body.Names, body.Actors...), "targets": body.Targets})
	if err != nil {
		return err
	}
	return h.sendExport(r, http.StatusCreated, job)
}

var states = map[export.Stage]string{export.Unfinished: "pending", export.Ready: "ready", export.Failed: "error", export.Withdrawn: "expired"}

func (h *handlers) sendExport(r *api.Request, status int, job *export.Status) error {
	id := exportPrefix + job.ID + "_" + r.Tenant.ID
	reply := map[string]any{"object": "audit_log_export", "id": id, "state": states[job.Stage()], "created_at": job.CreatedAt, "updated_at": job.CreatedAt}
	if job.Stage() == export.Ready {
		link, err := h.sealLink(r, id)
		if err != nil {
			return err
		}
		reply["url"] = r.BaseURL() + "/audit_logs/exports/" + id + "/download?link=" + link
	}
	if job.Error != "" {
		reply["message"] = job.Error
	}
	return r.JSON(status, reply)
}

// chooseExport gives the request the tenant and the job's id that are in an export's id.
func chooseExport(r *api.Request) error {
	rest, isExport := strings.CutPrefix(r.PathValue("id"), exportPrefix)
	job, tenant, _ := strings.Cut(rest, "_")
	if !isExport || tenant == "" {
		return api.Errorf(http.StatusNotFound, "there is no such export")
	}
	r.SetPathValue("id", job)
	return r.Choose(tenant)
}

func (h *handlers) getExport(r *api.Request) error {
	if err := chooseExport(r); err != nil {
		return err
	}
	job, err := h.Jobs.Find(r)
	if err != nil {
		return err
	}
	return h.sendExport(r, http.StatusOK, job)
}

func (h *handlers) download(r *api.Request) error {
	if err := chooseExport(r); err != nil {
		return err
	}
	return h.Jobs.Download(r)
}

// sealLink returns what lets a browser download one export. It is a viewer token, so it ends with the key that made it.
// It is encrypted for this export, so it opens nothing else.
func (h *handlers) sealLink(r *api.Request, id string) (link string, err error) {
	expires, token := time.Now().Add(linkLife), r.Credential()
	if r.Who.Kind != access.Viewer {
		token, expires, err = r.ViewerToken(r.Holder(true), linkLife)
	}
	return base64.RawURLEncoding.EncodeToString(h.Box.Encrypt(fmt.Appendf(nil, "%d %s", expires.Unix(), token), "link to "+id)), err
}

// openLink returns the token in a request's link, or "" if it has no link.
func (h *handlers) openLink(r *api.Request) (string, error) {
	link := r.URL.Query().Get("link")
	if link == "" {
		return "", nil
	}
	sealed, _ := base64.RawURLEncoding.DecodeString(link) // what is left of a broken one does not decrypt
	content, err := h.Box.Decrypt(sealed, "link to "+r.PathValue("id"))
	if err != nil {
		return "", &access.Refusal{Reason: "the link is not valid"}
	}
	until, token, _ := strings.Cut(string(content), " ")
	if seconds, _ := strconv.ParseInt(until, 10, 64); time.Now().Unix() >= seconds {
		return "", &access.Refusal{Reason: "the link has expired; get the export again for a new one"}
	}
	return token, nil
}
