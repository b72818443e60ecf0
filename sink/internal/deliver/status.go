package deliver

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// status is a destination as a client sees it. It never has the token.
type status struct {
	ID        string `json:"id"`
	Name      string `json:"name,omitempty"`
	Type      string `json:"type"`
	URL       string `json:"url"`
	SecretURL bool   `json:"secret_url,omitempty"`
	target.Options
	api.ShownQuery
	// Confined says that its maker's filter applies too. Only a caller without a filter is shown that, in ConfinedTo.
	Confined   bool      `json:"confined,omitempty"`
	ConfinedTo string    `json:"confined_to,omitempty"`
	App        string    `json:"app_id,omitempty"`
	Reveal     bool      `json:"reveal_identities"`
	CreatedAt  time.Time `json:"created_at"`
	// Secret is there only in the reply that made it.
	Secret string `json:"secret,omitempty"`

	State       string `json:"status"`
	Paused      bool   `json:"paused"`
	PauseReason string `json:"pause_reason,omitempty"`
	Cursor      uint64 `json:"cursor"`
	// Lag is the records after the cursor, matching or not.
	Lag uint64 `json:"lag"`
	Outcome
}

func (d *Destinations) statuses(r *api.Request, dests ...*destination) ([]status, error) {
	all := []status{}
	if len(dests) == 0 {
		return all, nil
	}
	end, err := d.end(r)
	if err != nil {
		return nil, err
	}
	for _, dest := range dests {
		p, _, err := d.progressOf(r.Context(), dest)
		if err != nil {
			return nil, err
		}
		s := status{ID: dest.ID, Name: dest.Name, Type: dest.Type, URL: dest.URL, SecretURL: dest.SecretURL, Options: dest.Options, ShownQuery: dest.shownQ(r), Confined: dest.Confined, App: dest.Grant.App,
			Reveal: dest.Grant.Reveal, CreatedAt: dest.CreatedAt, State: "active", Paused: dest.Paused != "", PauseReason: dest.Paused,
			Cursor: p.Cursor, Lag: end - min(end, p.Cursor), Outcome: p.Outcome}
		if dest.Confined && r.Who.Filter == "" {
			s.ConfinedTo = shown(r, dest.Grant.Filter, dest.Grant.FindsPeople).Q
		}
		if s.SetAside = append([]setAside{}, s.SetAside...); s.Paused {
			s.State = "paused"
		} else if s.LastErrorAt.After(s.LastSuccess) && s.Lag > 0 {
			s.State = "retrying"
		}
		all = append(all, s)
	}
	return all, nil
}

func (d *Destinations) show(r *api.Request, code int, dest *destination, secret string) error {
	all, err := d.statuses(r, dest)
	if err != nil {
		return err
	}
	all[0].Secret = secret
	return r.JSON(code, all[0])
}

func (d *Destinations) get(r *api.Request) error {
	dest, err := d.find(r)
	if err != nil {
		return err
	}
	return d.show(r, http.StatusOK, dest, "")
}

func (d *Destinations) list(r *api.Request) error {
	if err := d.all.Sync(r.Context()); err != nil {
		return err
	}
	dests := slices.DeleteFunc(d.all.Of(r.Tenant.ID), func(dest *destination) bool { return !visible(r, dest) })
	slices.SortFunc(dests, func(a, b *destination) int {
		return cmp.Or(a.CreatedAt.Compare(b.CreatedAt), strings.Compare(a.ID, b.ID))
	})
	all, err := d.statuses(r, dests...)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"destinations": all})
}
