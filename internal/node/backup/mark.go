package backup

import (
	"context"
	"errors"

	"github.com/annal-audit/annal/internal/stream/kv"
)

const markBucket, markKey = "RESTORE", "restore"

// The stages of a restore. After those, it is over.
const (
	Unfinished = "unfinished"
	Unlogged   = "unlogged"
)

// A Mark says how far the restore of an installation has come.
type Mark struct {
	Stage  string `json:"stage,omitempty"`
	Backup string `json:"backup,omitempty"`
}

// marks have no MAC, since the first one comes before the keys.
func marks(ctx context.Context, at kv.Config) (*kv.Bucket[Mark], error) {
	at.Key = nil
	return kv.OpenBucket[Mark](ctx, at, markBucket)
}

// ReadMark returns the zero value if there has been no restore.
func ReadMark(ctx context.Context, at kv.Config) (Mark, error) {
	bucket, err := marks(ctx, at)
	if err != nil {
		return Mark{}, err
	}
	mark, _, err := bucket.Get(ctx, markKey)
	if errors.Is(err, kv.ErrNotFound) {
		return Mark{}, nil
	} else if err != nil {
		return Mark{}, err
	}
	return *mark, nil
}

// Save writes it.
func (m Mark) Save(ctx context.Context, at kv.Config) error {
	bucket, err := marks(ctx, at)
	if err != nil {
		return err
	}
	return bucket.Put(ctx, markKey, &m)
}
