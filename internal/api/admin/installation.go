package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/retry"
)

func (h *Handlers) backUp(r *api.Request) error {
	if !h.backingUp.TryLock() {
		return api.Errorf(http.StatusTooManyRequests, "this process is writing another backup")
	}
	defer h.backingUp.Unlock()
	if err := r.Record(r.Entry(audit.Export, "admin.backup", "create", "backup", "")); err != nil {
		return err
	}
	r.W.Header().Set("Content-Type", "application/octet-stream")
	return h.Backup.Write(r.Context(), r.W)
}

func (h *Handlers) rotateSigningKey(r *api.Request) error {
	if err := h.Keyring.RotateSigning(r.Context(), ""); errors.Is(err, keyring.ErrGivenKey) || errors.Is(err, keyring.ErrWrongMasterKey) {
		return api.Errorf(http.StatusConflict, "%v", err)
	} else if err != nil {
		return err
	}
	keys := h.Keyring.Public()
	if err := LogSuccessions(context.WithoutCancel(r.Context()), h.Recorder, r.Entry("", "", "", "", ""), keys.Successions); err != nil {
		return err
	}
	retry.Sleep(r.Context(), 2*h.Heartbeat) // so that what is signed after the reply has the new key
	return r.JSON(http.StatusOK, keys)
}

// LogSuccessions logs the last rotation of the signing key as the act of entry's caller. It also
// logs the one before, in case that was cut short. Each is sealed only once.
func LogSuccessions(ctx context.Context, recorder *audit.Recorder, entry audit.Entry, successions []string) error {
	for i := max(0, len(successions)-2); i < len(successions); i++ {
		logged := audit.Entry{}
		if i == len(successions)-1 {
			logged = entry
		}
		logged.Action, logged.Category, logged.Operation, logged.ResourceType = "admin.key.rotate", audit.Admin, "rotate", "signing_key"
		logged.Details, logged.Once = map[string]any{"note": successions[i]}, fmt.Sprint("signing/", i)
		if err := recorder.Record(ctx, logged); err != nil {
			return err
		}
	}
	return nil
}
