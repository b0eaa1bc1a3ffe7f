"""The reader gives the same table however a file was saved, or says what is wrong with it."""

import datetime
import io
import zipfile

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pnsde_core.series.reader import SUSPECT_CODE
from tests.series.files import read, workbook

DATES = pd.to_datetime(["2024-01-03", "2024-01-04", "2024-02-15"])
VALUES = [[1234.5, 12], [-0.25, np.nan], [3.125, 2e6]]
CLEAN = "date,prix €,n\n2024-01-03,1234.5,12\n2024-01-04,-0.25,\n2024-02-15,3.125,2000000\n"


def assert_clean(table):
    assert list(table) == ["prix €", "n"] and list(table.index) == list(DATES)
    assert_array_equal(table, VALUES)


HEAD, *LINES = CLEAN.splitlines(keepends=True)
ROWS = [
    ["date", "prix €", "n"],
    [datetime.date(2024, 1, 3), 1234.5, 12],
    [datetime.date(2024, 1, 4), -0.25, "#N/A"],
    [datetime.date(2024, 2, 15), 3.125, 2e6],
]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("2000000", '"2,000,000"'),
    "german": "date;prix €;n\n03.01.2024;1.234,5;12\n04.01.2024;-0,25;\n15.02.2024;3,125;2.000.000",
    "french": "date;prix €;n\n03/01/2024;1\u202f234,5;12\n04/01/2024;−0,25;\n"
    "15/02/2024;3,125;2 000 000",
    "spaces": 'date "prix €" n\n2024-01-03  1234.5 12\n2024-01-04\t-0.25 NA\n2024-02-15 3.125 2e6',
    "padded": CLEAN.replace(",", " ,  "),
    "comments": "# From the lab, 2024\n" + CLEAN + "# the end",
    "title": "Prices, 2024\nStation,7\n\n" + CLEAN + "\nSource: our own, 2024",
    "total": CLEAN + "Total,1237.375,2000012",
    "commented header": "# " + CLEAN,
    "units": HEAD + ",[EUR],[-]\n" + "".join(LINES),
    "empty rows and columns": "".join(f",{line.strip()},,\n,,,,,\n" for line in (HEAD, *LINES)),
    **{f"missing {m}": CLEAN.replace("25,\n", f"25,{m}\n") for m in (".", "NA", "#N/A", "nan")},
    "newest first": HEAD + "".join(reversed(LINES)),
    "joined files": HEAD + LINES[0] + HEAD + "".join(LINES[1:]),
    "row numbers": "," + HEAD + "".join(f"{k},{line}" for k, line in enumerate(LINES)),
    "a text column": "site," + HEAD + "".join(f"North 2,{line}" for line in LINES),
    "split date": CLEAN.replace("date", "Year,Month,Day")
    .replace("-0", ",0")
    .replace("-15", ",15")
    .replace(",,0.25", ",-0.25"),
    "xlsx": workbook(ROWS),
    "xlsx after notes": workbook([["Read me"]], [["Prices"], [], *([None, *row] for row in ROWS)]),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_clean_table(name):
    assert_clean(read(SAVED[name]))


@pytest.mark.parametrize(
    "spelling",
    ["%m/%d/%Y", "%d-%m-%Y", "%d/%m/%y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y"],
)
def test_spellings_of_dates(spelling):
    lines = (f'"{date:{spelling}}"{line[10:]}' for date, line in zip(DATES, LINES, strict=True))
    assert_clean(read(HEAD + "".join(lines)))


@pytest.mark.parametrize(
    "text, times",
    [
        ("t,x\n1963-12,1\n1964-01,2", ["1963-12-01", "1964-01-01"]),
        ("t,x\nDec-63,1\nJan-64,2", ["1963-12-01", "1964-01-01"]),
        ("t,x\n1999Q4,1\n2000Q1,2", ["1999-10-01", "2000-01-01"]),
        ("year,month,x\n1999,Dec,1\n2000,Jan,2", ["1999-12-01", "2000-01-01"]),
        ("1999,11,1\n1999,12,2", ["1999-11-01", "1999-12-01"]),
        ("date,x\n45294,1\n45294.5,2", ["2024-01-03 00:00", "2024-01-03 12:00"]),
        (
            "day,time,x\n1/13/2024,12:30 AM,1\n1/13/2024,1:05 pm,2",
            ["2024-01-13 00:30", "2024-01-13 13:05"],
        ),
        (
            "time x\n2024-01-13 09:00 1\n2024-01-13 10:00 2",
            ["2024-01-13 09:00", "2024-01-13 10:00"],
        ),
        (
            "t,x\n2024-03-31T01:30+01:00,1\n2024-03-31T03:00+02:00,2",
            ["2024-03-31 00:30", "2024-03-31 01:00"],
        ),
        ("t,x\n10:00:00.5,1\n10:01,2", [36000.5, 36060]),
        ("x,Time (s)\n1,0.5\n2,1e1", [0.5, 10]),
        ("0,5 1\n1,5 2", [0.5, 1.5]),
        ("year,7\n1900,1\n1901,2", [1900, 1901]),
    ],
)
def test_kinds_of_time(text, times):
    table = read(text)
    assert list(table.index) == list(pd.to_datetime(times) if isinstance(times[0], str) else times)
    assert table.to_numpy().tolist() == [[1], [2]]


@pytest.mark.parametrize("name", ["T", "T (K)", "t_air", "day_length"])
def test_a_value_is_not_taken_for_the_time(name):
    assert read(f"elapsed,{name}\n0,5\n1,3\n2,4")[name].tolist() == [5, 3, 4]


def test_numbers_keep_every_digit():
    table = pd.DataFrame(np.random.default_rng(0).lognormal(0, 30, (500, 2)), columns=["a", "b"])
    assert_array_equal(read(table.rename_axis("t").to_csv()), table)


@pytest.mark.parametrize(
    "text, cause, options, time, value",
    [
        (
            "t,x\n01/02/2024,1\n01/03/2024,2",
            "day and month",
            {"date_order": "dmy"},
            pd.Timestamp("2024-02-01"),
            1,
        ),
        (
            "t,x\n24-01-02,1\n24-01-03,2",
            "day and month",
            {"date_order": "ymd"},
            pd.Timestamp("2024-01-02"),
            1,
        ),
        ("t,x\n0,1\n0,3\n1,5", "Lines 2 and 3 have the same time", {"repeats": "mean"}, 0, 2),
        ("t,x\n0,1\n0,3\n1,5", "same time", {"repeats": "last"}, 0, 3),
        ("t;x\n0;1,234\n1;2,500", "separates thousands", {"decimal": ","}, 0, 1.234),
        ("t\tx\n0\t1.234\n1\t987", "separates thousands", {"decimal": ","}, 0, 1234),
        ("x,n\n5,1\n3,2\n4,3", "does not run one way", {"time": "n"}, 1, 5),
    ],
)
def test_what_is_ambiguous_names_the_argument_that_settles_it(text, cause, options, time, value):
    with pytest.raises(ValueError, match=f"{cause}.*Pass .*{next(iter(options))}="):
        read(text)
    table = read(text, **options)
    assert (table.index[0], table.iloc[0, 0]) == (time, value)


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "no rows"),
        ("x\ny\nz", "No column holds numbers"),
        ("t,x\n0,oops\n1,2\n2,3", "Line 2 has 'oops'"),
        ("t,x\n0,1\n\n1,inf\n2,3", "Line 4 has 'inf'"),
        ("t,x\nNA,1\n1,2\n2,3", "Line 2 has values, but no time"),
        ("t,x\n0,1,5\n1,2,25", "more cells than the header"),
        ("t x y\n0 1 2\n1 3\n2 4 5", "Line 3 has fewer cells"),
        ("t;x\n0;1.5\n1;2,5\n2;0.5", "Line 3 has '2,5'"),
        ("t,x\n2023-02-28,1\n2023-02-29,2", "Line 3 has '2023-02-29'"),
        ("t,x\n13/01/2024,1\n01/14/2024,2", "no date that fits the others"),
        ("t,x\n23:00,1\n23:30,1\n00:30,2", "Add a column with the date"),
        ('t,x\n0,"1\n1,2', "Line 2 opens a quotation"),
        (b"PK\x03\x04 broken", "no workbook"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    ],
)
def test_a_fault_is_named(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_code_for_missing_is_pointed_out():
    text = "t,x,y\n0,1.5,998\n1,-999,999\n2,2,1003"
    with pytest.warns(UserWarning, match=r"'x'.*-999.*missing=\{'x': \[-999") as caught:
        assert read(text)["x"][1] == -999
    assert [each.message.args[0].code for each in caught] == [SUSPECT_CODE]
    assert caught[0].filename.endswith("files.py")  # It points at the caller.
    assert_array_equal(read(text, missing=-999)["x"], [1.5, np.nan, 2])


def test_the_limits():
    rows = "".join(f"{k},1\n" for k in range(200_000))
    assert len(read("t,x\n" + rows)) == 200_000
    with zipfile.ZipFile(
        bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("sheet.xml", bytes(170 * 2**20))
    for content, limit in [
        (rows + "-1,1", "200,000 rows"),
        (b"1,2\n" * 6_000_000, "20 MB"),
        ("1," * 300, "200 columns"),
        (workbook([[1, 2], {"XFD": 1}]), "200 columns"),
        (bomb.getvalue(), "unpacked"),
    ]:
        with pytest.raises(ValueError, match=f"past the limit of .*{limit}"):
            read(content)


CELLS = (
    "t date year month x 0 1 12 2024 1.5 1,5 1.234 -999 NA 2024-01-02 1/2/24 10:30 Jan q1 "
    '" # (s) 1e999'
)


@hypothesis.settings(max_examples=150)
@hypothesis.given(
    st.lists(st.lists(st.sampled_from([*CELLS.split(), ""]), min_size=1, max_size=4), max_size=6),
    st.sampled_from(",;\t "),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_table_is_read_or_refused_in_our_own_words(rows, delimiter):
    try:
        table = read("\n".join(delimiter.join(row) for row in rows))
    except ValueError as error:
        assert str(error).endswith(".") and ". " in str(error)
    else:
        assert table.index.is_monotonic_increasing and table.index.is_unique
        assert set(table.dtypes) == {np.dtype(float)} and not table.index.hasnans
