import io

import openpyxl

import pnsde_core as pn


def read(content, **options):
    return pn.read_series(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()
