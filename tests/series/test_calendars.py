"""The reader puts each row in its own month and century, however the file counts them."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from pnsde_core.series.times.dates import TWO_DIGIT_YEARS
from pnsde_core.series.times.dotted import DOTTED_DATES
from pnsde_core.series.times.fiscal import FISCAL_YEARS
from tests.series.files import notes_on, read, with_times, workbook

MONTHS = pd.date_range("2000-01", periods=26, freq="MS")


def assert_times(table, times):
    assert list(table.index) == list(times)
    assert table.iloc[:, 0].tolist() == list(range(len(times)))


@pytest.mark.parametrize(
    "start, labels",
    [
        ("1999-10", [2000, 2001]),
        ("1999-12", [2000, 2001]),
        ("2000-04", [2000, 2001]),
        ("2000-07", [2000, 2001]),
        ("2000-10", ["2000/01", "2001/02"]),
        ("1999-10", [2000]),
    ],
)
def test_years_that_do_not_begin_in_january(start, labels):
    months = pd.date_range(start, periods=12 * len(labels), freq="MS")
    rows = [[label, *range(12 * k, 12 * k + 12)] for k, label in enumerate(labels)]
    head = ["Year", *months[:12].strftime("%b")]
    long = [f"{labels[k // 12]},{month.month},{k}" for k, month in enumerate(months)]
    for lines in (
        [",".join(map(str, row)) for row in (head, *rows)],
        [",".join(map(str, row)) for row in (head, *rows[::-1])],
        ["year,month,x", *long],
        ["year,month,x", *long[::-1]],
    ):
        text = "\n".join(lines)
        assert_times(read(text), months)
        assert "The years begin in " + months[0].month_name() in notes_on(text)[FISCAL_YEARS]


def test_months_in_the_order_of_the_alphabet_stay_in_their_year():
    names = sorted(MONTHS[:12], key=lambda month: f"{month:%b}")
    text = "Year," + ",".join(f"{month:%b}" for month in names)
    text += "\n2000," + ",".join(str(month.month - 1) for month in names)
    assert_times(read(text), MONTHS[:12])
    assert FISCAL_YEARS not in notes_on(text)


@pytest.mark.parametrize(
    "spell",
    [
        lambda month: f"{month:%Y.%m}",
        lambda month: f"{month:%Y.%m}".rstrip("0"),
        lambda month: f"{month:%Y.%m}00",
        lambda month: f"{month.year + month.month / 100:.18e}",
        lambda month: f'"{month:%Y,%m}"',
        lambda month: f"{month.year}.{month.month}",
        lambda month: f"{month.year}.{month.month}".rstrip("0"),
        lambda month: f"{month:%m.%Y}",
    ],
)
def test_months_after_a_point(spell):
    text = with_times(map(spell, MONTHS))
    assert_times(read(text), MONTHS)
    assert DOTTED_DATES in notes_on(text)


def test_months_as_a_workbooks_numbers():
    rows = [[float(f"{month:%Y.%m}"), k] for k, month in enumerate(MONTHS)]
    for options in ({}, {"time_format": "%Y.%m"}):
        assert_times(read(workbook([["Date", "x"], *rows]), **options), MONTHS)


@pytest.mark.parametrize(
    "times, spell",
    [
        (MONTHS[::3], lambda day: f"{day.year}.{day.quarter}"),
        (MONTHS[2::3], lambda day: f"{day:%Y.%m}"),
        (pd.date_range("2019-12-02", periods=9, freq="7D"), lambda day: f"{day:%G.%V}"),
        (pd.date_range("2019-12-28", periods=20), lambda day: f"{day:%Y.%j}"),
    ],
)
def test_other_periods_after_a_point(times, spell):
    assert_times(read(with_times(map(spell, times))), times)


@pytest.mark.parametrize(
    "times",
    [
        (2000 + np.arange(30) / 12).round(2),
        (2000 + (0.5 + np.arange(30)) / 12).round(3),
        (2000 + np.arange(1, 250) / 100).round(2),
        (2000 + np.arange(13) / 100).round(2),
        (2000 + np.arange(1, 30) / 10).round(1),
        [2000.1, 2001.1, 2002.1],
        [1.2, 2.2, 3.2],
    ],
)
def test_decimal_years_stay_numbers(times):
    assert_times(read(with_times(times, "date")), times)


def test_months_of_one_year_are_asked_about():
    times = [float(f"{month:%Y.%m}") for month in MONTHS[:12]]
    with pytest.raises(ValueError, match=r"time_format='%Y\.%m' or time_format='number'"):
        read(with_times(times))
    assert_times(read(with_times(times), time_format="number"), times)
    assert_times(read(with_times(times), time_format="%Y.%m"), MONTHS[:12])
    assert_times(read(with_times(times, "Month")), MONTHS[:12])


@pytest.mark.parametrize("time_format", [None, "%d/%m/%y"])
def test_two_digit_years_are_one_run(time_format):
    days = [pd.Timestamp(year, 3, 15) for year in range(1960, 1976)]
    text = with_times(f"{day:%d/%m/%y}" for day in days)
    assert_times(read(text, time_format=time_format), days)
    assert "1960 to 1975" in notes_on(text, time_format=time_format)[TWO_DIGIT_YEARS]


def test_date_cells_need_not_follow_the_format():
    days = pd.date_range("2024-07-13", periods=3)
    mixed = [["when", "x"], [days[0].date(), 0], ["14.07.2024", 1], [days[2].date(), 2]]
    assert_times(read(workbook(mixed), time_format="%d.%m.%Y"), days)
    for clock, code in [(1830, "%H%M"), (dt.time(18, 30), "%H:%M")]:
        rows = [["day", "at", "x"], *([day.date(), clock, k] for k, day in enumerate(days))]
        table = read(workbook(rows), time=["day", "at"], time_format=f"%d.%m.%y {code}")
        assert_times(table, days + pd.Timedelta("18:30:00"))


def test_a_column_of_two_digit_years_runs_across_the_century():
    assert list(read("year,x\n98,5\n99,3\n00,4\n01,2").index) == [1998, 1999, 2000, 2001]
    assert list(read("year,x\n0,5\n1,3\n60,4\n99,2").index) == [0, 1, 60, 99]


@pytest.mark.parametrize(
    "name, prefix, first",
    [("WY", "WY", 10), ("Fiscal year", "FY ", 10), ("Year ending June", "", 7)],
)
def test_a_year_that_is_named_after_its_end(name, prefix, first):
    months = pd.date_range(f"1999-{first}-01", periods=24, freq="MS")
    rows = [[name, *months[:12].strftime("%b")]]
    rows += [[f"{prefix}{2000 + k}", *map(str, range(12 * k, 12 * k + 12))] for k in (0, 1)]
    table = read("\n".join(map(",".join, rows)))
    assert list(table.index) == list(months) and table["value"].tolist() == list(range(24))


def test_a_note_says_that_offsets_are_converted():
    table = read("date,x\n2024-04-03 12:00+02:00,1\n2024-04-03 13:00+02:00,2")
    assert table.index[0].hour == 10 and "converted to UTC" in " ".join(table.attrs["notes"])
