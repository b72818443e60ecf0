package export

import (
	"bufio"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/parquet-go/parquet-go"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// rowGroupSize bounds what the writer holds, before compression.
const rowGroupSize = 32 << 20

// timeUnits are the values of time_unit. Spark 3 reads no nanoseconds.
var timeUnits = map[string]timeUnit{"ns": {"nanosecond", time.Nanosecond}, "us": {"microsecond", time.Microsecond}}

type timeUnit struct {
	name   string
	length time.Duration
}

// aboveAllText is an upper bound that is still UTF-8.
var aboveAllText = []byte(strings.Repeat(string(unicode.MaxRune), 4))

type parquetFile struct {
	writer  *parquet.GenericWriter[any]
	unit    timeUnit
	columns []Column
	row     parquet.Row
	size    int
}

// parquetSchema goes through a struct type, because a parquet.Group sorts its columns by name.
func parquetSchema(columns []Column, unit timeUnit) *parquet.Schema {
	var fields []reflect.StructField
	for i, column := range columns {
		kind, options := reflect.TypeFor[string](), ",optional"
		switch f := event.Lookup(column.Name); {
		case f == nil:
		case f.Kind == event.Time:
			kind, options = reflect.TypeFor[int64](), ",timestamp("+unit.name+")"
		case f.Kind == event.Number:
			kind, options = reflect.TypeFor[int64](), ""
		case f.Kind == event.Label:
			options += ",dict"
		}
		fields = append(fields, reflect.StructField{Name: fmt.Sprint("F", i), Type: kind, Tag: reflect.StructTag(`parquet:"` + column.Name + options + `"`)})
	}
	return parquet.NewSchema("event", parquet.SchemaOf(reflect.New(reflect.StructOf(fields)).Interface()))
}

func parquetFormat(unit timeUnit) Format {
	return Format{"parquet", "parquet", "application/vnd.apache.parquet", func(w *bufio.Writer) encoder { return newParquet(w, unit) }}
}

// unbounded reports a column whose least and greatest values are not kept. Those of every
// row group would stay in memory for the footer, and these can be large.
func unbounded(column Column) bool {
	f := event.Lookup(column.Name)
	return f != nil && (f.Kind == event.JSON || f.Kind == event.Prose)
}

func newParquet(w *bufio.Writer, unit timeUnit) encoder {
	p := &parquetFile{unit: unit, columns: nativeColumns()}
	options := []parquet.WriterOption{parquetSchema(p.columns, unit), parquet.Compression(&parquet.Zstd)}
	for _, column := range p.columns {
		if unbounded(column) {
			options = append(options, parquet.SkipPageBounds(column.Name), parquet.SkipPageStatistics(column.Name))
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
				value = parquet.Int64Value(e.TS / int64(p.unit.length))
			case "created_at":
				value = parquet.Int64Value(e.CreatedAt / int64(p.unit.length))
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
	return p.endRowGroup()
}

// endRowGroup also corrects the page index. The library gives a page without bounds the
// range from "" to "", by which a reader with a filter would skip it.
func (p *parquetFile) endRowGroup() error {
	if p.size == 0 {
		return nil
	}
	p.size = 0
	if err := p.writer.Flush(); err != nil {
		return err
	}
	for n, index := range p.writer.File().ColumnIndexes() {
		for page, onlyNulls := range index.NullPages {
			if unbounded(p.columns[n]) && !onlyNulls {
				index.MaxValues[page] = aboveAllText
			}
		}
	}
	return nil
}

func (p *parquetFile) close() error {
	if err := p.endRowGroup(); err != nil {
		return err
	}
	return p.writer.Close()
}
