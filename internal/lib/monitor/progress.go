package monitor

import (
	"log/slog"
	"sync"
	"time"
)

// logProgressEvery is the least time between two lines about a migration.
const logProgressEvery = 10 * time.Second

// Progress is how far a migration has come in this process.
type Progress struct {
	log *slog.Logger

	mu          sync.Mutex
	running     bool
	done, total uint64
	logged      time.Time
}

// Set notes that a migration is under way, and has got through some of its rows.
func (p *Progress) Set(done, total uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.running, p.done, p.total = true, done, total
	if time.Since(p.logged) >= logProgressEvery {
		p.logged = time.Now()
		p.log.Warn("migrating the stored events; new ones are acknowledged, and become readable afterwards", "done", done, "rows", total)
	}
}

// End notes that no migration is under way.
func (p *Progress) End() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running {
		p.log.Warn("the migration has ended", "rows", p.total)
	}
	p.running, p.done, p.total = false, 0, 0
}

// Get reports false if no migration is under way.
func (p *Progress) Get() (done, total uint64, running bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.done, p.total, p.running
}

func (p *Progress) rowsLeft() float64 {
	done, total, _ := p.Get()
	return float64(total - min(done, total))
}
