"""These fixtures give the browser tests one Chromium and one server, and each test a new tab."""

import os
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.server import CLASSROOM, dashboard, find_chromium, launch_chromium

expect.set_options(timeout=45_000)


@pytest.fixture(scope="package")
def browser():
    if find_chromium() is None:
        stop = pytest.fail if os.environ.get("PNSDE_REQUIRE_BROWSER") else pytest.skip
        stop("The browser tests need Chromium. Install it, or set PNSDE_CHROMIUM to its path.")
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture(scope="package")
def url(browser, tmp_path_factory, pytestconfig):
    """Start the one server that the tests share. Later runs share its compiled programs too.

    They do not go with the other tests' programs, as the server prunes its folder.
    """
    caches = {"XDG_CACHE_HOME": str(pytestconfig.cache.mkdir("server"))}
    with dashboard(tmp_path_factory.mktemp("server"), environment=caches) as (url, _):
        yield url


@pytest.fixture(scope="package")
def laptop(browser):
    """Open one window for all tests, so that Streamlit's and plotly's scripts load only once."""
    return browser.new_context(
        viewport={"width": 1366, "height": 768}, permissions=["clipboard-read", "clipboard-write"]
    )


@pytest.fixture
def page(laptop):
    yield from _tab(laptop)


@pytest.fixture
def phone(browser):
    """Open a tab on a small phone, which has a finger and no mouse."""
    size = {"width": 390, "height": 720}
    with browser.new_context(viewport=size, is_mobile=True, has_touch=True) as context:
        yield from _tab(context)


def _tab(window):
    """Open a new tab. The test fails if the page throws, or calls anything but the server."""
    page, problems = window.new_page(), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: problems.append(error))

    def watch(request):
        host = urlsplit(request.url).hostname
        if request.url.startswith("http") and host not in ("127.0.0.1", CLASSROOM):
            problems.append(request.url)

    page.on("request", watch)
    yield page
    page.close()
    assert not problems


@pytest.fixture(scope="package", autouse=True)
def all_cores():
    """Use every core, as a server and a browser need more than the one a worker may be kept to."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if allowed:
        os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))
    yield
    if allowed:
        os.sched_setaffinity(0, allowed)
