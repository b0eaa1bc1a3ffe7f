"""This is the dashboard's entry point: `streamlit run app.py`."""

from pathlib import Path

import streamlit as st

from pages.runtime.startup import lifespan

# The router lives in another folder. Were it beside pages/, Streamlit would answer a deep link on a
# fresh server by running that page alone, with no sidebar and no settings.
app = st.App(Path(__file__).parent / "pages" / "runtime" / "router.py", lifespan=lifespan)
