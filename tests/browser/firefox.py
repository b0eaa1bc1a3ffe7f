"""This module drives an ordinary Firefox, through the WebDriver BiDi server that is built into it.

Playwright can use that protocol too, but sends commands that only the newest Firefox knows.
"""

import contextlib
import itertools
import json
import os
import shutil
import subprocess
import time

from websockets.sync.client import connect

# Firefox turns off its updates and reports while it is driven. With these it finds no host.
_OFFLINE = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "dom.push.connection.enabled": False,
}
_KEYS = {"End": "\ue010", "Home": "\ue011"}


def find_firefox():
    names = (os.environ.get("PNSDE_FIREFOX"), "firefox-esr", "firefox")
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


@contextlib.contextmanager
def firefox(profile, width, height):
    """Start a headless Firefox with its profile in an empty folder, and yield its one tab."""
    settings = (f'user_pref("{name}", {json.dumps(value)});\n' for name, value in _OFFLINE.items())
    (profile / "user.js").write_text("".join(settings))
    command = [find_firefox(), "--headless", "--no-remote", "--profile", profile]
    log = profile / "firefox.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [*command, "--remote-debugging-port=0"], stdout=output, stderr=output
        )
    try:
        with connect(_address(profile, process, log), proxy=None, max_size=None) as socket:
            yield FirefoxTab(socket, width, height)
    finally:
        process.terminate()
        process.wait()


def _address(profile, process, log):
    """Wait until Firefox has chosen a port, and return the address of its server."""
    deadline = time.monotonic() + 90
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError, ValueError):
            port = json.loads((profile / "WebDriverBiDiServer.json").read_text())["ws_port"]
            return f"ws://127.0.0.1:{port}/session"
        time.sleep(0.05)
    raise RuntimeError(f"Firefox did not start:\n{log.read_text()}")


class FirefoxTab:
    """A tab opens pages and acts on them. `problems` gathers their errors and their requests."""

    def __init__(self, socket, width, height):
        self._socket, self._ids, self.problems = socket, itertools.count(), []
        self._send("session.new", capabilities={})
        self._context = self._send("browsingContext.create", type="tab")["context"]
        events = ["log.entryAdded", "network.beforeRequestSent"]
        self._send("session.subscribe", events=events, contexts=[self._context])
        size = {"width": width, "height": height}
        self._send("browsingContext.setViewport", context=self._context, viewport=size)

    def goto(self, url):
        self._send("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def evaluate(self, expression):
        answer = self._send(
            "script.evaluate",
            expression=f"(async () => JSON.stringify(await ({expression}) ?? null))()",
            target={"context": self._context},
            awaitPromise=True,
        )
        if answer["type"] == "exception":
            raise RuntimeError(answer["exceptionDetails"]["text"])
        return json.loads(answer["result"]["value"])

    def click_at(self, x, y):
        presses = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._act("pointer", [{"type": "pointerMove", "x": round(x), "y": round(y)}, *presses])

    def press(self, key):
        self._act("key", [{"type": kind, "value": _KEYS[key]} for kind in ("keyDown", "keyUp")])

    def _act(self, device, actions):
        source = {"type": device, "id": device, "actions": actions}
        self._send("input.performActions", context=self._context, actions=[source])

    def _send(self, method, **params):
        """Send a command and return its result, noting the events that come before it."""
        number = next(self._ids)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv(timeout=60))).get("id") != number:
            event = message.get("params", {})
            if event.get("level") == "error":
                self.problems.append(event["text"])
            elif (url := event.get("request", {}).get("url", "")).startswith("http"):
                self.problems.append(url)
        if message["type"] == "error":
            raise RuntimeError(f"{method}: {message['error']}: {message['message']}")
        return message["result"]
