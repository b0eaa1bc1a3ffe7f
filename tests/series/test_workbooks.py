"""The reader takes a workbook's numbers as they are shown, and names what is wrong with one."""

import io
import re
import zipfile

import pytest

from tests.series.files import read, repacked, workbook

BOOK = workbook([["t", "x"], [0, 1.5], [1, 2.5]])


def test_numbers_as_names_and_labels():
    assert list(read(workbook([["t", 0.1, 1.125], [0, 1, 2], [1, 3, 4]]))) == ["0.1", "1.125"]
    rows = [["dose", "t", "x"], *([dose, t, 1] for dose in (0.1, 1.125) for t in (0, 1))]
    assert list(read(workbook(rows), by="dose").index.unique(0)) == ["0.1", "1.125"]


def test_the_point_of_a_number_is_decimal_beside_text_with_commas():
    table = read(workbook([["t", "x", "y"], [0, 1.234, "1,5"], [1.125, 987, "2,5"]]))
    assert table.to_dict() == {"x": {0: 1.234, 1.125: 987}, "y": {0: 1.5, 1.125: 2.5}}


def test_strict_open_xml():
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    strict = repacked(BOOK, lambda part: re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", part))
    assert read(strict)["x"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize("name", ["xl/worksheets/sheet1.xml", "xl/workbook.xml"])
def test_damaged_compression(name):
    part = zipfile.ZipFile(io.BytesIO(BOOK)).getinfo(name)
    start = part.header_offset + len(part.FileHeader())
    with pytest.raises(ValueError, match=r"a damaged one.*save the table again"):
        read(BOOK[:start] + b"\xff" * 8 + BOOK[start + 8 :])
