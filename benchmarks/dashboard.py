"""What one user waits for."""

import tempfile
import time

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from benchmarks.client import fresh_server, open_tab
from pages.shared.settings import Settings
from pnsde_core.solvers.solver import ALGORITHMS
from tests.server import dashboard, launch_chromium


def controls() -> pd.DataFrame:
    """From the request to the last message, on Trajectories, at values that no cache has seen."""
    rows = []
    with fresh_server() as server, open_tab(server) as tab:
        for algorithm in ALGORITHMS:
            for steps in (32, 256):
                base = Settings(algorithm=algorithm, steps=steps)
                tab.show("trajectories", base)
                moves = {
                    "θ": [base.changed(theta=n) for n in range(1, 10)],
                    "η": [base.changed(eta=n) for n in range(2, 11)],
                    "parameter": [base.changed(params=(("s", n / 100),)) for n in range(1, 10)],
                    "seed": [base.changed(seed=n) for n in range(1, 10)],
                }
                views = {k: [tab.show("trajectories", s) for s in v] for k, v in moves.items()}
                times = {f"{k} (ms)": 1e3 * np.median([v.seconds for v in views[k]]) for k in views}
                sent = max(view.bytes for name in views for view in views[name])
                rows.append({"algorithm": algorithm, "steps": steps, **times, "kB": sent / 1e3})
    return pd.DataFrame(rows)


def first_chart() -> pd.DataFrame:
    """From the command to a drawn chart, in a Chromium that is open and shares the machine."""
    rows = []
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                for start in ("first", "second"):
                    page = browser.new_page()
                    started = time.perf_counter()
                    with dashboard(cache) as (url, _):
                        listening = time.perf_counter() - started
                        page.goto(url)
                        page.wait_for_selector(".js-plotly-plot .legend")
                        drawn = time.perf_counter() - started
                    page.close()
                    rows.append({"start": start, "listening (s)": listening, "chart (s)": drawn})
    return pd.DataFrame(rows).groupby("start", as_index=False).median()


def studies() -> pd.DataFrame:
    rows = []
    with fresh_server() as server, open_tab(server) as tab:
        tab.show("trajectories", Settings())
        for address in ("convergence", "check", "calibration"):
            cold, *warm = (tab.show(address, Settings(seed=seed)).seconds for seed in range(8))
            summary = {"warm median (s)": np.median(warm), "warm worst (s)": max(warm)}
            rows.append({"page": address, "first (s)": cold, **summary})
    return pd.DataFrame(rows)
