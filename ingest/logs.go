package ingest

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/annal-audit/annal/ingest/internal/otlp"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

const (
	// maxLogWork bounds what a request can cost, however little of it is stored. Each record counts with its resource.
	maxLogWork = 4 * submit.MaxRequest
	// turnLength is how many bytes of records are read before other requests get a turn on the processors.
	turnLength = 256 << 10
	// maxRefusals bounds the tenants that a reply names.
	maxRefusals = 20
)

var errNoTenant = errors.New("it has no attribute tenant.id, and the request has no Annal-Tenant header")

// logs is one OTLP request.
type logs struct {
	*server
	request *api.Request
	events  *submit.Spread
	key     submit.RequestKey
	// bodyKey is for the records of a request without a key, since an exporter sends the same bytes again.
	bodyKey submit.RequestKey

	records, work, turnEnds int
	hasTurn                 bool
	rejected                int
	reasons                 format.Warnings // for records
	refusals                []string        // by tenants
}

func (s *server) postLogs(r *api.Request) error {
	encoding, known := otlp.EncodingOf(r.Header.Get("Content-Type"))
	if !known {
		return api.Errorf(http.StatusUnsupportedMediaType, "the Content-Type must be application/x-protobuf or application/json")
	}
	key, err := submit.Key(r)
	if err != nil {
		return err
	}
	body, err := submit.Body(r)
	if err != nil {
		return err
	}
	in := &logs{server: s, request: r, events: s.gateway.Spread(r), key: key, bodyKey: s.gateway.BodyKey(body)}
	if err = in.takeTurn(); err == nil {
		err = otlp.Records(encoding, body, in.add)
	}
	if in.endTurn(); errors.Is(err, otlp.ErrTooMany) {
		return submit.TooLarge(err)
	} else if err != nil {
		return api.BadRequest(err)
	}
	if err := in.publish(); err != nil {
		return err
	}
	s.refused.Add(float64(in.rejected))
	return r.Send(http.StatusOK, encoding.ContentType(), otlp.Success(encoding, in.rejected, in.reason()))
}

func (in *logs) takeTurn() error {
	if in.endTurn(); !in.parsing.Enter(in.request.Context(), in.request.Account(), 1) {
		return api.Errorf(http.StatusServiceUnavailable, "the request ended before its turn")
	}
	in.hasTurn, in.turnEnds = true, in.work+turnLength
	return nil
}

func (in *logs) endTurn() {
	if in.hasTurn {
		in.hasTurn = false
		in.parsing.Leave(in.request.Account(), 1)
	}
}

// add fails only for what concerns the whole request.
func (in *logs) add(record *otlp.Record) error {
	var e event.Event
	index := in.records
	reading, err := record.Event(&e)
	if in.records, in.work = index+1, in.work+max(reading.Work, 256); in.work > maxLogWork {
		return submit.TooLarge(fmt.Errorf("the records are larger than %d MiB, each with its resource; send fewer at a time", maxLogWork>>20))
	}
	if in.work > in.turnEnds {
		if err := in.takeTurn(); err != nil {
			return err
		}
	}
	if in.request.Tenant != nil {
		reading.Tenant = in.request.Tenant.ID // the credential's, whatever the record says
	}
	if err == nil && reading.Tenant == "" && in.request.DefaultTenant() == "" {
		err = errNoTenant
	}
	if err == nil {
		// Without a time, the same bytes may well be a new event.
		if in.key.Apply(&e, index); e.TS != event.NoTime {
			in.bodyKey.Apply(&e, index)
		}
		err = in.events.Add(reading.Tenant, &e, reading.Sent)
	}
	if _, isFatal := errors.AsType[*api.Problem](err); isFatal {
		return err
	} else if err != nil {
		in.rejected++
		in.reasons.Add(index, err.Error())
	}
	return nil
}

// publish fails if any tenant's records should be sent again. Those of the others are stored, and their keys make that harmless.
func (in *logs) publish() error {
	var passing, lasting error
	stored := 0
	for _, part := range in.events.PublishEach() {
		switch {
		case part.Err == nil:
			stored += part.Events
		case isPassing(api.StatusOf(part.Err)):
			passing = cmp.Or(passing, part.Err)
		default:
			in.rejected, lasting = in.rejected+part.Events, cmp.Or(lasting, part.Err)
			if len(in.refusals) < maxRefusals {
				in.refusals = append(in.refusals, fmt.Sprintf("%d of tenant %s: %s", part.Events, rawjson.Excerpt(part.Tenant), api.Explain(part.Err)))
			}
		}
	}
	if in.accepted.Add(float64(stored)); stored > 0 || passing != nil {
		return passing
	}
	return lasting // as the native route would refuse it
}

func (in *logs) reason() string {
	var causes []string
	for _, reason := range in.reasons {
		which := fmt.Sprint("record ", reason.Index)
		if reason.Count > 1 {
			which += fmt.Sprintf(" and %d more", reason.Count-1)
		}
		causes = append(causes, which+": "+reason.Detail)
	}
	return strings.Join(append(causes, in.refusals...), ". ")
}

// isPassing reports a fault that is not the request's.
func isPassing(status int) bool {
	return status == http.StatusTooManyRequests || status == http.StatusRequestTimeout || status >= http.StatusInternalServerError
}

// failLogs answers a passing fault with a status that exporters retry. After a 500 or a 408 they drop the batch.
func failLogs(r *api.Request, problem *api.Problem) {
	status := problem.Status
	if isPassing(status) && status != http.StatusTooManyRequests {
		status = http.StatusServiceUnavailable
		r.W.Header().Set("Retry-After", cmp.Or(r.W.Header().Get("Retry-After"), "1"))
	}
	encoding, _ := otlp.EncodingOf(r.Header.Get("Content-Type"))
	_ = r.Send(status, encoding.ContentType(), otlp.Failure(encoding, status, problem.Detail))
}
