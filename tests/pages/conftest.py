import pytest
from streamlit.components.v2 import manifest_scanner


@pytest.fixture(autouse=True)
def no_component_search(monkeypatch):
    """Each AppTest would search every installed package for components, and ours is inline."""
    monkeypatch.setattr(manifest_scanner, "scan_component_manifests", lambda *_, **__: [])
