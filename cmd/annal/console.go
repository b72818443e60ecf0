package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// acrossTenants gives a command that reads events the flag --all-tenants.
func acrossTenants(cmd *cobra.Command) *cobra.Command {
	all := cmd.Flags().Bool("all-tenants", false, "read across tenants, as the operator; each tenant whose events are shown has that in its log")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if !*all {
			return nil
		} else if cmd.Flags().Changed("tenant") {
			return errors.New("give --tenant or --all-tenants, not both; a search can have tenant_id: terms")
		}
		return cmd.Flags().Set("tenant", client.AllTenants)
	}
	return cmd
}

// addTenants puts a column of tenants first, if the events are those of all.
func (p *eventPrinter) addTenants(events []json.RawMessage, rows [][]string) (*terminal.Table, [][]string) {
	if p.Tenant != client.AllTenants {
		return p.table, rows
	}
	if p.withTenants == nil {
		p.withTenants = terminal.NewTable(p.out, "TENANT!")
		p.withTenants.Columns = append(p.withTenants.Columns, p.table.Columns...)
	}
	for i, row := range rows {
		rows[i] = append([]string{rawjson.Text(rawjson.Get(string(events[i]), "tenant_id"))}, row...)
	}
	return p.withTenants, rows
}

type tenantPage struct {
	Tenants []json.RawMessage
	Total   int
	Stale   bool
}

func (page *tenantPage) print(r *remote) error {
	if page.Stale {
		fmt.Fprintln(r.err, "A stage does not answer, so the events may be behind; see annal status.")
	}
	var rows [][]string
	for _, item := range page.Tenants {
		row, err := tenantRow(item)
		if rows = append(rows, row); err == nil && r.json {
			err = r.line(item)
		}
		if err != nil {
			return err
		}
	}
	switch {
	case r.json:
		return nil
	case len(rows) == 0:
		fmt.Fprintln(r.err, "No tenants match.")
		return nil
	case len(rows) < page.Total:
		defer fmt.Fprintf(r.err, "These are %s of %s tenants.\n", terminal.Count(len(rows)), terminal.Count(page.Total))
	}
	return terminal.NewTable(r.out, "ID!", "PLAN", "PRIVACY", "EVENTS>", "LAST EVENT", "RETENTION", "PROBLEMS", "REMOVE AT").Print(r.out, rows)
}

func tenantRow(item json.RawMessage) ([]string, error) {
	var t struct {
		ID, Plan, Privacy string
		Events            uint64
		Last              time.Time `json:"last_event_at"`
		RemoveAt          string    `json:"remove_at"`
		Days              int       `json:"retention_days"`
		AutoDelete        bool      `json:"auto_delete"`
		Problems          []string
	}
	err := json.Unmarshal(item, &t)
	last, kept := "", "for ever"
	if !t.Last.IsZero() {
		last = t.Last.Format(time.DateTime)
	}
	if t.Days > 0 && t.AutoDelete {
		kept = fmt.Sprint(t.Days, "d")
	}
	return []string{t.ID, t.Plan, t.Privacy, terminal.Count(t.Events), last, kept, strings.ReplaceAll(strings.Join(t.Problems, ", "), "_", " "), t.RemoveAt}, err
}

func statusCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use: "status", Short: "Show how far the pipeline is behind", Example: "  annal status",
	}, func(ctx context.Context, r *remote, _ []string) error {
		if err := r.connect(true); err != nil {
			return err
		}
		request := client.Get("/v1/pipeline", nil)
		if r.json {
			return r.show(ctx, request)
		}
		var state pipelineState
		if err := r.JSON(ctx, request, &state); err != nil {
			return err
		}
		return state.print(r)
	})
}

type pipelineState struct {
	Lag        float64 `json:"lag_seconds"`
	Raw        float64 `json:"raw_fill_ratio"`
	Sealed     float64 `json:"sealed_fill_ratio"`
	ClickHouse bool    `json:"clickhouse_answers"`
	OwnLog     bool    `json:"own_log_verifies"`
	Down       []string
	Stalled    []struct {
		Stage              string
		Partition, Seconds int
	}
}

func (s *pipelineState) print(r *remote) error {
	lines := []string{fmt.Sprintf("The oldest waiting event has waited %.1f s.", s.Lag), fmt.Sprintf("RAW is %.1f%% full, and SEALED %.1f%%.", 100*s.Raw, 100*s.Sealed)}
	if s.Lag == 0 {
		lines[0] = "Every acknowledged event is readable."
	}
	if !s.ClickHouse {
		lines = append(lines, "ClickHouse does not answer.")
	}
	if !s.OwnLog {
		lines = append(lines, "The installation's own log does not verify; run annal verify --tenant _annal.")
	}
	for _, server := range s.Down {
		lines = append(lines, "ClickHouse is down on "+server+".")
	}
	for _, stall := range s.Stalled {
		lines = append(lines, fmt.Sprintf("The stage %s has made no progress in partition %d for %d s.", stall.Stage, stall.Partition, stall.Seconds))
	}
	for _, line := range lines {
		if _, err := fmt.Fprintln(r.out, terminal.Safe(line)); err != nil {
			return err
		}
	}
	return nil
}
