"""The reader finds the columns that are the time, reads them, and tells several series apart."""

import datetime as dt
import io

import openpyxl
import pandas as pd
import pytest

import pnsde_core as pn
from pnsde_core.series.reader import TIME_COLUMN
from tests.fitting.series import VASICEK
from tests.series.files import notes_on, read, workbook

EVENING = ["2024-07-13 18:00", "2024-07-13 19:05"]


def times_of(table):
    assert table["x"].tolist() == [1, 2]
    return list(table.index)


def expected(times):
    return list(pd.to_datetime(times, format="ISO8601") if isinstance(times[0], str) else times)


@pytest.mark.parametrize(
    "names, first, second, times",
    [
        ("frame,POSITION_T", "0,0", "1,0.05", [0, 0.05]),
        ("Date,Time", "13/07/2024,18.00.00", "13/07/2024,19.05.00", EVENING),
        (
            "Datum,Uhr",
            "13.07.2024,10.11.12",
            "13.07.2024,11.11.12",
            ["2024-07-13 10:11:12", "2024-07-13 11:11:12"],
        ),
        ("t", "2024-07-13 18.00.00", "2024-07-13 19.05.00", EVENING),
        ("t", "18.00.00", "19.05.00", [64800, 68700]),
        ("date,hour,min", "2024-07-13,18,0", "2024-07-13,19,5", EVENING),
        ("year,month,day,hour,min", "2024,7,13,18,0", "2024,7,13,19,5", EVENING),
        ("YY,MM,DD,hh,mm", "24,07,13,18,00", "24,07,13,19,05", EVENING),
        ("year,doy,hour,minute", "2024,195,18,0", "2024,195,19,5", EVENING),
        ("date,min,max", "2024-07-13,3,9", "2024-07-14,4,8", ["2024-07-13", "2024-07-14"]),
        ("hour,min", "18,0", "19,5", [64800, 68700]),
        ("day,hour", "0,23", "1,2", [82800, 93600]),
        ("t", "2024-07-13 20:00 CEST", "2024-07-13 21:05 CEST", EVENING),
        (
            "t",
            "2024-10-27 02:30 CEST",
            "2024-10-27 02:00 CET",
            ["2024-10-27 00:30", "2024-10-27 01:00"],
        ),
        ("t", "2024-07-13 18:00 IST", "2024-07-13 19:05 IST", EVENING),
        ("t", "2024-07-13 14:30-03:30", "2024-07-13 21:05 GMT+2", EVENING),
        ("t", "23:59:00", "125:00:30", [86340, 450030]),
        ("t", "0 days 23:59:00", "1 days 01:00:30", [86340, 90030]),
        ("t", "00:58.5", "61:02.0", [58.5, 3662]),
        ("date,time", "45294,06:30:00", "45294,18:30:00", ["2024-01-03 06:30", "2024-01-03 18:30"]),
        ("t", "2019-W52", "2020-W01", ["2019-12-23", "2019-12-30"]),
        ("week", "201902", "201903", ["2019-01-07", "2019-01-14"]),
        ("year,week", "2020,53", "2021,1", ["2020-12-28", "2021-01-04"]),
        ("epiweek", "201453", "201501", ["2014-12-28", "2015-01-04"]),
        ("season", "2001/02", "2002/03", [2001, 2002]),
        ("season", "1999-2000", "2000-2001", [1999, 2000]),
        ("t", "2001/02", "2001/03", ["2001-02-01", "2001-03-01"]),
        (
            "start,end",
            "2024-01-01,2024-01-02",
            "2024-01-03,2024-01-04",
            ["2024-01-01", "2024-01-03"],
        ),
        (
            "fetched,date",
            "2025-01-01,2024-01-02",
            "2025-01-01,2024-01-04",
            ["2024-01-02", "2024-01-04"],
        ),
    ],
)
def test_kinds_of_time(names, first, second, times):
    table = read(f"{names},x\n{first},1\n{second},2")
    assert times_of(table) == expected(times)
    assert f"'{table.index.name.split()[0]}'" in table.attrs["notes"][0]


def test_the_first_note_names_the_column_of_times():
    text = "day,x\n0,1\n1,2"
    assert read(text).attrs["notes"][0] == notes_on(text)[TIME_COLUMN]


def test_a_stopwatch_shows_hours_only_once_it_has_some():
    assert list(read("t,x\n00:58,1\n59:58,2\n1:00:01,3").index) == [58, 3598, 3601]


@pytest.mark.parametrize(
    "clock",
    [
        dt.time,
        lambda *hm: dt.datetime(1900, 1, 1, *hm),
        lambda h, m: dt.timedelta(hours=h, minutes=m),
    ],
)
def test_a_date_cell_and_a_time_cell(clock):
    day = dt.date(2024, 7, 13)
    table = read(workbook([["Date", "Time", "x"], [day, clock(18, 0), 1], [day, clock(19, 5), 2]]))
    assert times_of(table) == expected(EVENING)


@pytest.mark.parametrize("shown", ["[h]:mm:ss", "h:mm"])
@pytest.mark.parametrize("hours", [25, 24 * 70])
def test_a_cell_with_more_than_24_hours(shown, hours):
    book = openpyxl.load_workbook(io.BytesIO(workbook([["t", "x"], [0.5, 1], [hours / 24, 2]])))
    for cell in book.active["A"][1:]:
        cell.number_format = shown
    book.save(file := io.BytesIO())
    table = read(file.getvalue())
    assert times_of(table) == [12 * 3600, hours * 3600]
    in_hours = pn.fit(VASICEK, table, time_unit="hour").log_likelihood
    assert in_hours == pn.fit(VASICEK, table.set_axis([12, hours]).pipe(_bare)).log_likelihood


def _bare(table):
    table.attrs.clear()
    return table


def test_durations_beside_the_time_are_values():
    table = read(workbook([["t", "x"], [1, dt.timedelta(seconds=1)], [2, dt.timedelta(seconds=2)]]))
    assert times_of(table) == [1, 2]


@pytest.mark.parametrize(
    "text, message, options, times",
    [
        ("t,x\n00:58,1\n01:02,2", "minutes and seconds", {"time_format": "%M:%S"}, [58, 62]),
        ("t,x\n00:58,1\n25:02,2", "time_format='%H:%M'", {"time_format": "%H:%M"}, [3480, 90120]),
        ("t,time (ms),x\n0,0,1\n2,2000,2", "could each be the time", {"time": "t"}, [0, 2]),
        ("frame,T,x\n0,0,1\n1,0.5,2", "could each be the time", {"time": "T"}, [0, 0.5]),
        (
            "a,b,x\n2024-01-01,2024-01-02,1\n2024-01-03,2024-01-09,2",
            "could each be",
            {"time": "b"},
            ["2024-01-02", "2024-01-09"],
        ),
        (
            "time,x\n13JUL2024:18h00,1\n13JUL2024:19h05,2",
            "no known time.*time format",
            {"time_format": "%d%b%Y:%Hh%M"},
            EVENING,
        ),
        (
            "when,x\n1h 30m,1\n26h 5m,2",
            "could be in 'when'",
            {"time_format": "%Hh %Mm"},
            [5400, 93900],
        ),
        ("when,x\n1h 30m,1\n26h 5m,2", "count the rows", {"time": ""}, [0, 1]),
        (
            "date,time,x\n2024-07-13,1800,1\n2024-07-13,1905,2",
            "'time' tells them apart",
            {"time": ["date", "time"], "time_format": "%Y-%m-%d %H%M"},
            EVENING,
        ),
        (
            "date,at,x\n2024-07-13,18h00,1\n2024-07-13,19h05,2",
            "a part of the time",
            {"time_format": "%Y-%m-%d %Hh%M", "time": ["date", "at"]},
            EVENING,
        ),
        ("t,x\n2024-07-13 18:00 IST,1\n2024-07-13 19:05 GMT,2", "known zone", {"time": ""}, [0, 1]),
        (
            "t,x\n2019 wk 02,1\n2019 wk 03,2",
            "time format",
            {"time_format": "%G wk %V"},
            ["2019-01-07", "2019-01-14"],
        ),
    ],
)
def test_a_time_that_is_open_is_asked_for_and_never_averaged(text, message, options, times):
    with pytest.raises(ValueError, match=message) as caught:
        read(text)
    assert getattr(caught.value, "option", None) != "repeats"
    assert times_of(read(text, **options)) == expected(times)


@pytest.mark.parametrize("time_format", ["mixed", "%Q", "%H:%H", "%d.%m.%Y", 7])
def test_a_wrong_time_format_is_named(time_format):
    with pytest.raises(ValueError, match=r"time.format"):
        read("t,x\n00:58,1\n01:02,2", time_format=time_format)


@pytest.mark.parametrize(
    "text, by, labels",
    [
        ("Subject,Time,x\n2,0,1\n2,1,2\n10,0,3\n10,2,4", "Subject", [2, 10]),
        ("t,who,x\n0,Ann,1\n0,Bo,3\n1,Ann,2\n1,Bo,4", "who", ["Ann", "Bo"]),
        ("arm,t,x\n1,0.1,1\n1,2,2\n2,0.2,3\n2,1.9,4", "arm", [1, 2]),
        ("id,age,x\n1,5,1\n1,6,2\n2,5,3\n2,7,4", "id", [1, 2]),
        ("t,run,x\n00:00:01,a,1\n00:00:09,a,2\n00:00:02,b,3\n00:00:08,b,4", "run", ["a", "b"]),
    ],
)
def test_several_series_are_never_averaged(text, by, labels):
    with pytest.raises(ValueError, match=f"2 series.*by='{by}'") as caught:
        read(text)
    assert caught.value.option == "by"
    table = read(text, by=by)
    assert table.index.names[0] == by and list(table) == ["x"]
    assert [table.loc[label, "x"].tolist() for label in labels] == [[1, 2], [3, 4]]


def test_series_with_no_labels_are_not_averaged_either():
    with pytest.raises(ValueError, match=r"starts again.*Pass repeats='first' or repeats='last'"):
        read("t,x\n0,1\n1,2\n0,3\n1,4")


def test_a_repeat_within_a_series():
    text = "id,t,x\na,0,1\na,0,3\nb,0,5\nb,1,6"
    with pytest.raises(ValueError, match="Lines 2 and 3 have the same time"):
        read(text, by="id")
    assert read(text, by="id", repeats="mean")["x"].tolist() == [2, 5, 6]
    with pytest.raises(ValueError, match="Line 3 has no 'id'"):
        read(text.replace("a,0,3", ",1,3"), by="id")
