import asyncio
import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from starlette.formparsers import MultiPartParser
from starlette.requests import Request

from pages.runtime.startup import keep_uploads_in_memory
from tests.server import ROOT

COMPILE_SOMETHING = """
import pathlib, sys, jax
from pages.runtime import startup
startup._cache_programs_in(pathlib.Path(sys.argv[1]))
jax.jit(lambda x: x + 1)(1.0)
"""


def test_an_interrupted_write_does_not_block_later_ones(tmp_path):
    for name in ("cut-short-cache", "whole-cache", "whole-atime"):
        (tmp_path / name).write_bytes(bytes(8))
    subprocess.run([sys.executable, "-c", COMPILE_SOMETHING, tmp_path], cwd=ROOT, check=True)
    entries = {path.name for path in tmp_path.glob("*-cache")}
    assert "whole-cache" in entries and "cut-short-cache" not in entries
    assert len(entries) > 1


def test_a_large_upload_touches_no_file(monkeypatch):
    monkeypatch.setattr(MultiPartParser, "spool_max_size", MultiPartParser.spool_max_size)
    start = b'--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n'

    async def receive():
        return {"type": "http.request", "body": start + bytes(3 * 2**20) + b"\r\n--b--\r\n"}

    async def is_in_memory():
        headers = [(b"content-type", b"multipart/form-data; boundary=b")]
        async with Request({"type": "http", "headers": headers}, receive).form() as form:
            return isinstance(form["f"].file._file, io.BytesIO)

    with ThreadPoolExecutor() as elsewhere:  # Playwright keeps an event loop in this thread.
        assert not elsewhere.submit(asyncio.run, is_in_memory()).result()
        keep_uploads_in_memory()
        assert elsewhere.submit(asyncio.run, is_in_memory()).result()
