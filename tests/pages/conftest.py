import pytest
from streamlit.components.v2 import manifest_scanner


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "sweep: repeats a check of the pages on another built-in model, and so is slow."
    )


@pytest.fixture(autouse=True)
def no_component_search(monkeypatch):
    """Each AppTest would search every installed package for components, and ours is inline."""
    monkeypatch.setattr(manifest_scanner, "scan_component_manifests", lambda *_, **__: [])


@pytest.fixture(autouse=True)
def no_work_ahead(monkeypatch):
    """A lesson that compiles in the background would be counted against a later test."""
    monkeypatch.setattr("pages.animations.ahead.prepare", lambda lesson: None)
