"""Headless Chromium, and the steps that a user takes in it."""

import base64
import contextlib
import json
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# A first fit may have to compile, on a busy machine.
PATIENCE_MILLISECONDS = 120_000

_MOST_TABS = 60
_NO_BACKGROUND_CONNECTIONS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_DROP = """([name, content]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))], name));
  const event = new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true });
  document.querySelector("main").dispatchEvent(event);
}"""


@contextlib.contextmanager
def chromium():
    if not CHROMIUM:
        pytest.skip("Chromium is absent")
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_NO_BACKGROUND_CONNECTIONS)


class Tab:
    """A page that notes each console error, and each request for anything but the service."""

    def __init__(self, browser, url, width=1280, height=900):
        self.url, self.errors, self.outside = url.rstrip("/"), [], []
        self.expects_refusals = False
        self.context = browser.new_context(viewport={"width": width, "height": height})
        self.context.set_default_timeout(PATIENCE_MILLISECONDS)
        self.context.on("request", self._note_request)
        self.context.on("console", self._note_line)
        self.context.on("weberror", lambda event: self.errors.append(str(event.error)))
        self.page = self.context.new_page()

    def _note_line(self, line):
        # The browser itself logs each request that fails.
        is_expected = self.expects_refusals and line.text.startswith("Failed to load resource")
        if line.type == "error" and not is_expected:
            self.errors.append(line.text)

    def _note_request(self, request):
        if not request.url.startswith((f"{self.url}/", "data:", "blob:")):
            self.outside.append(request.url)

    def open(self, address=""):
        self.page.goto(f"{self.url}/#/{address}")
        return self.page

    def drop(self, name, content):
        self.page.evaluate(_DROP, [name, base64.b64encode(content).decode()])

    def press(self, name):
        self.page.get_by_role("button", name=name).click()

    def card(self, title):
        return self.page.get_by_role("region", name=title)

    def weight(self, asset):
        return self.page.get_by_role("textbox", name=asset, exact=True)

    def figure(self, name):
        return self.page.locator(f".figures .{name} dd")

    def alert(self, words):
        """Wait for an error that holds these words."""
        expect(self.page.get_by_role("alert").filter(has_text=words)).to_be_visible()

    def wait_for_charts(self):
        expect(self.figure("var").first).to_be_visible()
        expect(self.page.locator("[aria-busy], .chart:not(:has(.cartesianlayer))")).to_have_count(0)

    def plot(self, description, part="data"):
        """What a chart draws: its `data` or its `layout`."""
        chart = self.page.get_by_role("img", name=description)
        return json.loads(chart.evaluate("(chart, part) => JSON.stringify(chart[part])", part))

    def report(self):
        """The backtest's report, once its first chart is drawn."""
        report = self.page.frame_locator("iframe")
        expect(report.locator(".plot .cartesianlayer").first).to_be_attached()
        return report

    def come_back(self):
        """A model's page asks for news when its tab is seen again, which saves waiting for its next poll."""
        self.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

    def tab_to(self, target):
        expect(target).to_be_attached()
        for _ in range(_MOST_TABS):
            self.page.keyboard.press("Tab")
            if target.evaluate("node => node === document.activeElement"):
                return
        pytest.fail(f"The Tab key does not reach {target}")

    def overflow(self):
        """By how many pixels the page is wider than the window."""
        return self.page.evaluate("document.documentElement.scrollWidth - innerWidth")


def percent(fraction):
    """As the page writes a return: three figures."""
    return f"{100 * fraction:#.3g}".rstrip(".").replace("-", "\N{MINUS SIGN}") + "%"
