package keyring

import (
	"context"
	"errors"

	"github.com/annal-audit/annal/internal/stream/kv"
)

// RotateMaster wraps every key anew, in one write. It does nothing if that has been done.
func RotateMaster(ctx context.Context, at kv.Config, former, next string) error {
	bucket, err := kv.OpenBucket[stored](ctx, at, Bucket)
	if err != nil {
		return err
	}
	from, to := wrapper(former), wrapper(next)
	rewrap := func(wrapped, label []byte) ([]byte, error) {
		if _, err := to.Open(nil, nil, wrapped, label); err == nil {
			return wrapped, nil
		}
		key, err := from.Open(nil, nil, wrapped, label)
		if err != nil {
			return nil, ErrWrongMasterKey
		}
		return to.Seal(nil, nil, key, label), nil
	}
	_, _, err = bucket.Change(ctx, entry, func(s *stored, exists bool) (err error) {
		if !exists {
			return errors.New("there is no installation on this NATS account")
		}
		for name, wrapped := range s.Wrapped {
			if s.Wrapped[name], err = rewrap(wrapped, []byte(name)); err != nil {
				return err
			}
		}
		for i := 0; i < len(s.Epochs) && err == nil; i++ {
			s.Epochs[i], err = rewrap(s.Epochs[i], epochLabel(i))
		}
		return err
	})
	return err
}

// Exists reports whether an installation has ever started on the NATS account.
func Exists(ctx context.Context, at kv.Config) (bool, error) {
	bucket, err := kv.OpenBucket[stored](ctx, at, Bucket)
	if err == nil {
		_, _, err = bucket.Get(ctx, entry)
	}
	if errors.Is(err, kv.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}
