"""This module measures how long a single user of the dashboard waits."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import Page, sync_playwright

from benchmarks.client import fresh_server, open_tab
from pages.animations.frames import animation_of
from pages.export import web_page
from pages.state import lesson_files
from pages.state.settings import Settings
from pnsde_core.solvers.table import ALGORITHMS
from tests.server import dashboard, launch_chromium

_PNSDE = str(Path(sys.executable).with_name("pnsde"))
_SMALL_SCRIPT = "import streamlit as st\nst.plotly_chart({'data': [{'y': [1, 3, 2]}]})"
_STARTS = 9  # Each app is started in this many fresh folders, in turn with the other.
# This moves a slider once in each of 120 frames, and returns the frames per second.
_DRAG = """async (slider) => {
  const started = performance.now()
  for (let k = 1; k <= 120; k++) {
    slider.value = k % (Number(slider.max) + 1)
    slider.dispatchEvent(new Event("input"))
    await new Promise(requestAnimationFrame)
  }
  return 120_000 / (performance.now() - started)
}"""


def controls() -> pd.DataFrame:
    """Time how Trajectories answers each control, from the request to the last message.

    Each control moves to values that no cache has seen.
    """
    rows = []
    with fresh_server() as server, open_tab(server) as tab:
        cases = [("fitzhugh-nagumo", name) for name in ALGORITHMS]
        for model, algorithm in (*cases, ("lotka-volterra", "conditional"), ("sir", "conditional")):
            for steps in (32, 256):
                base = Settings(model, algorithm=algorithm, steps=steps)
                alpha = "beta" if model == "sir" else "alpha"
                tab.show("trajectories", base)
                moves = {
                    "θ": [base.changed(theta=n) for n in range(1, 10)],
                    "η": [base.changed(eta=n) for n in range(2, 11)],
                    "parameter": [
                        base.changed(params=((alpha, 1 + n / 100),)) for n in range(1, 10)
                    ],
                    "seed": [base.changed(seed=n) for n in range(1, 10)],
                    "step": [base.changed(steps=steps // 2, seed=n) for n in range(1, 10)],
                }
                views = {k: [tab.show("trajectories", s) for s in v] for k, v in moves.items()}
                times = {f"{k} (ms)": 1e3 * np.median([v.seconds for v in views[k]]) for k in views}
                sent = max(view.bytes for name in views for view in views[name])
                case = {"model": model, "algorithm": algorithm, "steps": steps}
                rows.append({**case, **times, "kB": sent / 1e3})
    return pd.DataFrame(rows)


def first_chart() -> pd.DataFrame:
    """Time a server's start until Chromium has drawn the figure on the Start page.

    A small Streamlit script with one chart is timed in the same way, for comparison.
    """
    rows = []
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        for app in ("script", "pnsde") * _STARTS:
            with tempfile.TemporaryDirectory() as folder:
                script = Path(folder, "small.py")
                script.write_text(_SMALL_SCRIPT)
                launch = {"script": script} if app == "script" else {"command": [_PNSDE]}
                for start in ("first start", "second start"):
                    pages, started = [browser.new_page() for _ in range(2)], time.perf_counter()
                    with dashboard(folder, **launch) as (url, _):
                        for case, page in zip((start, "visitor"), pages, strict=True):
                            page.goto(url)
                            _until_drawn(page)
                            rows.append((case, app, time.perf_counter() - started))
                            page.wait_for_selector('[data-test-script-state="notRunning"]')
                            page.close()
                            started = time.perf_counter()
    table = pd.DataFrame(rows, columns=["case", "app", "seconds"])
    medians = table.pivot_table("seconds", "case", "app", "median")
    return medians.assign(ratio=medians["pnsde"] / medians["script"]).reset_index()


def _until_drawn(page: Page) -> None:
    """Wait for the first chart by polling, as Playwright's own waits look only twice a second."""
    while not page.locator(".js-plotly-plot .trace, .player .plot path").count():
        page.wait_for_timeout(50)


def moving_figures() -> pd.DataFrame:
    """Measure each lesson's animation: its size, and its frame rate while the slider moves."""
    rows = []
    with sync_playwright() as playwright, fresh_server() as server:
        page = launch_chromium(playwright).new_page(viewport={"width": 1366, "height": 768})
        for name, lesson in lesson_files.shelf().lessons.items():
            assert lesson.slider
            size = len(json.dumps(animation_of(lesson.slider).payload)) / 1e3
            page.goto(f"{server.url}/lessons?v=1&lesson={name}")
            page.get_by_text("Show it now").click()
            slider = page.locator(".player input")
            slider.wait_for(timeout=120_000)
            page.wait_for_timeout(8000)  # The server works ahead on the next lesson.
            exported = len(web_page.of_lesson(name, lesson).encode()) / 1e3
            rate = slider.evaluate(_DRAG)
            rows.append({"lesson": name, "kB": size, "exported kB": exported, "frames/s": rate})
    return pd.DataFrame(rows)


def studies() -> pd.DataFrame:
    """Time the pages Convergence and Calibration, at first and then with new seeds."""
    rows = []
    with fresh_server() as server, open_tab(server) as tab:
        tab.show("trajectories", Settings())
        for address in ("convergence", "calibration"):
            cold, *warm = (tab.show(address, Settings(seed=seed)).seconds for seed in range(8))
            summary = {"warm median (s)": np.median(warm), "warm worst (s)": max(warm)}
            rows.append({"page": address, "first (s)": cold, **summary})
    return pd.DataFrame(rows)
