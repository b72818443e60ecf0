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

func (s *Scrubber) masksIP() bool {
	return s.rules.IP == policy.TruncateIP || s.rules.IP == policy.PseudonymizeIP
}

// address applies the ip setting to one address.
func (s *Scrubber) address(text string) string {
	if !s.masksIP() {
		return text
	}
	addr, err := netip.ParseAddr(text)
	switch {
	case err != nil:
		return policy.Mark
	case s.rules.IP == policy.TruncateIP || addr.IsUnspecified(): // 0.0.0.0/0 is evidence, and nobody
		return Truncate(addr).String()
	}
	return pseudonym.Keyed(s.mac, s.rules.Tenant, addr.Unmap().String())
}

// ipAddress finds an address that starts at i. The ip setting would be worth
// little if the copy in metadata stayed.
func (sc *scan) ipAddress(i int) hit {
	text := sc.text[:min(len(sc.text), i+maxNameLength)]
	before := byteAt(text, i-1)
	if isAlnum(before) || before == '.' && isDigit(byteAt(text, i-2)) {
		return hit{}
	}
	if end := endOfIPv4(text, i, '.'); end > 0 && !isVersion(sc.text, i, end) {
		return hit{i, end, network, sc.address(text[i:end])}
	}
	// Clouds and providers name a host after its address.
	if end := endOfIPv4(text, i, '-'); end > 0 && before == '-' && inTable(hostPrefixes, text[skipBack(text, i-16, i-1, isAlnum):i-1]) {
		masked := sc.address(strings.ReplaceAll(text[i:end], "-", "."))
		return hit{i, end, network, strings.ReplaceAll(masked, ".", "-")}
	}
	if end := endOfIPv6(text, i); end > 0 {
		return hit{i, end, network, sc.address(text[i:end])}
	}
	return hit{}
}

var hostPrefixes = set("ip ec2 host static pool cpe")

// endOfIPv4 returns the end of four numbers that are an address, or zero. A fifth is a port, as tcpdump writes it.
func endOfIPv4(text string, start int, separator byte) (end int) {
	i := start
	for group := 0; ; group++ {
		last := skip(text, i, isDigit)
		if group < 4 && (last == i || last-i > 3 || last-i == 3 && text[i:last] > "255") || group > 4 {
			return 0
		}
		if group == 3 {
			end = last
		}
		if byteAt(text, last) != separator || !isDigit(byteAt(text, last+1)) {
			if isAlnum(byteAt(text, last)) || group == 4 && last-i < 2 {
				return 0
			}
			return end
		}
		i = last + 1
	}
}

// endOfIPv6 returns the end of an address, without a port or a colon after it, or zero. Only the
// ranges that are in use count, which keeps the "s3:::db" of an ARN from being taken for one.
func endOfIPv6(text string, start int) int {
	first := skip(text, start, isHex)
	switch {
	case first == start && strings.HasPrefix(text[start:], "::") && byteAt(text, start-1) != ':':
	case first-start == 4 && oneOf(text[start], "23fF") && byteAt(text, first) == ':' && byteAt(text, start-2) != ':':
	case strings.HasPrefix(text[start:], "64:ff9b:"):
	default:
		return 0
	}
	end := skip(text, start, func(c byte) bool { return isHex(c) || c == ':' || c == '.' })
	for tries := 0; tries < 4 && end > start+2; tries++ {
		candidate := text[start:end]
		if _, err := netip.ParseAddr(candidate); err == nil && !isWord(byteAt(text, end)) && strings.ContainsAny(candidate, "0123456789") {
			return end
		}
		end = start + strings.LastIndexAny(candidate, ":.")
	}
	return 0
}

var (
	versionWords = set("version ver v build release firmware oid kernel linux")
	// networkWords stand before an address with a slash.
	networkWords = set("tcp udp ip ip4 ipv4 inside outside dmz localhost host client peer addr address")
)

// isVersion reports whether four numbers follow a product, as in Chrome/120.0.0.0, or a word such as "version".
func isVersion(text string, start, end int) bool {
	if byteAt(text, end) == ':' && isDigit(byteAt(text, end+1)) {
		return false
	}
	if byteAt(text, start-1) == '/' {
		product := skipBack(text, start-maxNameLength, start-1, isDotted)
		name := text[product : start-1]
		isHost := strings.Contains(name, ".") && name == strings.ToLower(name)
		return name != "" && isLetter(name[0]) && !isHost && !inTable(networkWords, name) && (product == 0 || oneOf(text[product-1], " (;"))
	}
	word := wordBefore(text, skipBack(text, start-4, start, func(c byte) bool { return oneOf(c, ` =:"'`) }))
	return inTable(versionWords, word) || strings.HasSuffix(strings.ToLower(word), "version") || strings.HasSuffix(text[:start], "==") ||
		hasAnyPrefix(text[end:], archiveEndings)
}

var archiveEndings = strings.Fields(".tar .tgz .zip .jar .msi .exe .nupkg .whl .deb .rpm")
