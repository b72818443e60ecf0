package target

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
)

// trust returns the system's authorities and those in a PEM text. Nil stands for the system's alone.
func trust(text string) (*x509.CertPool, error) {
	if text == "" {
		return nil, nil
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	for rest := []byte(text); len(bytes.TrimSpace(rest)) > 0; {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil || block.Type != "CERTIFICATE" {
			return nil, errors.New("ca_certificate must be certificates in PEM, and hold no key, because it is shown")
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, errors.New("ca_certificate has a certificate that cannot be read")
		}
		pool.AddCert(certificate)
	}
	return pool, nil
}
