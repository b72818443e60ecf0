package main

import (
	"fmt"
	"io"

	"github.com/annal-audit/annal/cmd/internal/terminal"
)

// platformSizes are those of a large installation.
type platformSizes struct{ tenants, keys, people int }

// few is the tenants, and the keys, of the installation that it is compared with.
const few = 50

func sizesFor(events int) platformSizes {
	return platformSizes{tenants: events / 40, keys: events / 4, people: events * 5 / 2}
}

// The names of the platform's measurements. Those that compare come with the prefixes small and large.
const (
	small, large = "small platform, ", "large platform, "

	spreadRate   = "events/s in requests of four"
	verifiedIn   = "s until verified"
	archivedIn   = "s until archived"
	idleCore     = "% of a core when idle"
	startedCore  = "% of a core after a start"
	startTime    = "s to start"
	authTime     = "% of an open request to authenticate"
	vaultRate    = "events/s of the workload"
	coldRate     = "events/s that name anyone"
	identityPage = "ms for a page with identities"
	erasureTime  = "ms to erase a person"
	platformPeak = "MiB in annal on the platform"
)

func (s *server) notePeak() {
	own, _ := s.peaks()
	s.results.add(platformPeak, own)
}

func (r results) printPlatform(out io.Writer, sizes platformSizes) {
	if len(r[platformPeak]) == 0 {
		return
	}
	fmt.Fprintln(out, "\n| While another tenant | Median, ms | p99, ms | Target | | Its requests taken | Refused |\n|---|---|---|---|---|---|---|")
	for _, n := range neighbours {
		if p99 := r.median(n.does + quietP99); len(r[n.does+quietP99]) > 0 {
			fmt.Fprintf(out, "| %s | %s | %s | %s | %s | %s |\n", n.does, r.cell(n.does+quietMedian), figure(p99), verdict(p99, "≤ 2,000", p99 <= 2000),
				r.cell(n.does+takenCount), r.cell(n.does+refusedCount))
		}
	}
	t := sheet{r, out}
	compare := func(measure, name, baseline string, target float64, atLeast bool) {
		t.row(measure, large+name, small+name, baseline, target, atLeast)
	}
	fmt.Fprintln(out, "\n"+tableHead)
	compare(terminal.Count(sizes.tenants)+" new tenants until readable, events/s", spreadRate, fmt.Sprint(few, " tenants"), 0.5, true)
	t.limit("From then until verified, s", large+verifiedIn, 120)
	t.plain("Archiving them all to a folder, s", archivedIn)
	t.plain("Start with "+terminal.Count(sizes.keys)+" keys, s", startTime)
	t.plain("% of a core until the jobs' first round after that is over", startedCore)
	t.limit("Idle from then on, % of a core in `annal` and the engine", idleCore, 5)
	compare("A request with any of them, % of one that needs no key", authTime, fmt.Sprint(few, " keys"), 1.2, false)
	compare("Ingest with "+terminal.Count(sizes.people)+" people in the vault, events/s", vaultRate, "empty vault", 0.5, true)
	compare("The same when each event names any of them", coldRate, "empty vault", 0.5, true)
	compare("A page of 100 identities that are not cached, ms", identityPage, "small vault", 2, false)
	t.plain("Erasing one of them, ms", large+erasureTime)
	t.limit("Peak memory of `annal` in each of these runs, MiB", platformPeak, 1024)
}
