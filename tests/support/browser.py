"""Reports in headless Chromium."""

import os
import shutil
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1300,1000"
)


@contextmanager
def chromium():
    webdriver = pytest.importorskip("selenium.webdriver")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (program and (driver := shutil.which("chromedriver"))):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield Reader(browser)


class Reader:
    """Does what a person does with a report."""

    def __init__(self, browser):
        self.browser = browser

    def open(self, path, page="0-", **address):
        """`page` is the numbers of the scenario and the substation that the address must show."""
        self.browser.get("about:blank")
        self.browser.get(f"{path.as_uri()}#{urlencode(address)}")
        self.wait_for(page)

    def run(self, script, *arguments):
        """Run a script once the page has done all that it was asked to."""
        waiting = (
            "const done = arguments[arguments.length - 1];"
            f"setTimeout(() => pending.then(() => {{ {script} }}).then(done, e => done(`${{e}}`)))"
        )
        return self.browser.execute_async_script(waiting, *arguments)

    def boxes(self, selector):
        """Return the left, top, right and bottom of each element."""
        return self.each(
            selector, "(r => [r.left, r.top, r.right, r.bottom])(e.getBoundingClientRect())"
        )

    @contextmanager
    def device(self, width, media="screen"):
        command = self.browser.execute_cdp_cmd
        command("Emulation.setEmulatedMedia", {"media": media})
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        command("Emulation.setDeviceMetricsOverride", size)
        try:
            yield
        finally:
            command("Emulation.clearDeviceMetricsOverride", {})
            command("Emulation.setEmulatedMedia", {"media": ""})

    def wait_for(self, page):
        from selenium.webdriver.support.wait import WebDriverWait

        shown = "return document.body.dataset.shown ?? document.getElementById('trouble').innerText"
        WebDriverWait(self.browser, 120, 0.05).until(
            lambda browser: (now := browser.execute_script(shown)) == page or "This browser" in now
        )
        assert self.browser.execute_script(shown) == page
        assert self.browser.get_log("browser") == []

    def find(self, selector):
        return self.browser.find_elements("css selector", selector)

    def each(self, selector, expression="e.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.browser.execute_script(script, selector)

    def rows(self, table):
        return self.each(f"{table} tbody tr:not([hidden])", "[...e.cells].map(c => c.textContent)")
