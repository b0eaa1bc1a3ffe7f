"""This module stands in for a browser tab, and speaks Streamlit's protocol on loopback."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

import psutil
from streamlit.proto.Alert_pb2 import Alert
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.proto.Radio_pb2 import Radio
from websockets.sync.client import ClientConnection, connect

from pages.state.links import from_query, to_query
from pages.state.settings import Settings
from tests.server import dashboard

_RERUN = ForwardMsg.FINISHED_EARLY_FOR_RERUN


class Server(NamedTuple):
    """A server is a running dashboard, with its address and its process."""

    url: str
    process: psutil.Process

    @property
    def megabytes(self) -> float:
        return self.process.memory_info().rss / 1e6


class View(NamedTuple):
    """A view records one run of a page: how long it took, and what the server sent."""

    seconds: float
    bytes: int
    charts: str  # The JSON of all its charts and animations.


class Tab:
    """A tab is one user's connection to the server. Each action waits for the page to finish."""

    def __init__(self, socket: ClientConnection) -> None:
        self._socket, self._request = socket, BackMsg()
        self._radios: dict[str, Radio] = {}
        self._editor = ""
        self.settings = Settings()  # These follow the address bar.

    def show(self, address: str, settings: Settings, *, has_chart: bool = True) -> View:
        """Rerun a page with these settings, and fail if it shows an error or no chart."""
        self._request, self.settings = BackMsg(), settings
        self._request.rerun_script.page_name = address
        self._request.rerun_script.query_string = urlencode(to_query(settings))
        self._request.rerun_script.is_history_navigation = True  # This has the query read.
        return self._rerun(has_chart)

    def choose(self, label: str, index: int) -> View:
        """Click an option of the radio that has this label."""
        radio = self._radios[label]
        option = radio.options[index % len(radio.options)]
        self._request.rerun_script.widget_states.widgets.add(id=radio.id, string_value=option)
        return self._rerun(has_chart=True)

    def type(self, text: str) -> View:
        """Apply a model in the editor."""
        self._request.rerun_script.is_history_navigation = False
        self._request.rerun_script.widget_states.widgets.add(id=self._editor, string_value=text)
        return self._rerun(has_chart=True)

    def _rerun(self, has_chart: bool) -> View:
        """Send the pending request, and read the server's messages until the script has ended."""
        address = self._request.rerun_script.page_name
        started, size, charts = time.perf_counter(), 0, ""
        self._socket.send(self._request.SerializeToString())
        while True:
            data = self._socket.recv(timeout=600, decode=False)
            message, size = ForwardMsg.FromString(data), size + len(data)
            element = message.delta.new_element
            if element.HasField("exception") or element.alert.format == Alert.ERROR:
                raise AssertionError(f"{address} showed an error: {element}")
            if element.HasField("radio"):
                self._radios[element.radio.label] = element.radio
            self._editor = element.text_area.id or self._editor
            if message.HasField("page_info_changed"):
                query = dict(parse_qsl(message.page_info_changed.query_string))
                self.settings = from_query(query).settings
            charts += element.plotly_chart.spec
            if "animation" in element.bidi_component.component_name:
                charts += element.bidi_component.json
            if message.HasField("script_finished") and message.script_finished != _RERUN:
                break
        if has_chart and not charts:
            raise AssertionError(f"{address} showed no chart.")
        return View(time.perf_counter() - started, size, charts)


@contextlib.contextmanager
def fresh_server() -> Iterator[Server]:
    """Start a dashboard with empty caches, and stop it afterwards."""
    with tempfile.TemporaryDirectory() as folder, dashboard(folder) as (url, process):
        yield Server(url, psutil.Process(process.pid))


@contextlib.contextmanager
def open_tab(server: Server) -> Iterator[Tab]:
    address = server.url.replace("http", "ws") + "/_stcore/stream"
    with connect(address, max_size=None, proxy=None, ping_interval=None) as socket:
        yield Tab(socket)
