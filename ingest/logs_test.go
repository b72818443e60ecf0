package ingest

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/stream"
)

func TestAPassingFaultGetsAStatusThatExportersRetry(t *testing.T) {
	for _, fault := range []error{errors.New("unforeseen"), stream.ErrFull, api.Errorf(http.StatusRequestTimeout, "slow")} {
		route := api.Route{Method: http.MethodPost, Path: "/v1/logs", Public: true, Fail: failLogs, Handle: func(*api.Request) error { return fault }}
		reply := httptest.NewRecorder()
		router := api.NewRouter(api.Config{Monitor: monitor.New(slog.New(slog.NewTextHandler(io.Discard, nil)))}, []api.Route{route})
		router.ServeHTTP(reply, httptest.NewRequest(route.Method, route.Path, nil))
		if reply.Code != http.StatusServiceUnavailable || reply.Header().Get("Retry-After") != "1" {
			t.Errorf("%v gives %d and %v", fault, reply.Code, reply.Header())
		}
	}
}
