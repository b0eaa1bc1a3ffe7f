"""The wheel serves the dashboard and exports lessons, with no checkout and no caches."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from playwright.sync_api import expect

from tests.browser.actions import TYPED, button, chart, choose, plotted, settle, visit
from tests.server import ROOT, dashboard

pytestmark = pytest.mark.xdist_group("browser")


def test_a_copied_link_opens_on_a_cold_server_from_the_wheel(page, url, tmp_path):
    page.goto(f"{url}/model")
    upload = {"name": "mine.sde", "mimeType": "text/plain", "buffer": TYPED.encode("utf-16")}
    page.locator("input[type=file]").set_input_files(upload)
    expect(page.get_by_role("textbox", name="The model")).to_have_value(TYPED)
    rate = page.get_by_role("spinbutton").first
    expect(rate).to_have_value("2")  # Until then it is the last model's control.
    settle(page)
    rate.fill("3.5")
    rate.press("Enter")
    expect(page.get_by_role("textbox", name="The model")).to_have_value(re.compile("k = 3.5"))
    visit(page, "Trajectories")
    expect(chart(page)).to_contain_text("Mixture EKF0")
    choose(page, "Drift-only (ours)")
    expect(chart(page)).to_contain_text("drift-only")
    settle(page)
    before = plotted(page)
    button(page, "Copy link").click()
    expect(button(page, "Copied")).to_be_visible()
    link = page.evaluate("navigator.clipboard.readText()")

    command, environment = install_wheel(tmp_path)
    with dashboard(tmp_path, command, environment) as (cold, _):
        page.goto(link.replace(url, cold))
        expect(page.get_by_role("heading", name="Trajectories and their bands")).to_be_visible()
        assert plotted(page) == before
        expect(page.get_by_role("radio", name="Drift-only")).to_be_checked()
        visit(page, "Lessons")
        expect(page.get_by_role("heading", name="What is an SDE?")).to_be_visible()
    export = [*command, "export", "course", "--lesson", "3"]
    subprocess.run(export, cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "course" / "3-theta-and-eta.html").exists()
    assert f"URL: {cold}" in (tmp_path / "server.log").read_text()  # Loopback, and nothing else.


def install_wheel(folder):
    """Build the wheel, and install it apart from the checkout, ahead of it on Python's path."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    (wheel,) = folder.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"pnsde_core"}
    sources = [path for path in (ROOT / "pnsde_core").rglob("*.*") if path.suffix != ".pyc"]
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= set(names)
    site = folder / "site"
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index"]
    subprocess.run([*pip, "--target", site, wheel], check=True)
    command = shutil.which("pnsde", path=site / "bin")
    # Without site.py, the link to the editable checkout is never read.
    path = [str(site), *(entry for entry in sys.path if entry.endswith("site-packages"))]
    return [sys.executable, "-S", command], {"PYTHONPATH": ":".join(path)}
