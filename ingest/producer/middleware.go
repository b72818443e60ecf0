package producer

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

type originKey struct{}

// An origin is what a request says about its client.
type origin struct{ ip, userAgent, requestID string }

// maxHeader bounds what a client can add to an event, so that it cannot make one too large to log.
const maxHeader = 1024

var traceParent = regexp.MustCompile(`^[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-`)

// Middleware puts the client's address, its user agent and the request's id in the
// request's context, where Publish and Enqueue find them. The id is X-Request-Id,
// or else the trace id in Traceparent.
//
// X-Forwarded-For counts only as far as trusted proxies have written it: the
// address is the last one in it that is not itself trusted.
func Middleware(trustedProxies ...netip.Prefix) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var trace string
			if parts := traceParent.FindStringSubmatch(r.Header.Get("Traceparent")); parts != nil {
				trace = parts[1]
			}
			from := origin{clientAddress(r, trustedProxies), bounded(r.UserAgent()), bounded(cmp.Or(r.Header.Get("X-Request-Id"), trace))}
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), originKey{}, from)))
		})
	}
}

func bounded(header string) string {
	if len(header) > maxHeader {
		return header[:maxHeader] + "[cut]"
	}
	return header
}

func clientAddress(r *http.Request, trusted []netip.Prefix) (address string) {
	hops := append(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ","), r.RemoteAddr)
	for _, hop := range slices.Backward(hops) {
		addr, err := netip.ParseAddr(strings.Trim(hop, " []"))
		if withPort, portErr := netip.ParseAddrPort(strings.TrimSpace(hop)); portErr == nil {
			addr = withPort.Addr()
		} else if err != nil {
			break
		}
		addr = addr.Unmap().WithZone("")
		if address = addr.String(); !slices.ContainsFunc(trusted, func(proxies netip.Prefix) bool { return proxies.Contains(addr) }) {
			break
		}
	}
	return address
}
