package ocsf

import (
	"strconv"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// An object is JSON that is being written. It leaves out empty texts.
type object struct{ out []byte }

func (o *object) name(name string) {
	if last := o.out[len(o.out)-1]; last != '{' {
		o.out = append(o.out, ',')
	}
	o.out = append(append(append(o.out, '"'), name...), '"', ':')
}

func (o *object) text(name, value string) {
	if value != "" {
		o.name(name)
		o.out = rawjson.AppendQuoted(o.out, value)
	}
}

func (o *object) raw(name, json string) {
	if json != "" {
		o.name(name)
		o.out = append(o.out, json...)
	}
}

func (o *object) number(name string, value int64) {
	o.name(name)
	o.out = strconv.AppendInt(o.out, value, 10)
}

// begin opens a member that is an object, until end.
func (o *object) begin(name string) { o.raw(name, "{") }

func (o *object) end() { o.out = append(o.out, '}') }
