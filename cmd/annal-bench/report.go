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
	eventSize       = "bytes an event as sent"
	plainRate       = "events/s ingested"
	processorTime   = "µs an event"
	engineTime      = "µs an event in the engine"
	readersRate     = "pages/s"
	keyedRate       = "keyed events/s"
	tenantsRate     = "events/s with 1,000 tenants"
	natsRate        = "events/s over NATS"
	singleRate      = "single events/s"
	idleLatency     = "ms until readable, idle"
	busyLatency     = "ms until readable, busy"
	verifyRate      = "records/s verified"
	exportRate      = "events/s exported"
	idleReads       = "parts read with idle destinations"
	diskSize        = "bytes an event on disk"
	ownPeak         = "MiB in annal"
	variantPeak     = "MiB in annal, other loads"
	enginePeak      = "MiB in the engine"
	smallExportPeak = "MiB after the small export"
	largeExportPeak = "MiB after the large export"
	restartTime     = "ms to restart"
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
	size := func(n int) string { return terminal.Count(n) + " events" }
	fmt.Fprintf(out, "%s of %s bytes. Each figure is a median (least–greatest).\n\n", size(events), r.cell(eventSize))
	fmt.Fprintln(out, "| Measure | Annal | VictoriaLogs | Annal to it | PostgreSQL |\n|---|---|---|---|---|")
	race := func(measure, own, name string) {
		if len(r[own]) > 0 {
			fmt.Fprintf(out, "| %s | %s | %s | %s | %s |\n", measure, r.cell(own), r.cell(peerName+name), figure(r.median(own)/r.median(peerName+name)), r.cell(postgresName+name))
		}
	}
	race("Ingest until readable, events/s", plainRate, plainRate)
	race("Processor time once settled, µs an event", processorTime, processorTime)
	race("One event a request, events/s", singleRate, singleRate)
	race("Disk, bytes an event", diskSize, diskSize)
	race(fmt.Sprint("Newest pages a second, with ", readers, " readers"), readersRate, readersRate)
	var pages []string
	for _, p := range pageReads {
		race(p.name+", ms", ownName+p.name, p.name)
		pages = append(pages, p.name)
	}
	for _, c := range countReads {
		race(c.name+", ms", ownName+c.name, c.name)
	}

	fmt.Fprintln(out, "\n| Annal alone | |\n|---|---|")
	for _, row := range [][2]string{
		{"Of its processor time, µs in ClickHouse", engineTime},
		{"Ingest with an idempotency key on each, events/s", keyedRate},
		{"With 1,000 tenants", tenantsRate},
		{"Over NATS", natsRate},
		{"Acknowledged to readable at half the top rate, p99 ms", busyLatency},
		{"The same with only the probes", idleLatency},
		{"Verify, records/s", verifyRate},
		{"Export as JSON lines, events/s", exportRate},
		{"Table parts read with 1,000 idle destinations", idleReads},
		{"Processor time over the simulated days, s: ingest", daysIngestTime},
		{"The same for retention", retentionTime},
		{"Rewrites of the events in those days", rewrites},
		{"Table parts read by passes with nothing to remove", emptyPassReads},
		{"Peak memory of `annal`, MiB", ownPeak},
		{"The same with keys, 1,000 tenants or NATS", variantPeak},
		{"The same at " + size(5*events), "large " + ownPeak},
		{"The same exporting " + size(events/10), smallExportPeak},
		{"The same exporting " + size(events), largeExportPeak},
		{"Peak memory of the engine, MiB", enginePeak},
		{"The same at " + size(5*events), "large " + enginePeak},
		{"Restart until ready at " + size(events/20) + ", ms", "tiny " + restartTime},
		{"The same at " + size(5*events), "large " + restartTime},
	} {
		if len(r[row[1]]) > 0 {
			fmt.Fprintf(out, "| %s | %s |\n", row[0], r.cell(row[1]))
		}
	}

	if len(r["large "+byID]) > 0 {
		fmt.Fprintf(out, "\n| ms | %s | %s | Ratio |\n|---|---|---|---|\n", size(events/2), size(5*events))
		for _, name := range append(pages, byID, byCursor) {
			fmt.Fprintf(out, "| %s | %s | %s | %s |\n", name, r.cell("small "+name), r.cell("large "+name), figure(r.median("large "+name)/r.median("small "+name)))
		}
	}
}
