import pytest
from streamlit.components.v2 import manifest_scanner


@pytest.fixture(autouse=True)
def no_component_search(monkeypatch):
    """Each AppTest would search every installed package for components, and ours is inline."""
    monkeypatch.setattr(manifest_scanner, "scan_component_manifests", lambda *_, **__: [])


@pytest.fixture(autouse=True)
def no_work_ahead(monkeypatch):
    """A lesson that compiles in the background would be counted against a later test."""
    monkeypatch.setattr("pages.animations.ahead.prepare", lambda lesson: None)
