"""This module starts a real dashboard on loopback, and a Chromium. The benchmarks use it too."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).parents[1]
# A name for loopback that Chromium does not trust, as it does not a server on plain HTTP.
CLASSROOM = "classroom.test"


def find_chromium():
    names = (os.environ.get("PNSDE_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


def launch_chromium(playwright):
    """Return a headless Chromium that can reach nothing but loopback."""
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    rules = f"MAP {CLASSROOM} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    offline = f"--host-resolver-rules={rules}"
    args = [*quiet, "--no-proxy-server", offline]
    return playwright.chromium.launch(executable_path=find_chromium(), args=args)


@contextlib.contextmanager
def dashboard(folder, command=None, environment=None, script=ROOT / "app.py"):
    """Start a server, and yield its address and its process.

    It works in `folder`, and keeps its caches there unless `environment` says otherwise. `command`
    is the command `pnsde` to start it with, in the place of `streamlit run script`.
    """
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    if command:
        command = [*command, "--no-browser", f"--port={port}"]
    else:
        options = ["headless=true", "address=127.0.0.1", f"port={port}"]
        command = [sys.executable, "-m", "streamlit", "run", script, "--browser.gatherUsageStats=0"]
        command += [f"--server.{option}" for option in options]
    env = os.environ | {"XDG_CACHE_HOME": str(folder)} | (environment or {})
    url, log = f"http://127.0.0.1:{port}", Path(folder, "server.log")
    with log.open("w") as output:
        process = subprocess.Popen(command, cwd=folder, env=env, stdout=output, stderr=output)
    try:
        _wait_until_up(url, process, log)
        yield url, process
    finally:
        process.kill()
        process.wait()


def _wait_until_up(url, process, log):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + 90
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), direct.open(f"{url}/_stcore/health", timeout=5):
            return
        time.sleep(0.05)
    raise RuntimeError(f"The server did not start:\n{log.read_text()}")
