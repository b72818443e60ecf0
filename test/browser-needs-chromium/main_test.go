// Package viewer uses the viewer as a person would: in headless Chromium, on the real binary.
//
// Of a package that passes, go test ./... prints one line. So the folder's name says what is
// needed, and without Chromium that line ends in "[no tests to run]".
package viewer

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

// chromium is the path of the browser.
var chromium string

func TestMain(m *testing.M) {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"} {
		if path, err := exec.LookPath(name); err == nil && chromium == "" {
			chromium = path
		}
	}
	if chromium != "" || !strings.Contains(strings.Join(os.Args[1:], " "), "-test.") {
		harness.Main(m) // it also runs this binary as its helpers
	}
	const notice = "The browser tests did not run. Install Chromium (apt-get install chromium), and run: go test ./test/browser-needs-chromium\n"
	tellTheGoCommandsReader(notice)
	fmt.Print(notice + "testing: warning: no tests to run\n") // the go command looks for these words
}

// tellTheGoCommandsReader writes past the go command, which hides what a passing package prints.
// It leaves a file alone, where the two would write over each other.
func tellTheGoCommandsReader(text string) {
	path := fmt.Sprintf("/proc/%d/fd/2", os.Getppid())
	if info, err := os.Stat(path); err != nil || info.Mode().IsRegular() {
		return
	}
	if out, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0); err == nil {
		defer out.Close()
		fmt.Fprint(out, text)
	}
}
