package workos

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/query/internal/dialect"
)

const (
	maxAction              = 256
	defaultLimit, maxLimit = 10, 100
)

type schemaEntry struct {
	Object  string `json:"object"`
	Version int    `json:"version"`
	schema
	CreatedAt time.Time `json:"created_at"`
}

func entryOf(v version, number int) schemaEntry {
	return schemaEntry{"audit_log_schema", number, v.schema, v.CreatedAt}
}

// schemaOwner is the request's tenant, or the installation for an operator who names none.
func schemaOwner(r *api.Request) (owner, action string, err error) {
	if action = r.PathValue("action"); len(action) > maxAction || strings.TrimSpace(action) == "" || !utf8.ValidString(action) {
		return "", "", api.Errorf(http.StatusBadRequest, "an action must be UTF-8 of 1 to %d bytes", maxAction)
	}
	if r.Who.Privileged() && r.DefaultTenant() == "" {
		return shared, action, nil
	}
	if err := r.Choose(""); err != nil {
		return "", "", err
	}
	return r.Tenant.ID, action, nil
}

func (h *handlers) createSchema(r *api.Request) error {
	owner, action, err := schemaOwner(r)
	if err != nil {
		return err
	}
	key, err := submit.Key(r)
	if err != nil {
		return err
	}
	next := version{CreatedAt: h.Now().UTC().Truncate(time.Millisecond)}
	if err := r.Decode(&next.schema); err != nil {
		return err
	}
	if faults := next.faults(); faults != nil {
		return faults.send(r)
	}
	if key != "" {
		content, _ := json.Marshal(next.schema) // it has only strings
		next.Request = fmt.Sprintf("%.8x", sha256.Sum256(append(content, key...)))
	}
	if err := r.TakeTurn(); err != nil {
		return err
	}
	if _, holder, err := h.schemas.versions(r.Context(), owner, action, time.Now().Add(-freshFor)); err != nil {
		return err
	} else if holder != owner {
		return api.Errorf(http.StatusConflict, "the installation has a schema for this action, which holds for every tenant")
	}
	stored, number, isNew, err := h.schemas.add(r.Context(), owner, action, next)
	if err != nil {
		return err
	}
	if isNew {
		entry := r.Entry(audit.Admin, "admin.schema.create", "create", "schema", action)
		entry.Details = map[string]any{"version": number}
		if err := r.Changed(entry); err != nil {
			return err
		}
	}
	return r.JSON(http.StatusCreated, entryOf(stored, number))
}

// listSchemas pages by version, whose number is the cursor.
func (h *handlers) listSchemas(r *api.Request) error {
	owner, action, err := schemaOwner(r)
	if err != nil {
		return err
	}
	limit, err := api.Int(r.Query, "limit", defaultLimit, 1, maxLimit)
	if err != nil {
		return err
	}
	order := r.Query.Get("order")
	if !slices.Contains([]string{"", "asc", "desc", "normal"}, order) {
		return api.Errorf(http.StatusBadRequest, "order must be asc or desc")
	}
	if err := r.TakeTurn(); err != nil {
		return err
	}
	versions, _, err := h.schemas.versions(r.Context(), owner, action, time.Now().Add(-freshFor))
	if err != nil {
		return err
	}
	entries := make([]schemaEntry, len(versions))
	for i, v := range versions {
		entries[i] = entryOf(v, i+1)
	}
	if order != "asc" {
		slices.Reverse(entries)
	}
	first, end, err := page(r, entries, int(limit))
	if err != nil {
		return err
	}
	var before, after dialect.Text
	if first > 0 && first < end {
		before = dialect.Text(strconv.Itoa(entries[first].Version))
	}
	if end < len(entries) && first < end {
		after = dialect.Text(strconv.Itoa(entries[end-1].Version))
	}
	return r.JSON(http.StatusOK, map[string]any{"object": "list", "data": entries[first:end], "list_metadata": map[string]any{"before": before, "after": after}})
}

func page(r *api.Request, entries []schemaEntry, limit int) (first, end int, err error) {
	cursor := dialect.Either(r.Query, "after", "before")
	at := slices.IndexFunc(entries, func(e schemaEntry) bool { return strconv.Itoa(e.Version) == cursor })
	switch {
	case cursor != "" && at < 0:
		return 0, 0, api.Errorf(http.StatusBadRequest, "after or before must come from the list_metadata of this list")
	case cursor != "" && r.Query.Get("after") == "":
		return max(0, at-limit), at, nil
	}
	return at + 1, min(len(entries), at+1+limit), nil
}
