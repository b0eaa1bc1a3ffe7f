"""These helpers act on the dashboard in a browser, as a user would."""

from playwright.sync_api import expect

from pages.state.catalogue import PAGES

TYPED = "# Mine\ndx = -k x^3 dt + 0.5 dW\nx(0) = 1\nk = 2\n"


def chart(page):
    return page.locator(".js-plotly-plot").first


def button(page, name):
    return page.get_by_role("button", name=name).first


def settle(page):
    """Wait until the script has finished, and all that it drew is on screen."""
    expect(page.locator('[data-test-script-state="notRunning"]')).to_be_visible()
    expect(page.locator('[data-stale="true"]')).to_have_count(0)


def choose(page, option):
    settle(page)
    page.get_by_test_id("stSidebar").get_by_text(option, exact=True).click()


def link_to(page, title, delay=40):
    """Return the link to a page, after opening its group's menu with a click of `delay` ms."""
    header = page.get_by_test_id("stHeader")
    if group := next(each.group for each in PAGES.values() if each.title == title):
        header.get_by_role("button", name=group).click(delay=delay)
        return page.get_by_role("menuitem", name=title, exact=True)
    return header.get_by_role("link", name=title, exact=True)


def visit(page, title):
    settle(page)
    link_to(page, title).click()


def plotted(page):
    """Return the y values of each trace of the first chart, as strings so that NaNs compare."""
    expect(chart(page).locator(".legend")).to_be_visible()
    return chart(page).evaluate("c => c._fullData.map(trace => Array.from(trace.y, String))")


def plotted_mean(page):
    """Return the y values of the first chart's first mean."""
    plotted(page)
    return chart(page).evaluate("c => Array.from(c._fullData.find(t => /mean$/.test(t.meta)).y)")


def type_model(page, text):
    editor = page.get_by_role("textbox", name="The model")
    expect(editor).to_be_visible()
    settle(page)
    editor.fill(text)
    button(page, "Apply").click(delay=100)
