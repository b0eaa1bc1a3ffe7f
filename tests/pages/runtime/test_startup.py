import asyncio
import io
from concurrent.futures import ThreadPoolExecutor

from starlette.formparsers import MultiPartParser
from starlette.requests import Request

from pages.runtime.startup import keep_uploads_in_memory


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
