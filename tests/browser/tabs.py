"""These classes let one test act on a page in Chromium or in Firefox, by CSS selectors."""

import json
import time


class ChromiumTab:
    """A tab of Playwright's has here the methods of a `FirefoxTab`."""

    def __init__(self, page):
        self.goto, self.evaluate = page.goto, page.evaluate
        self.click_at, self.press = page.mouse.click, page.keyboard.press
        self.problems = problems = []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda said: said.type == "error" and problems.append(said.text))
        page.on("request", lambda r: r.url.startswith("http") and problems.append(r.url))


class Reader:
    """A reader looks at the page in either kind of tab, and uses its mouse and its keys."""

    def __init__(self, tab):
        self.goto, self.evaluate, self._tab = tab.goto, tab.evaluate, tab

    def each(self, selector, expression="e.textContent"):
        """Return a JavaScript expression's value for each element `e` that matches."""
        elements = f"document.querySelectorAll({json.dumps(selector)})"
        return self.evaluate(f"Array.from({elements}, e => {expression})")

    def visible(self, selector, expression="e.getBoundingClientRect().toJSON()"):
        """Return the same for the elements that can be seen. By default it is their boxes."""
        shown = "e.checkVisibility({visibilityProperty: true})"
        return [value for seen, value in self.each(selector, f"[{shown}, {expression}]") if seen]

    def click(self, selector, index=0):
        element = f"document.querySelectorAll({json.dumps(selector)})[{index}]"
        self.evaluate(f"document.fonts.ready.then(() => {element}.scrollIntoView(false))")
        box = self.evaluate(f"{element}.getClientRects()[0].toJSON()")
        self._tab.click_at(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def follow(self, selector, index=0):
        """Open the page that a link leads to."""
        self.goto(self.visible(selector, "e.href")[index])

    def press(self, selector, key):
        self.each(selector, "e.focus()")
        self._tab.press(key)

    def wait_for(self, condition):
        deadline = time.monotonic() + 45
        while not condition():
            assert time.monotonic() < deadline, "The page did not change as it should."
            time.sleep(0.05)
