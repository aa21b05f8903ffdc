package rig

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

// Browser is a tab of a real Chromium.
type Browser struct {
	t   testing.TB
	ctx context.Context
	// Console has what pages wrote to the console, errors and blocked content included.
	Console   Transcript
	Downloads string
}

// PlainHost is loopback under a name that the browser does not trust, so that it behaves as on any plain HTTP site.
const PlainHost = "console.test"

// NewBrowser starts one that can reach nothing but loopback, in a time zone five and a half hours east of UTC.
func NewBrowser(t testing.TB) *Browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(Need(t, "chromium", "apt install chromium")),
		chromedp.Flag("host-resolver-rules", "MAP "+PlainHost+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WindowSize(1360, 900))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // which Chromium cannot have as root
	}
	b := &Browser{t: t, Downloads: t.TempDir()}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	b.ctx, stop = chromedp.NewContext(allocator)
	t.Cleanup(stop)
	b.do()
	messages := chromedp.Console(b.ctx)
	go func() {
		for message, err := range messages {
			if err == nil && message.Type != "debug" {
				fmt.Fprintln(&b.Console, message)
			}
		}
	}()
	_, err := chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: b.Downloads})
	require.NoError(t, err)
	_, err = chromedp.Call(b.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Kolkata"})
	require.NoError(t, err)
	return b
}

func (b *Browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, actions...))
}

// Open loads a page.
func (b *Browser) Open(url string) { b.do(chromedp.Navigate(url)) }

// Eval returns an expression's value as text, or "" while the page is loading or if the expression throws.
func (b *Browser) Eval(expression string) string {
	value, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.readyState == "complete" ? String((`+expression+`) ?? "") : ""`))
	return value
}

// Await returns once an expression is true.
func (b *Browser) Await(expression string) {
	b.t.Helper()
	Await(b.t, expression, func() bool { return b.Eval("!!("+expression+")") == "true" })
}

func element(selector string) string { return fmt.Sprintf("document.querySelector(%q)", selector) }

// AwaitText returns once the first element that matches shows text.
func (b *Browser) AwaitText(selector, text string) {
	b.t.Helper()
	b.Await(fmt.Sprintf("%s.checkVisibility() && %[1]s.innerText.includes(%q)", element(selector), text))
}

// Texts returns the text of every element that matches, joined by "|".
func (b *Browser) Texts(selector string) string {
	return b.Eval(fmt.Sprintf(`[...document.querySelectorAll(%q)].map((e) => e.textContent.trim()).join("|")`, selector))
}

// Click clicks an element with the mouse, once it is visible.
func (b *Browser) Click(selector string) {
	b.t.Helper()
	var x, y float64
	Await(b.t, selector, func() bool {
		_, err := fmt.Sscan(b.Eval(`((e) => {
			e.scrollIntoView({block: "center"});
			const box = e.getBoundingClientRect(), x = box.x + box.width / 2, y = box.y + box.height / 2;
			return e.contains(document.elementFromPoint(x, y)) ? x + " " + y : "";
		})(`+element(selector)+`)`), &x, &y)
		return err == nil
	})
	b.do(chromedp.MouseClickXY(x, y))
}

// Press sends keys to whatever has the focus.
func (b *Browser) Press(keys string) { b.do(chromedp.KeyEvent(keys)) }

// Emulate sets the width of the window, and the colour scheme: light or dark.
func (b *Browser) Emulate(width int64, scheme string) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, 900))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	require.NoError(b.t, err)
}

// Screenshot saves what the window shows as a PNG file.
func (b *Browser) Screenshot(path string) {
	b.t.Helper()
	image, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	require.NoError(b.t, err)
	Write(b.t, path, string(image))
}
