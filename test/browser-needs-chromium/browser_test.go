package viewer

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

var must = harness.Must

var screenshots = flag.String("screenshots", "", "a folder for pictures of the pages, to look at")

// A page is a browser with one tab. An error in its console fails the test.
type page struct {
	t         *testing.T
	ctx       context.Context
	downloads string
	console   harness.Buffer
	// expected has a part of each console error that the test causes on purpose.
	expected []string
}

func open(t *testing.T, url string) *page {
	p := &page{t: t, downloads: t.TempDir()}
	// Chromium has no sandbox for root.
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(chromium), chromedp.WindowSize(1440, 900), chromedp.Env("TZ=UTC"),
		chromedp.DisableGPU, chromedp.Flag("disable-software-rasterizer", true),
		chromedp.Flag("no-sandbox", os.Getuid() == 0), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(time.Minute))
	limited, end := context.WithTimeout(context.Background(), 5*time.Minute)
	allocator, stop := chromedp.NewExecAllocator(limited, options...)
	p.ctx, _ = chromedp.NewContext(allocator)
	messages, read := chromedp.Console(p.ctx), make(chan struct{})
	go func() {
		defer close(read)
		for message, err := range messages {
			if err != nil {
				return
			}
			fmt.Fprintln(&p.console, message.Type, strings.ReplaceAll(message.Text, "\n", " "))
		}
	}()
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the page shows:\n%.3000s", p.text("body"))
		}
		_ = chromedp.Cancel(p.ctx)
		stop()
		end()
		<-read
		for line := range strings.Lines(p.console.String()) {
			if (strings.HasPrefix(line, "error") || strings.HasPrefix(line, "exception")) && !slices.ContainsFunc(p.expected, func(part string) bool { return strings.Contains(line, part) }) {
				t.Errorf("in the console: %s", line)
			}
		}
	})
	p.do(chromedp.Navigate(url))
	_, err := chromedp.CallBrowser(p.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: p.downloads})
	must(t, err)
	return p
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	must(p.t, chromedp.Do(p.ctx, steps...))
}

// eval returns a script's value as text, or its error. Each %s stands for a string argument.
func (p *page) eval(script string, arguments ...string) string {
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](expression(script, arguments), chromedp.EvalAwaitPromise))
	if err != nil {
		return "failed: " + err.Error()
	}
	return value
}

func (p *page) until(script string, arguments ...string) {
	p.t.Helper()
	harness.Eventually(p.t, fmt.Sprint(script, arguments), func() bool { return p.eval(script, arguments...) == "true" })
}

func expression(script string, arguments []string) string {
	for _, argument := range arguments {
		literal, _ := json.Marshal(argument)
		script = strings.Replace(script, "%s", string(literal), 1)
	}
	return "(async () => String(await (" + script + ")))()"
}

// untilInFrame is until for the page's first frame. The script sees its document, and has a window of its own for each load.
func (p *page) untilInFrame(script string, arguments ...string) {
	p.t.Helper()
	harness.Eventually(p.t, fmt.Sprint("in the frame, ", script, arguments), func() bool {
		tree, err := chromedp.Call(p.ctx, cdppage.GetFrameTree, cdp.Empty{})
		if err != nil || len(tree.FrameTree.ChildFrames) == 0 {
			return false
		}
		world, err := chromedp.Call(p.ctx, cdppage.CreateIsolatedWorld, cdppage.CreateIsolatedWorldParams{FrameID: tree.FrameTree.ChildFrames[0].Frame.ID, WorldName: "test"})
		if err != nil {
			return false
		}
		value, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](expression(script, arguments), chromedp.EvalAwaitPromise, func(params *runtime.EvaluateParams) { params.ContextID = world.ExecutionContextID }))
		return err == nil && value == "true"
	})
}

func (p *page) text(selector string) string {
	return p.eval(`[...document.querySelectorAll(%s)].map((e) => e.textContent).join('\n')`, selector)
}

// sees waits until an element has some text.
func (p *page) sees(selector, text string) {
	p.t.Helper()
	harness.Eventually(p.t, selector+" shows "+text, func() bool { return strings.Contains(p.text(selector), text) })
}

// total waits until a search has loaded, with that many events.
func (p *page) total(text string) {
	p.t.Helper()
	p.until(`document.querySelector('[aria-busy=false] #total').textContent === %s`, text)
}

// place scrolls to the first element that has the text, and returns its middle once nothing covers that.
func (p *page) place(selector, text string) (x, y float64) {
	p.t.Helper()
	harness.Eventually(p.t, "there is "+selector+" with "+text, func() bool {
		_, err := fmt.Sscan(p.eval(`(() => {
			const e = [...document.querySelectorAll(%s)].find((e) => e.textContent.includes(%s));
			e.scrollIntoView({block: 'center'});
			const box = e.getBoundingClientRect(), x = box.x + box.width / 2, y = box.y + box.height / 2;
			return e.contains(document.elementFromPoint(x, y)) && x + ' ' + y;
		})()`, selector, text), &x, &y)
		return err == nil
	})
	return x, y
}

func (p *page) click(selector, text string) {
	p.t.Helper()
	p.do(chromedp.MouseClickXY(p.place(selector, text)))
}

func (p *page) press(keys string) {
	p.t.Helper()
	p.do(chromedp.KeyEvent(keys))
}

// enter types over what a control holds.
func (p *page) enter(selector, label, keys string) {
	p.t.Helper()
	p.click(selector, label)
	p.eval(`document.activeElement.select()`)
	p.press(keys)
}

func (p *page) search(q string) {
	p.t.Helper()
	p.enter("#q", "", q+kb.Enter)
}

// shoot saves the page light, dark and at a phone's width, if -screenshots names a folder.
func (p *page) shoot(name string) {
	p.t.Helper()
	if *screenshots == "" {
		return
	}
	for _, look := range []struct {
		name, scheme  string
		width, height int64
	}{{"dark", "dark", 1280, 760}, {"phone", "light", 390, 760}, {"light", "light", 1280, 760}} {
		_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: look.scheme}}})
		must(p.t, err)
		p.do(chromedp.EmulateViewport(look.width, look.height))
		time.Sleep(400 * time.Millisecond) // for transitions
		image, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
		must(p.t, err)
		must(p.t, os.WriteFile(filepath.Join(*screenshots, name+"-"+look.name+".png"), image, 0o600))
	}
}

func link(c harness.Caller, rest string) string {
	return c.URL("/") + "#tenant=" + c.Tenant + "&token=" + c.Key + rest
}
