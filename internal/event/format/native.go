package format

import "github.com/annal-audit/annal/internal/event"

func readNative(o *object, e *event.Event) {
	e.TS = o.time("ts")
	for i := range o.members {
		m := &o.members[i]
		// Producers list their fields in the same order every time, so the last event's look-ups still hold.
		if i >= len(o.fields) {
			o.fields = append(o.fields, nil)
		}
		if o.fields[i] == nil || o.fields[i].Name != m.Name {
			o.fields[i] = event.Lookup(m.Name)
		}
		switch f := o.fields[i]; {
		case f == nil || f.Own || f.Of == nil:
		case f.Kind == event.JSON:
			*f.Of(e) = takeValue(m)
		default:
			*f.Of(e) = o.textOf(m.Name, takeValue(m))
		}
	}
}
