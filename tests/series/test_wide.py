"""The reader takes a table with a row for each subject and a column for each time."""

import datetime as dt

import pandas as pd
import pytest

from tests.series.files import read, workbook


@pytest.mark.parametrize(
    "head, labels, times",
    [
        ("Subject,0,0.5,2", ["A", "B"], [0, 0.5, 2]),
        ("id,0,0.5,2", [1, 2], [0, 0.5, 2]),
        ("Weights\n\nWho,0,1,2", ["Ann", "Bo"], [0, 1, 2]),
        (",Time (h),,\nMouse,0,1,2", ["m1", "m2"], [0, 1, 2]),
        (",0,1,2", ["Ann", "Bo"], [0, 1, 2]),
        ("Time,0,1,2", ["m1", "m2"], [0, 1, 2]),
        ("Country,1990,1991,1992", ["NA", "ZA"], [1990, 1991, 1992]),
        ("Rat,Day 1,Day 8,Day 15", [1, 2], [1, 8, 15]),
        ("Rat,D1,D2,D3", [1, 2], [1, 2, 3]),
        ("well,0 h,0.5 h,2 h", ["A1", "A2"], [0, 0.5, 2]),
        ("site,1/30/20,1/31/20,2/1/20", ["N", "S"], pd.date_range("2020-01-30", periods=3)),
    ],
)
def test_each_row_is_a_series(head, labels, times):
    table = read(f"{head}\n{labels[0]},5,4,3\n{labels[1]},6,7,2")
    assert list(table.index) == [(label, time) for label in labels for time in times]
    assert list(table) == ["value"] and table["value"].tolist() == [5, 4, 3, 6, 7, 2]


def test_other_columns_are_constant_in_each_series():
    days = [dt.date(2024, 1, day) for day in (1, 2, 3)]
    rows = [["Group", "Subject", "Dose", *days], ["a", 1, 10, 1.125, 4, 3], ["a", 2, 20, 6, 7, 2]]
    table = read(workbook(rows))
    assert table.loc[1].to_dict("list") == {"Dose": [10] * 3, "value": [1.125, 4, 3]}


def test_a_mean_is_no_series():
    table = read(
        "Site,0,1,2\nSD,5,4,3\nTX,7,6,1\nMean,6,5,2\nSE,1,1,1\nGeo. mean,6,5,2\nCV%,9,9,9\nN,2,2,2"
    )
    assert list(table.index.unique(0)) == ["SD", "TX"]
    assert "'Mean', 'SE'" in " ".join(table.attrs["notes"])


def test_rows_that_may_be_variables_are_asked_about():
    text = "Year,1900,1901,1902\nLynx,4,6,9\nHare,30,47,70"
    with pytest.raises(ValueError, match="by='Year' or by=''"):
        read(text)
    assert read(text, by="").loc[1901].to_dict() == {"Lynx": 6, "Hare": 47}
    assert read(text, by="Year").loc["Hare", "value"].tolist() == [30, 47, 70]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("Subject,30 min,1 h,2 h\nA,5,4,3\nB,6,7,2", "several units"),
        ("Treatment,0,1,2\nnone given,5,4,3\nnone given,6,7,2", "several rows have"),
    ],
)
def test_a_refusal_names_the_layout(text, cause):
    with pytest.raises(ValueError, match=f"a column for each time.*{cause}"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "time,0.1,0.2,0.5\n0,1,2,3\n1,4,5,6",
        "site,day,1,2,3\nN,0,1,2,3\nN,1,4,5,6",
        "elapsed_ms,t1,t2,t3\n0,1,2,3\n1,4,5,6",
        "file,elapsed_ms,S1,S2,S3\na.png,0,1,2,3\nb.png,1,4,5,6",
        "run,step,D1,D2,D3\nfirst,0,1,2,3\nfirst,1,4,5,6",
        "s1,0,1,2,3\ns2,1,4,5,6",
        "name,t,a,b,c\nAnn,0,1,2,3\nBo,1,4,5,6",
    ],
)
def test_a_row_for_each_time_stays_so(text):
    table = read(text)
    assert list(table.index) == [0, 1] and table.to_numpy().tolist() == [[1, 2, 3], [4, 5, 6]]
