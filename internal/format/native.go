package format

import "github.com/annal-audit/annal/internal/event"

func readNative(o *object, e *event.Event) {
	e.TS = o.time("ts")
	for i := range o.members {
		m := &o.members[i]
		switch f := event.Lookup(m.Name); {
		case f == nil || f.Own || f.Of == nil:
		case f.Kind == event.JSON:
			*f.Of(e) = takeValue(m)
		default:
			*f.Of(e) = o.textOf(m.Name, takeValue(m))
		}
	}
}
