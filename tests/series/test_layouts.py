"""The reader finds the columns' names, and reads tables of other shapes."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pnsde_core.series.layout.files import UNSAVED_FORMULA
from pnsde_core.series.reader import ROWS_COUNTED
from tests.series.files import notes_on, read, repacked, workbook

ROWS = "2024-01-03,1.5,7\n2024-01-04,2.5,6\n"


@pytest.mark.parametrize(
    "head, names, note",
    [
        (
            '"LOG1","Hill","77"\n"TIMESTAMP","u","v"\n"TS","m/s","m/s"\n"","Smp","Avg"\n',
            "u v",
            "lines 3 and 4",
        ),
        ("Price,Close,Open\nTicker,ABC,ABC\nDate,,\n", "Close Open", "line 2"),
        ("Price,Close,Close\nTicker,ABC,XYZ\nDate,,\n", "Close_ABC Close_XYZ", "line 1"),
        ("Date,flow,depth\n20d,14n,10s\n", "flow depth", "line 2"),
        ("Station,Oslo,Blindern\nDate,a,b\n", "a b", ""),
        ("Date,2024-01-05,12:00\nwhen,a,b\n", "a b", ""),
        ("#date,a,b\n#-,m,s\n", "a b", "line 2"),
        ('"#date","a","b"\n', "a b", ""),
    ],
)
def test_the_names_among_several_lines(head, names, note):
    table = read(head + ROWS)
    assert [name.replace(" ", "_") for name in table] == names.split()
    assert table.to_numpy().tolist() == [[1.5, 7], [2.5, 6]] and table.index.name != "Price"
    assert note in " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    "content",
    [
        '"Plot: 7"\n"#","Date, GMT","Temp, °C (a, b)","End"\n1,2024-01-03,5,\n2,2024-01-04,6,End',
        '#,"Date, GMT","Temp, °C (a, b)",End\n1,2024-01-03,5,\n2,2024-01-04,6,',
        workbook(
            [["#", "Date, GMT", "Temp, °C (a, b)"], [1, "2024-01-03", 5], [2, "2024-01-04", 6]]
        ),
    ],
    ids=["quoted", "bare", "workbook"],
)
def test_a_header_that_starts_with_a_number_sign(content):
    table = read(content)
    assert table.index.name == "Date, GMT" and table["Temp, °C (a, b)"].tolist() == [5, 6]


def test_header_settles_the_names():
    text = 'Run "7,1,2\n0,0,0\nwhen,a,b\nx,y,z\n' + ROWS
    assert list(read(text, header=3)) == ["a", "b"] and list(read(text, header=4)) == ["y", "z"]
    assert list(read("0,10,20\n1,5,6\n2,7,8", header=1)) == ["10", "20"]
    assert list(read("# when a b\n" + ROWS.replace(",", " "), header=1)) == ["a", "b"]
    assert list(read("t,a,b\n" + ROWS, header=0)) == ["column 2", "column 3"]
    for line, message in [(2, "Line 2 has no names"), (9, "no rows from line 9"), (-1, "header")]:
        with pytest.raises(ValueError, match=message):
            read("t,a,b\n\n" + ROWS, header=line)
    with pytest.raises(ValueError, match="No row comes after line 3"):
        read("t,a,b\n" + ROWS, header=3)


@pytest.mark.parametrize(
    "text, times",
    [
        (
            '"B" "day"\n"2024-01-03" 5 1\n"2024-01-04" 3 2',
            pd.to_datetime(["2024-01-03", "2024-01-04"]),
        ),
        ('"B","day"\n"7",5,1\n"9",3,2', [1, 2]),
        ("B day\n1 5 10\n2 3 20", [10, 20]),
        ("B\tday\nfirst\t5\t10\nsecond\t3\t20", [10, 20]),
    ],
)
def test_a_table_from_r_has_no_name_over_its_row_names(text, times):
    assert read(text)["B"].to_dict() == dict(zip(times, [5, 3], strict=True))


@pytest.mark.parametrize("text", ["x\n5\nNA\n3\n4", "5\nNA\n3\n4", "# A note\nx\n5\n\n3\n4\n"])
def test_one_column_of_values_is_counted(text):
    table = read(text)
    assert_array_equal(table.reindex([0, 1, 2, 3]).iloc[:, 0], [5, np.nan, 3, 4])
    assert table.attrs["notes"][0] == notes_on(text)[ROWS_COUNTED]


def test_a_column_for_each_month():
    months = pd.date_range("2000-01", periods=24, freq="MS")
    head = "Means\nYear," + ",".join(months[:12].strftime("%b")) + ",J-D\n"
    first, second = (",".join(map(str, range(k, k + 12))) for k in (0, 12))
    table = read(f"{head}2000,{first},***\n2001,{second},9\n")
    assert table["value"].to_dict() == dict(zip(months, range(24), strict=True))
    assert read(f"{head}2000.0,{first},***\n2001.0,{second},9\n").equals(table)
    unfinished = f"{head}2000,{first},5\n2001,{second.replace('23', '***')},***\n"
    assert read(unfinished, missing="***")["value"].count() == 23
    assert read(f"{head}2000,{first},1\n2001,{second},9\n", time="Year")["Feb"].tolist() == [1, 13]


@pytest.mark.parametrize("word", ["***", "M", "BLQ", "<0.5"])
def test_a_word_for_a_missing_value(word):
    text = f"t,x\n0,{word}\n1,2\n2,3\n3,-99\n"
    with pytest.raises(ValueError, match=r"Line 2 has .* Pass missing="):
        read(text)
    assert_array_equal(read(text, missing=[word.lower(), -99])["x"], [np.nan, 2, 3, np.nan])
    mostly = f"t,x\n0,{word}\n1,2\n2,{word}\n3,{word}\n"
    assert_array_equal(read(mostly, missing=word)["x"], [np.nan, 2, np.nan, np.nan])


def test_a_formula_with_no_saved_value_is_named():
    unsaved = workbook([["t", "x"], [0, "=A2*2"], [1, "=A3*2"]])
    with pytest.raises(ValueError, match=r"B2 has a formula and no saved value.*save it again"):
        read(unsaved)
    partly = workbook([["t", "x"], [0, 1], [1, "=A3*2"], [2, 3]])
    assert "B3" in notes_on(partly)[UNSAVED_FORMULA]

    saved = repacked(unsaved, lambda part: re.sub(b"<v ?/>|<v></v>", b"<v>4</v>", part))
    assert read(saved)["x"].tolist() == [4, 4]
