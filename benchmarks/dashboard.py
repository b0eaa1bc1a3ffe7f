"""What one user waits for."""

import tempfile
import time

import numpy as np
import pandas as pd
import psutil
from playwright.sync_api import sync_playwright

from benchmarks.client import Server, fresh_server, open_tab
from pages.state.settings import Settings
from pnsde_core.solvers.table import ALGORITHMS
from tests.server import dashboard, launch_chromium


def controls() -> pd.DataFrame:
    """From the request to the last message, on Trajectories, at values that no cache has seen."""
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
    """From the command to a chart: sent by the server alone, and drawn by a Chromium beside it."""
    rows = []
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright)

        def sent(server: Server) -> None:
            with open_tab(server) as tab:
                tab.show("start", Settings())

        def drawn(server: Server) -> None:
            page.goto(server.url)
            page.wait_for_selector(".js-plotly-plot .legend")

        for wait in (sent, drawn) * 5:
            with tempfile.TemporaryDirectory() as cache:
                for start in ("first", "second"):
                    page, started = browser.new_page(), time.perf_counter()
                    with dashboard(cache) as (url, process):
                        wait(Server(url, psutil.Process(process.pid)))
                        rows.append((start, wait.__name__, time.perf_counter() - started))
                    page.close()
    table = pd.DataFrame(rows, columns=["start", "chart", "seconds"])
    return table.groupby(["chart", "start"], as_index=False).median()


def studies() -> pd.DataFrame:
    rows = []
    with fresh_server() as server, open_tab(server) as tab:
        tab.show("trajectories", Settings())
        for address in ("convergence", "calibration"):
            cold, *warm = (tab.show(address, Settings(seed=seed)).seconds for seed in range(8))
            summary = {"warm median (s)": np.median(warm), "warm worst (s)": max(warm)}
            rows.append({"page": address, "first (s)": cold, **summary})
    return pd.DataFrame(rows)
