package writer

import (
	"strconv"
	"testing"

	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestTenantsCannotMakeAnInsertWriteManyParts(t *testing.T) {
	// Tenant n keeps its records for n days, and has n+1 of them.
	batch := &stream.Batch{}
	for n := range 100 {
		batch.Runs = append(batch.Runs, stream.Run{Tenant: strconv.Itoa(n), First: 1, Last: uint64(n + 1)})
	}
	stored := lifetimes([]pending{{Batch: batch}}, func(id string) uint16 {
		days, _ := strconv.Atoi(id)
		return uint16(days)
	})
	check.Equal(t, "for ever, the rarest, the last left out, the last kept and the commonest",
		[]uint16{stored("0"), stored("1"), stored("87"), stored("88"), stored("99")}, []uint16{0, tenant.UnknownLifetime, tenant.UnknownLifetime, 88, 99})
}
