package main

import (
	"fmt"

	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
)

func printReport(r *remote, report *proof.Report) (err error) {
	switch {
	case r.json:
		err = r.value(report)
	case report.OK && report.Expired > 0:
		_, err = fmt.Fprintf(r.out, "OK: %s records verified; the %s before them expired under a signed boundary\n", terminal.Count(report.Records), terminal.Count(report.Expired))
	case report.OK:
		_, err = fmt.Fprintf(r.out, "OK: %s records verified against the chain, their HMACs and the signed checkpoint\n", terminal.Count(report.Records))
	default:
		_, err = fmt.Fprintf(r.out, "FAILED: %s records read\n", terminal.Count(report.Records))
		for _, problem := range report.Problems {
			fmt.Fprintln(r.out, "  "+describeProblem(problem))
		}
		if report.Unlisted > 0 {
			fmt.Fprintf(r.out, "  and %s more problems\n", terminal.Count(report.Unlisted))
		}
	}
	if !r.json {
		printExpunged(r, report.Tally)
		printRepairs(r, report)
	}
	if err == nil && !report.OK {
		return errReported
	}
	return err
}

func describeProblem(problem chain.Problem) string {
	text := terminal.Safe(problem.Detail)
	if problem.Sequence > 0 {
		text = fmt.Sprintf("sequence %d: %s", problem.Sequence, text)
	}
	if problem.Repairable {
		text += " (--repair can rebuild this)"
	}
	return text
}

func printRepairs(r *remote, report *proof.Report) {
	for _, detail := range report.Repaired {
		fmt.Fprintln(r.out, "Repaired: "+terminal.Safe(detail))
	}
	if report.WrittenOff > 0 {
		fmt.Fprintf(r.out, "Vault entries written off: %s\n", terminal.Count(report.WrittenOff))
	}
	for _, subject := range report.Unchecked {
		fmt.Fprintln(r.out, "Not checked: "+terminal.Safe(subject))
	}
}

// printExpunged names the records of which only a digest is left.
func printExpunged(r *remote, tally chain.Tally) {
	if tally.Count > 0 {
		fmt.Fprintf(r.out, "Expunged, each under a signed note: %s\n", terminal.Count(tally.Count))
	}
	for _, x := range tally.Named {
		fmt.Fprintf(r.out, "  sequence %d: %s, replaced by %s\n", x.Sequence, terminal.Safe(x.ID), terminal.Safe(x.ReplacedBy))
	}
	if more := tally.Count - uint64(len(tally.Named)); more > 0 {
		fmt.Fprintf(r.out, "  and %s more; annal search action:%s lists them\n", terminal.Count(more), chain.ExpungeAction)
	}
}
