package export

import (
	"bufio"
	"fmt"
	"reflect"
	"strconv"

	"github.com/parquet-go/parquet-go"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// rowGroupSize bounds what the writer holds, before compression.
const rowGroupSize = 32 << 20

type parquetFile struct {
	writer  *parquet.GenericWriter[any]
	columns []Column
	row     parquet.Row
	size    int
}

// parquetSchema goes through a struct type, because a parquet.Group sorts its columns by name.
func parquetSchema(columns []Column) *parquet.Schema {
	var fields []reflect.StructField
	for i, column := range columns {
		kind, options := reflect.TypeFor[string](), ",optional"
		switch f := event.Lookup(column.Name); {
		case f == nil:
		case f.Kind == event.Time:
			kind, options = reflect.TypeFor[int64](), ",timestamp(nanosecond)"
		case f.Kind == event.Number:
			kind, options = reflect.TypeFor[int64](), ""
		case f.Kind == event.Label:
			options += ",dict"
		}
		fields = append(fields, reflect.StructField{Name: fmt.Sprint("F", i), Type: kind, Tag: reflect.StructTag(`parquet:"` + column.Name + options + `"`)})
	}
	return parquet.NewSchema("event", parquet.SchemaOf(reflect.New(reflect.StructOf(fields)).Interface()))
}

func newParquet(w *bufio.Writer) encoder {
	p := &parquetFile{columns: nativeColumns()}
	options := []parquet.WriterOption{parquetSchema(p.columns), parquet.Compression(&parquet.Zstd)}
	for _, f := range event.Strings {
		// The bounds of every row group stay in memory for the footer, and these can be large.
		if f.Kind == event.JSON || f.Kind == event.Prose {
			options = append(options, parquet.SkipPageBounds(f.Name))
		}
	}
	p.writer = parquet.NewGenericWriter[any](w, options...)
	return p
}

func (p *parquetFile) write(events []event.Event) error {
	for i := range events {
		e := &events[i]
		p.row = p.row[:0]
		for n, column := range p.columns {
			value, defined := parquet.NullValue(), 0
			switch column.Name {
			case "ts":
				value = parquet.Int64Value(e.TS)
			case "created_at":
				value = parquet.Int64Value(e.CreatedAt)
			case "sequence_id", "schema_version", "key_epoch":
				number, _ := strconv.ParseInt(column.Value(e), 10, 64)
				value = parquet.Int64Value(number)
			default:
				if text := column.Value(e); text != "" {
					value, defined = parquet.ByteArrayValue(varint.Bytes(text)), 1
				}
			}
			p.row = append(p.row, value.Level(0, defined, n))
		}
		if _, err := p.writer.WriteRows([]parquet.Row{p.row}); err != nil {
			return err
		}
		p.size += e.Size() + 256
	}
	if p.size < rowGroupSize {
		return nil
	}
	p.size = 0
	return p.writer.Flush()
}

func (p *parquetFile) close() error { return p.writer.Close() }
