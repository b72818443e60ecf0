package splunk

import (
	"net/http"
	"slices"
	"strings"
)

const maxCookies, maxCookieSize = 16, 4096

// cookies are what a load balancer has set. They lead a poll to the indexer that has the
// batch, which alone knows its ackId. All requests go to one host, so only names and values
// matter, and unlike net/http/cookiejar this holds a bounded amount.
type cookies []*http.Cookie

func (held *cookies) keep(reply http.Header) {
	for _, cookie := range (&http.Response{Header: reply}).Cookies() {
		*held = slices.DeleteFunc(*held, func(old *http.Cookie) bool { return old.Name == cookie.Name })
		if cookie.MaxAge >= 0 && len(cookie.Name)+len(cookie.Value) <= maxCookieSize {
			*held = append(*held, &http.Cookie{Name: strings.Clone(cookie.Name), Value: strings.Clone(cookie.Value), Quoted: cookie.Quoted})
		}
		*held = slices.Delete(*held, 0, max(0, len(*held)-maxCookies))
	}
}

func (held cookies) addTo(header http.Header) {
	for _, cookie := range held {
		(&http.Request{Header: header}).AddCookie(cookie)
	}
}
