// Package export writes events as files, at once or as queued jobs, in constant
// memory and with no row limit.
package export

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/ocsf"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/query/internal/paging"
)

// A Format is a kind of file.
type Format struct {
	Name, Extension, ContentType string
	// open is nil for a bundle, which holds sealed records.
	open func(*bufio.Writer) encoder
}

// An encoder writes one file.
type encoder interface {
	write([]event.Event) error
	close() error
}

// A Plan says what to export.
type Plan struct {
	Filter filter.Node
	Order  store.Order
	Format Format

	checkpoint string // of a bundle
}

// Native names the plans that [NativePlan] makes.
const Native = "native"

// NativeParams are the parameters that NativePlan reads.
var NativeParams = api.FilterParams("format", "order", "from_sequence", "to_sequence", "time_unit")

var nativeFormats = []Format{
	CSV(nativeColumns()),
	JSON((*event.Event).AppendJSON),
	{"ndjson", "jsonl", "application/x-ndjson", func(w *bufio.Writer) encoder { return jsonLines{w, (*event.Event).AppendJSON} }},
	{"ocsf", "ocsf.jsonl", "application/x-ndjson", func(w *bufio.Writer) encoder { return jsonLines{w, new(ocsf.Encoder).Append} }},
	parquetFormat(timeUnits["ns"]),
	{"bundle", "bundle.jsonl", "application/x-ndjson", nil},
}

// NativePlan reads the parameters of /export.
func NativePlan(query url.Values) (_ *Plan, err error) {
	p := &Plan{}
	if p.Filter, err = api.Filter(query); err != nil {
		return nil, err
	}
	if query.Has("from_sequence") || query.Has("to_sequence") {
		first, err := api.Int(query, "from_sequence", 1, 0, 1<<62)
		if err != nil {
			return nil, err
		}
		last, err := api.Int(query, "to_sequence", 1<<62, first, 1<<62)
		if err != nil {
			return nil, err
		}
		p.Filter = filter.All(p.Filter, filter.Sequences(uint64(first), uint64(last)))
	}
	if p.Order, err = paging.Order(query, store.Oldest); err != nil {
		return nil, err
	}
	p.Format, err = nativeFormat(query)
	return p, err
}

func nativeFormat(query url.Values) (Format, error) {
	format, err := Choose(strings.Replace(query.Get("format"), "jsonl", "ndjson", 1), "ndjson", nativeFormats...)
	name := query.Get("time_unit")
	if err != nil || name == "" {
		return format, err
	}
	unit, known := timeUnits[name]
	if !known || format.Name != "parquet" {
		return Format{}, api.Errorf(http.StatusBadRequest, "time_unit must be ns or us, and is only for the format parquet")
	}
	return parquetFormat(unit), nil
}

// Choose finds a format by name.
func Choose(name, fallback string, formats ...Format) (Format, error) {
	var names []string
	for _, f := range formats {
		if strings.EqualFold(f.Name, name) || name == "" && f.Name == fallback {
			return f, nil
		}
		names = append(names, f.Name)
	}
	return Format{}, api.Errorf(http.StatusBadRequest, "format %s is not one of %s", rawjson.Excerpt(name), strings.Join(names, ", "))
}

// An Exporter carries out plans.
type Exporter struct {
	Prover *proof.Prover // for bundles
}

// write writes the file. After an error it lacks its end.
func (x *Exporter) write(ctx context.Context, p *Plan, v *reader.Reader, s store.Selection, w io.Writer, progress func(rows int)) error {
	out := bufio.NewWriterSize(w, 256<<10)
	if p.Format.open == nil {
		log, err := x.Prover.Open(ctx, v.Tenant.ID)
		if err == nil && p.checkpoint != "" {
			log, err = log.AsOf(ctx, p.checkpoint)
		}
		if err != nil {
			return err
		}
		if err := log.Bundle(ctx, out, s, progress); err != nil {
			return err
		}
		return out.Flush()
	}
	encoder := p.Format.open(out)
	if err := v.Scan(ctx, s, p.Order, func(events []event.Event) error {
		progress(len(events))
		return encoder.write(events)
	}); err != nil {
		return err
	}
	if err := encoder.close(); err != nil {
		return err
	}
	return out.Flush()
}

// failed ends a download that broke off. The open quote and brace keep a CSV or
// JSON parser from taking what came before for the whole.
const failed = "\n{\"EXPORT FAILED: this file is incomplete\n"

// Download answers with a file that write produces.
func Download(r *api.Request, format Format, write func(io.Writer) error) error {
	r.W.Header().Set("Content-Type", format.ContentType)
	r.W.Header().Set("Content-Disposition", fmt.Sprintf(`attachment; filename="annal-%s.%s"`, r.Tenant.ID, format.Extension))
	err := write(r.W)
	if err != nil && r.W.Started() {
		_, _ = io.WriteString(r.W, failed)
	} else if err == nil && !r.W.Started() {
		r.W.WriteHeader(http.StatusOK)
	}
	return err
}

// entry is the record of an export. It says that there was a filter, but not which.
func (p *Plan) entry(r *api.Request, id string) audit.Entry {
	entry := r.Entry(audit.Export, "export.events", "export", "export", id)
	entry.Details = map[string]any{"format": p.Format.Name, "filtered": p.Filter != nil}
	return entry
}

// pin returns the selection, ending at the last record that is readable now. So an
// export holds neither its own record nor whatever arrives while it runs.
func (x *Exporter) pin(r *api.Request, p *Plan) (v *reader.Reader, s store.Selection, through uint64, err error) {
	if v, err = r.Reader(); err != nil {
		return nil, s, 0, err
	}
	if through, err = x.end(r, p); err != nil {
		return nil, s, 0, err
	}
	s, err = v.Select(r.Context(), p.Filter)
	return v, s.And(filter.Sequences(0, through)), through, err
}

// end also gives a bundle's plan the checkpoint of that moment, under which a bundle of the whole log lacks nothing.
func (x *Exporter) end(r *api.Request, p *Plan) (uint64, error) {
	if p.Format.open != nil {
		extent, err := x.Prover.DB.Extent(r.Context(), store.Selection{Tenant: r.Tenant.ID})
		return extent.Last, err
	}
	log, err := x.Prover.Open(r.Context(), r.Tenant.ID)
	if err != nil {
		return 0, err
	}
	p.checkpoint = log.Head.Note
	return log.Head.Size, nil
}

// Stream logs the export, and then answers with it.
func (x *Exporter) Stream(r *api.Request, p *Plan) error {
	if err := r.BeginStream(); err != nil {
		return err
	}
	v, s, _, err := x.pin(r, p)
	if err != nil {
		return err
	}
	if err := r.Record(p.entry(r, "")); err != nil {
		return err
	}
	return Download(r, p.Format, func(w io.Writer) error { return x.write(r.Context(), p, v, s, w, func(int) {}) })
}
