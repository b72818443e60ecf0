package scrub

import (
	"net/netip"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// Truncate keeps the network part of an address: 24 bits of IPv4, 48 of IPv6.
func Truncate(addr netip.Addr) netip.Addr {
	bits := 48
	if addr = addr.Unmap(); addr.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(addr, bits).Masked().Addr()
}

// address applies the ip setting to one address.
func (s *Scrubber) address(text string) string {
	if s.rules.IP != policy.TruncateIP && s.rules.IP != policy.PseudonymizeIP {
		return text
	}
	addr, err := netip.ParseAddr(text)
	switch {
	case err != nil:
		return policy.Mark
	case s.rules.IP == policy.TruncateIP:
		return Truncate(addr).String()
	}
	return pseudonym.Keyed(s.mac, s.rules.Tenant, addr.Unmap().String())
}

// ipAddress finds an address that starts at i. The ip setting would be worth
// little if the copy in metadata stayed.
func (sc *scan) ipAddress(i int) hit {
	text := sc.text[:min(len(sc.text), i+64)]
	if i > 0 && (isAlnum(text[i-1]) || text[i-1] == '.' || followsProduct(text, i)) {
		return hit{}
	}
	for _, in := range []func(byte) bool{
		func(c byte) bool { return isHex(c) || c == ':' || c == '.' },
		func(c byte) bool { return isDigit(c) || c == '.' }, // IPv4 before a port
	} {
		end := trimDots(text, i, skip(text, i, in))
		candidate := text[i:end]
		if len(candidate) < 3 || end < len(text) && isAlnum(text[end]) || !strings.ContainsAny(candidate, ".:") {
			continue
		}
		if _, err := netip.ParseAddr(candidate); err == nil {
			return hit{i, end, sc.address(candidate)}
		}
	}
	return hit{}
}

// followsProduct reports whether text[i] starts a version, as in Chrome/120.0.0.0.
func followsProduct(text string, i int) bool {
	if text[i-1] != '/' {
		return false
	}
	start := skipBack(text, max(0, i-32), i-1, isAlnum)
	return 'A' <= text[start] && text[start] <= 'Z' && (start == 0 || text[start-1] == ' ')
}
