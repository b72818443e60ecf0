package destinations

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestTheArchiveWaitsForObjectLockAndDoesWithoutConditionalWrites(t *testing.T) {
	t.Parallel()
	s3 := harness.StartS3(t)
	target, err := url.Parse(s3.URL)
	must(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	var lockStatus, checks, writes atomic.Int64
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch status := int(lockStatus.Load()); {
		case r.URL.Query().Has("object-lock") && status != 0:
			checks.Add(1)
			w.WriteHeader(status)
		case r.Header.Get("If-None-Match") != "":
			_, _ = io.Copy(io.Discard, r.Body)
			w.WriteHeader(http.StatusNotImplemented)
		default:
			if r.Method == http.MethodPut {
				writes.Add(1)
			}
			proxy.ServeHTTP(w, r)
		}
	}))
	defer front.Close()
	server := harness.NewProcess(t, "--clickhouse", harness.Database(t), "--archive-every", "100ms", "--archive", "s3://"+s3.Bucket(t, true))
	server.Env = append(append(server.Env, s3.Env()...), "AWS_ENDPOINT_URL_S3="+front.URL)
	lockStatus.Store(http.StatusNotImplemented)
	server.Run(server.Args...).Want(1, "must have Object Lock")

	lockStatus.Store(http.StatusServiceUnavailable)
	server.Start()
	lockStatus.Store(http.StatusNotImplemented)
	before := checks.Load()
	id := server.Admin.Write(`{"action":"a"}`)[0]
	harness.Eventually(t, "the archiver has tried twice", func() bool { return checks.Load() >= before+2 })
	check.Equal(t, "objects written", writes.Load(), int64(0))
	server.Admin.Get("events/" + id).OK(`"worm_ref":null`)

	lockStatus.Store(0)
	check.Holds(t, "the worm_ref", server.Admin.Archived(`{"action":"b"}`), "versionId=")
	server.Admin.Archived(`{"action":"c"}`)
	server.Admin.Verify()
	server.Run("verify", "--archive", server.Args[len(server.Args)-1]).Want(0, "complete from sequence 1 to 3")
}
