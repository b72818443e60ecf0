// Package tuning holds the time-outs and batch limits that tests shorten, so that
// they wait less and cross every boundary with few events. No flag sets them.
package tuning

import (
	"time"
)

// Tuning is the same in every process of an installation.
type Tuning struct {
	// Heartbeat is how often a process says that it lives. After four missed ones, the others take its work.
	Heartbeat time.Duration
	// Quiet is how long an enricher waits for events before it tidies up.
	Quiet time.Duration
	// InsertEvery is how long the sink collects records that nobody waits for.
	InsertEvery time.Duration
	// InsertSilence is how long ClickHouse keeps the INSERT of a sink that has stopped sending. It counts in whole seconds.
	// ClickHouse can wait four times in a row, and a takeover waits for that.
	InsertSilence time.Duration
	// ExportLease is how long a queued export stays with a worker that has fallen silent.
	ExportLease time.Duration
	// MarkerLife is how long NATS keeps the marker of a deleted key, for the processes that have yet to see it.
	MarkerLife time.Duration
	// DeliveryRead is the most events that a destination's sender reads at a time.
	DeliveryRead int
	// SegmentRecords is the most records in a segment of the archive.
	SegmentRecords uint64
	// SortWindow is how many sequences are put in order at a time. The table is ordered by
	// time, so sorting all of a large log at once would take memory and disk.
	SortWindow uint64
	// IndexGroups is how finely verification holds an index against a scan. Each group costs ClickHouse some milliseconds.
	IndexGroups int
	// IndexTokens is the most tokens of an index of the events that it asks for in one window.
	IndexTokens int
	// PatrolRound is the least time between two background verifications of the same old record.
	PatrolRound time.Duration
	// MigrationRows is about how many rows a migration copies at a time.
	MigrationRows int
}

// Default is the tuning of a release.
func Default() Tuning {
	return Tuning{
		Heartbeat:      time.Second,
		Quiet:          time.Second,
		InsertEvery:    500 * time.Millisecond,
		InsertSilence:  2 * time.Second,
		ExportLease:    6 * time.Second,
		MarkerLife:     10 * time.Minute,
		DeliveryRead:   10_000,
		SegmentRecords: 100_000,
		SortWindow:     100_000,
		PatrolRound:    24 * time.Hour,
		IndexGroups:    64,
		IndexTokens:    100_000,
		MigrationRows:  200_000,
	}
}

// Brisk is the tuning of tests.
func Brisk() Tuning {
	return Tuning{
		Heartbeat:      300 * time.Millisecond,
		Quiet:          200 * time.Millisecond,
		InsertEvery:    150 * time.Millisecond,
		InsertSilence:  2 * time.Second,
		ExportLease:    2 * time.Second,
		MarkerLife:     20 * time.Second,
		DeliveryRead:   1000,
		SegmentRecords: 500,
		SortWindow:     2000,
		PatrolRound:    time.Second,
		IndexGroups:    2,
		IndexTokens:    100,
		MigrationRows:  100,
	}
}
