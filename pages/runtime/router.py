"""The script that Streamlit runs for every page."""

import streamlit as st

# The browser takes a while to load plotly, and starts only when it meets a chart. A blank one lets
# it do that while a server that has just started is still importing JAX.
blank = st.empty()
if "address" not in st.session_state:
    hidden = {"visible": False}
    layout = {"xaxis": hidden, "yaxis": hidden, "template": {}}
    blank.plotly_chart({"data": [{}], "layout": layout}, height=10, config={"staticPlot": True})

from pages.widgets import frame  # noqa: E402

frame.draw(before_page=blank.empty)
