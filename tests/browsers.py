"""Chromium, for the tests of pages. `COMMUTANT_CHROMIUM` names one that is not on the `PATH`."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from harness import PATIENCE

expect.set_options(timeout=PATIENCE * 1000)


@contextmanager
def chromium():
    names = ("chromium", "google-chrome", "chromium-browser")
    program = os.environ.get("COMMUTANT_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    assert program, "there is no Chromium: run `tools/test setup`"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextmanager
def visitor(browser):
    """A page with storage of its own. It fails if a script throws, breaks the page's policy or leaves loopback."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(PATIENCE * 1000)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error.stack or error.message))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
    try:
        yield page
    finally:
        context.close()
    assert not faults
