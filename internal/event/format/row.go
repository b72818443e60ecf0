package format

import (
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// row is the format of a table that has a column for failures. Such a cell is read here, from metadata, because a
// row's key is made from its JSON, which must stay as format 1 wrote it. No input is detected as this.
var row = &format{"row", [][]string{{}}, readRow}

// failureColumns has, by folded heading, the outcome that a cell stands for, or "".
var failureColumns = map[string]func(cell string) string{
	"isfailure": outcomeOfFailure, "failure": outcomeOfFailure, "failed": outcomeOfFailure, "iserror": outcomeOfFailure, "errorcode": outcomeOfErrorCode,
}

func outcomeOfErrorCode(code string) string {
	switch code = strings.ToLower(code); code {
	case "0", "ok", "success":
		return event.Success
	case "-", "null", "none", "n/a":
		return ""
	}
	return awsOutcome(code)
}

func readRow(o *object, e *event.Event) {
	readNative(o, e)
	for heading, cell := range rawjson.Members(e.Metadata) {
		if outcomeOf := failureColumns[foldColumn(heading)]; outcomeOf != nil && scalar(cell) != "" {
			fill(&e.Outcome, outcomeOf(scalar(cell)))
		}
	}
}
