import os

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.server import dashboard, find_chromium, launch_chromium

expect.set_options(timeout=45_000)


@pytest.fixture(scope="package")
def browser():
    if find_chromium() is None:
        stop = pytest.fail if os.environ.get("PNSDE_REQUIRE_BROWSER") else pytest.skip
        stop("The browser tests need Chromium. Install it, or set PNSDE_CHROMIUM to its path.")
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture(scope="package")
def url(browser, tmp_path_factory):
    with dashboard(tmp_path_factory.mktemp("server")) as (url, _):
        yield url


@pytest.fixture(scope="package")
def laptop(browser):
    """Shared, so that Streamlit's and plotly's scripts are loaded and compiled once."""
    return browser.new_context(
        viewport={"width": 1366, "height": 768}, permissions=["clipboard-read", "clipboard-write"]
    )


@pytest.fixture
def page(laptop):
    """A new tab. The test fails if the page throws, or calls anything but the server."""
    page, problems = laptop.new_page(), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: problems.append(error))

    def watch(request):
        if request.url.startswith("http") and "//127.0.0.1:" not in request.url:
            problems.append(request.url)

    page.on("request", watch)
    yield page
    page.close()
    assert not problems


@pytest.fixture(scope="package", autouse=True)
def all_cores():
    """A server and a browser need more than the one that a worker may be kept to."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if own:
        os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))
    yield
    if own:
        os.sched_setaffinity(0, own)
