package kv

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// version is the version of the control data that this release writes.
const version = 1

// ErrForged reports a value without the installation's MAC, or one that a later value has replaced.
var ErrForged = errors.New("the value was not written by this installation, or has been put back; someone else can use Annal's NATS account")

// An envelope is what a key holds.
type envelope struct {
	version uint64
	// generation counts the changes of the value.
	generation uint64
	value      string // JSON
}

// mac covers the bucket and the key, so that a value cannot be copied to another place.
func (at Config) mac(bucket, key string, e envelope) string {
	if at.Key == nil {
		return ""
	}
	mac := hmac.New(sha256.New, at.Key)
	mac.Write(varint.AppendUints(varint.AppendString(varint.AppendString(nil, bucket), key), e.version, e.generation))
	mac.Write(varint.Bytes(e.value))
	return hex.EncodeToString(mac.Sum(nil)[:16])
}

func (at Config) seal(bucket, key string, e envelope) []byte {
	return fmt.Appendf(nil, `{"version":%d,"generation":%d,"mac":"%s","value":%s}`, e.version, e.generation, at.mac(bucket, key, e), e.value)
}

func (at Config) open(bucket, key string, data []byte) (envelope, error) {
	e, mac := split(data)
	switch {
	case at.Key != nil && !hmac.Equal(varint.Bytes(mac), varint.Bytes(at.mac(bucket, key, e))):
		return envelope{}, ErrForged
	case e.version > version:
		return envelope{}, errors.New("it was written by a later release of Annal; upgrade this one")
	}
	return e, nil
}

// split takes any bytes.
func split(data []byte) (e envelope, mac string) {
	for name, value := range rawjson.Members(varint.View(data)) {
		switch name {
		case "version":
			e.version, _ = strconv.ParseUint(value, 10, 64)
		case "generation":
			e.generation, _ = strconv.ParseUint(value, 10, 64)
		case "mac":
			mac = rawjson.Text(value)
		case "value":
			e.value = value
		}
	}
	return e, mac
}
