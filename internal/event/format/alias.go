package format

import (
	"cmp"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// aliasOf returns the key and the time that format 1 found in a wrapper, whose whole text it took for the event. It returns nil if that found no key.
func (d *Decoder) aliasOf(wrapper string) *event.Alias {
	text := func(object, name string) string { return scalar(rawjson.Get(object, name)) }
	var key, at string
	switch has := func(name string) bool { return rawjson.Get(wrapper, name) != "" }; {
	case has("eventSource") && has("eventName"):
		key, at = text(wrapper, "eventID"), text(wrapper, "eventTime")
	case has("detail-type"):
		record := rawjson.Get(wrapper, "detail")
		key, at = text(record, "eventID"), text(record, "eventTime")
	case has("specversion"):
		data := rawjson.Get(wrapper, "data")
		if text(data, "action") == "" || text(data, "outcome")+text(data, "actor_id")+text(data, "actor_email") == "" {
			data = "{}"
		}
		key, at = cmp.Or(text(data, "idempotency_key"), text(wrapper, "id")), cmp.Or(text(data, "ts"), text(wrapper, "time"))
	}
	alias := &event.Alias{Key: cmp.Or(text(wrapper, "idempotency_key"), key), TS: event.NoTime}
	if alias.Key == "" {
		return nil
	}
	if ts, err := d.dates.parse(at); err == nil && 0 <= ts && ts <= event.MaxTime {
		alias.TS = ts
	}
	return alias
}
