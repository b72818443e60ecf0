package target

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
)

// errPrivate refuses an address that a tenant must not be able to reach through Annal.
var errPrivate = errors.New("the address is loopback, private, link-local or reserved; the operator can allow that with --allow-private-destinations")

// reserved are the ranges, beyond those that net/netip knows, that are not the public internet.
var reserved = func() (prefixes []netip.Prefix) {
	for text := range strings.FieldsSeq(`0.0.0.0/8 100.64.0.0/10 168.63.129.16/32 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 198.18.0.0/15
		198.51.100.0/24 203.0.113.0/24 240.0.0.0/4 2001::/23 2001:db8::/32 2002::/16 3fff::/20`) {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}()

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

// public reports whether an address is on the public internet. An IPv4 address
// inside an IPv6 one counts as itself.
func public(addr netip.Addr) bool {
	if addr = addr.WithZone("").Unmap(); nat64.Contains(addr) {
		bytes := addr.As16()
		addr = netip.AddrFrom4([4]byte(bytes[12:]))
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && (addr.Is4() || globalIPv6.Contains(addr)) &&
		!slices.ContainsFunc(reserved, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}

// privateName finds names that never lead to the public internet, and numbers such
// as 0x7f.1, which some resolvers take for an address.
var privateName = regexp.MustCompile(`(?i)(^|\.)(localhost|local|internal|0x[0-9a-f]*|\d+)\.?$|^[^.]*\.?$`)

// publicHost judges a URL's host by its text alone.
func publicHost(host string) bool {
	if addr, err := netip.ParseAddr(host); err == nil {
		return public(addr)
	}
	return !privateName.MatchString(host)
}

// CheckHost says why a destination may not be saved with a host. A name that does
// not resolve passes, because the address is checked again at every connection.
func CheckHost(ctx context.Context, host string) error {
	if !publicHost(host) {
		return errPrivate
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if slices.ContainsFunc(addresses, func(addr netip.Addr) bool { return !public(addr) }) {
		return errPrivate
	}
	return nil
}

// NewTransport returns the connections of one destination, which trust the authorities
// in ca too. It checks the address that is actually dialled, and so uses no proxy.
func NewTransport(allowPrivate bool, ca string) (*http.Transport, error) {
	roots, err := trust(ca)
	if err != nil {
		return nil, err
	}
	dialer := &net.Dialer{Timeout: 10 * time.Second, Control: func(_, address string, _ syscall.RawConn) error {
		if resolved, err := netip.ParseAddrPort(address); !allowPrivate && (err != nil || !public(resolved.Addr())) {
			return errPrivate
		}
		return nil
	}}
	return &http.Transport{DialContext: dialer.DialContext, TLSHandshakeTimeout: 10 * time.Second, MaxConnsPerHost: 2, MaxIdleConns: 2,
		IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10, DisableCompression: true, TLSClientConfig: &tls.Config{RootCAs: roots}}, nil
}
