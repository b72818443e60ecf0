package main

import (
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/annal-audit/annal/cmd/internal/terminal"
)

// The names of the measurements.
const (
	eventSize          = "bytes an event as sent"
	plainRate          = "events/s ingested"
	straightRate       = "events/s inserted straight"
	keyedRate          = "keyed events/s"
	tenantsRate        = "events/s with 1,000 tenants"
	natsRate           = "events/s over NATS"
	singleRate         = "single events/s"
	idleLatency        = "ms until readable, idle"
	busyLatency        = "ms until readable, busy"
	verifyRate         = "records/s verified"
	exportRate         = "events/s exported"
	webhookRate        = "events/s to a webhook"
	idleReads          = "parts read with idle destinations"
	diskSize           = "bytes an event on disk"
	ownPeak            = "MiB in annal"
	variantPeak        = "MiB in annal, other loads"
	enginePeak         = "MiB in the engine"
	smallExportPeak    = "MiB after the small export"
	largeExportPeak    = "MiB after the large export"
	restartTime        = "ms to restart"
	postgresRate       = "PostgreSQL rows/s"
	postgresSingleRate = "PostgreSQL commits/s"
	postgresDisk       = "PostgreSQL bytes a row"
)

// results holds every value of each measurement.
type results map[string][]float64

func (r results) addQuietly(name string, value float64) { r[name] = append(r[name], value) }

func (r results) add(name string, value float64) {
	r.addQuietly(name, value)
	say("%s: %s", name, figure(value))
}

// median is NaN for what was not measured.
func (r results) median(name string) float64 {
	if len(r[name]) == 0 {
		return math.NaN()
	}
	return slices.Sorted(slices.Values(r[name]))[len(r[name])/2]
}

func figure(value float64) string {
	switch {
	case math.IsNaN(value):
		return "–"
	case value >= 10_000:
		return terminal.Count(int(math.Round(value/100) * 100))
	case value >= 10 || value == 0:
		return terminal.Count(int(math.Round(value)))
	}
	return fmt.Sprintf("%.2g", value)
}

// cell is a median, with the least and the greatest value if there are several.
func (r results) cell(name string) string {
	if len(r[name]) < 2 {
		return figure(r.median(name))
	}
	return fmt.Sprintf("%s (%s–%s)", figure(r.median(name)), figure(slices.Min(r[name])), figure(slices.Max(r[name])))
}

func verdict(value float64, target string, met bool) string {
	if math.IsNaN(value) {
		return target + " | –"
	}
	return target + map[bool]string{true: " | met", false: " | **missed**"}[met]
}

// A sheet prints the measurements that were made, beside their targets.
type sheet struct {
	results
	out io.Writer
}

const tableHead = "| Measure | Annal | Beside | Ratio | Target | |\n|---|---|---|---|---|---|"

// row has a target for the ratio of two measurements.
func (t sheet) row(measure, own, other, baseline string, target float64, atLeast bool) {
	ratio := t.median(own) / t.median(other)
	if len(t.results[own]) > 0 {
		goal := verdict(ratio, fmt.Sprintf("%s %gx", map[bool]string{true: "≥", false: "≤"}[atLeast], target), atLeast && ratio >= target || !atLeast && ratio <= target)
		fmt.Fprintf(t.out, "| %s | %s | %s: %s | %sx | %s |\n", measure, t.cell(own), baseline, t.cell(other), figure(ratio), goal)
	}
}

// limit has a target that no value may exceed.
func (t sheet) limit(measure, name string, most float64) {
	if len(t.results[name]) > 0 {
		fmt.Fprintf(t.out, "| %s | %s | | | %s |\n", measure, t.cell(name), verdict(0, "≤ "+figure(most), slices.Max(t.results[name]) <= most))
	}
}

// plain has no target.
func (t sheet) plain(measure, name string) {
	if len(t.results[name]) > 0 {
		fmt.Fprintf(t.out, "| %s | %s | | | | |\n", measure, t.cell(name))
	}
}

func (r results) print(out io.Writer, events int) {
	row, limit := sheet{r, out}.row, sheet{r, out}.limit
	size := func(n int) string { return terminal.Count(n) + " events" }
	fmt.Fprintf(out, "%s of %s bytes. Each figure is a median (least–greatest).\n\n", size(events), r.cell(eventSize))
	fmt.Fprintln(out, tableHead)
	row("Batched ingest until readable, events/s", plainRate, postgresRate, "PostgreSQL", 6, true)
	row("The same", plainRate, straightRate, "straight inserts", 0.6, true)
	row("With an idempotency key on each", keyedRate, plainRate, "plain", 0.7, true)
	row("With 1,000 tenants", tenantsRate, plainRate, "plain", 0.7, true)
	row("Over NATS", natsRate, postgresRate, "PostgreSQL", 6, true)
	row("One event a request, events/s", singleRate, postgresSingleRate, "PostgreSQL", 3, true)
	limit("Acknowledged to readable at half the top rate, p99 ms", busyLatency, 2000)
	limit("The same with only the probes", idleLatency, 2000)
	for _, name := range counts {
		if speedup := r.median("postgres count "+name) / r.median("annal count "+name); len(r["annal count "+name]) > 0 {
			fmt.Fprintf(out, "| Count %s, ms | %s | PostgreSQL: %s | %sx as fast | %s |\n", name, r.cell("annal count "+name), r.cell("postgres count "+name), figure(speedup), verdict(speedup, "≥ 30x", speedup >= 30))
		}
	}
	row("Disk, bytes an event", diskSize, postgresDisk, "PostgreSQL", 0.25, false)
	row("Verify, records/s", verifyRate, plainRate, "ingest", 2, true)
	row("Export as JSON lines, events/s", exportRate, plainRate, "ingest", 2, true)
	row("One webhook draining a backlog, events/s", webhookRate, plainRate, "ingest", 0.5, true)
	limit("Table parts read with 1,000 idle destinations", idleReads, 0)
	limit("Peak memory of `annal`, MiB", ownPeak, 512)
	limit("The same with keys, 1,000 tenants or NATS", variantPeak, 512)
	limit("Peak memory of the engine, MiB", enginePeak, 2048)
	row("Peak of `annal` at "+size(5*events), "large "+ownPeak, ownPeak, size(events), 1.2, false)
	row("Peak of the engine at "+size(5*events), "large "+enginePeak, enginePeak, size(events), 1.2, false)
	row("Peak of `annal` exporting "+size(events), largeExportPeak, smallExportPeak, size(events/10), 1.2, false)
	row("Restart until ready at "+size(5*events)+", ms", "large "+restartTime, "tiny "+restartTime, size(events/20), 2, false)

	fmt.Fprintf(out, "\n| First page, ms | %s | %s | Ratio | Target | | %s | PostgreSQL at that size |\n|---|---|---|---|---|---|---|---|\n", size(events/2), size(5*events), size(events))
	for _, name := range pages {
		growth := r.median("large "+name) / r.median("small "+name)
		fmt.Fprintf(out, "| %s | %s | %s | %sx | %s | %s | %s |\n", name, r.cell("small "+name), r.cell("large "+name), figure(growth),
			verdict(growth, "≤ 2x", growth <= 2), r.cell("annal "+name), r.cell("postgres "+name))
	}
}
