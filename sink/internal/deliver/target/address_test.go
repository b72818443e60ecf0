package target

import (
	"strings"
	"testing"
)

func TestOnlyPublicHostsPass(t *testing.T) {
	for public, hosts := range map[bool]string{
		true: "1.1.1.1 172.32.0.1 100.128.0.1 2606:4700::1 ::ffff:1.1.1.1 64:ff9b::101:101 example.com siem.example.com. 10.example.com",
		false: `127.0.0.1 127.9.9.9 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.169.254 100.100.100.200 168.63.129.16 192.0.0.192 224.0.0.1 255.255.255.255
			:: ::1 fe80::1%eth0 fd00:ec2::254 ff02::1 ::ffff:127.0.0.1 ::ffff:a9fe:a9fe ::7f00:1 64:ff9b::a00:1 2002:7f00:1:: 2001::1
			localhost LOCALHOST. a.localhost printer.local metadata.google.internal intranet 2130706433 0x7f.1 127.1 0177.0.0.1`,
	} {
		for host := range strings.FieldsSeq(hosts) {
			if publicHost(host) != public {
				t.Errorf("%s: public is %v", host, !public)
			}
		}
	}
}
