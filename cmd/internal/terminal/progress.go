package terminal

import (
	"fmt"
	"io"
	"time"

	"github.com/schollz/progressbar/v3"
)

// Progress shows how far a long job has come: as a bar on a terminal, and as an
// occasional line in a file or a pipe.
type Progress struct {
	bar *progressbar.ProgressBar // nil off a terminal

	out         io.Writer
	label       string
	done, total int64
	lastLine    time.Time
}

const lineInterval = 5 * time.Second

// NewProgress counts items towards total, which is -1 when unknown.
func NewProgress(out io.Writer, label string, total int64) *Progress {
	return newProgress(out, label, total, progressbar.OptionShowIts())
}

// NewByteProgress counts bytes towards total, which is -1 when unknown.
func NewByteProgress(out io.Writer, label string, total int64) *Progress {
	return newProgress(out, label, total, progressbar.OptionShowBytes(true))
}

func newProgress(out io.Writer, label string, total int64, unit progressbar.Option) *Progress {
	p := &Progress{out: out, label: label, total: total, lastLine: time.Now()}
	if Width(out) > 0 && total != 0 {
		p.bar = progressbar.NewOptions64(total, unit, progressbar.OptionSetWriter(out), progressbar.OptionSetDescription(label),
			progressbar.OptionSetWidth(16), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionShowCount(),
			progressbar.OptionSetPredictTime(false), progressbar.OptionClearOnFinish(), progressbar.OptionSetSpinnerChangeInterval(0))
	}
	return p
}

// Set moves the display to done.
func (p *Progress) Set(done int64) {
	p.done = done
	switch {
	case p.bar != nil:
		_ = p.bar.Set64(done)
	case time.Since(p.lastLine) < lineInterval:
	case p.total > 0:
		p.lastLine = time.Now()
		fmt.Fprintf(p.out, "%s: %d%%\n", p.label, done*100/p.total)
	default:
		p.lastLine = time.Now()
		fmt.Fprintf(p.out, "%s: %s\n", p.label, Count(done))
	}
}

// Write counts the bytes of b.
func (p *Progress) Write(b []byte) (int, error) {
	p.Set(p.done + int64(len(b)))
	return len(b), nil
}

// Clear takes the bar off its line, so that a message can be printed there.
func (p *Progress) Clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}

// Close removes the display.
func (p *Progress) Close() {
	if p.bar != nil {
		_ = p.bar.Finish()
		p.Clear()
	}
}
