"""These helpers make files in memory, and read them."""

import io
import zipfile

import openpyxl

import pnsde_core as pn
from pnsde_core.series import reader


def read(content, **options):
    return pn.read_series(io.BytesIO(_as_bytes(content)), **options)


def notes_on(content, **options):
    """Return the reader's notes on a file, by their codes."""
    parsed = reader.parse(_as_bytes(content), reader.Options(**options))
    return {note.code: note for note in parsed.notes}


def _as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def workbook(*sheets):
    """Return the bytes of an .xlsx file. Each sheet is a list of rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_times(times, name="t"):
    """Return a file with these times, beside a column that counts the rows."""
    return f"{name},x" + "".join(f"\n{time},{k}" for k, time in enumerate(times))


def repacked(book, change):
    """Return a workbook with each of its parts changed by a function of its bytes."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in (old := zipfile.ZipFile(io.BytesIO(book))).namelist():
            new.writestr(name, change(old.read(name)))
    return file.getvalue()
