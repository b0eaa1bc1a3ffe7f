"""Streamlit runs this script for every page. It draws the frame, which runs the page."""

from urllib.parse import urlsplit

import streamlit as st

from pages.runtime.startup import IMPORTING

# The browser takes a while to load plotly, and starts only when it meets a chart. On a page that
# needs it, a blank one lets it do that while a server that has just started is still importing JAX.
blank = st.empty()
needs_plotly = urlsplit(st.context.url or "").path.rpartition("/")[2] not in ("", "lessons")
if needs_plotly and "address" not in st.session_state:
    # Plotly uses pandas as soon as it sees it, even half-imported by another thread.
    import pandas  # noqa: F401

    hidden = {"visible": False}
    empty = {"xaxis": hidden, "yaxis": hidden, "template": {}}
    blank.plotly_chart({"data": [{}], "layout": empty}, height=10, config={"staticPlot": True})

with IMPORTING:
    from pages.widgets.frame import layout

layout.draw(before_page=blank.empty)
