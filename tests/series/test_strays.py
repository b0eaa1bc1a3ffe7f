"""The reader warns of a mistyped time, and is silent on gaps and on rows in another order."""

import numpy as np
import pandas as pd
import pytest

from pnsde_core.series.times.strays import MISTYPED_TIME
from tests.series.files import read, with_times

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def dates(start, count, step="D"):
    return list(pd.date_range(start, periods=count, freq=step).strftime("%Y-%m-%d"))


DAYS = dates("2019-03-01", 120)
UNEVEN = list(np.random.default_rng(0).exponential(size=40).cumsum().round(3))


def lines_warned_of(text, **options):
    with pytest.warns(UserWarning, match="Mend it, or remove the line") as caught:
        table = read(text, **options)
    assert {each.message.args[0].code for each in caught} == {MISTYPED_TIME}
    assert list(table.attrs["mistyped_times"]) == [str(each.message) for each in caught]
    assert {type(each) for each in table.attrs["mistyped_times"]} == {str}
    return [int(each.split()[1]) for each in table.attrs["mistyped_times"]]


@pytest.mark.parametrize("year", ["2091", "2018", "1919"])
@pytest.mark.parametrize("row", [0, 1, 57, 118, 119])
@pytest.mark.parametrize("order", [1, -1])
def test_a_wrong_year_on_any_line(year, row, order):
    days = DAYS[::order]
    days[row] = days[row].replace("2019", year)
    assert lines_warned_of(with_times(days)) == [row + 2]


@pytest.mark.parametrize(
    "times, slips",
    [
        (DAYS, {30: "2019-08-31"}),
        (DAYS, {30: "2091-03-31", 31: "2091-04-01", 80: "2009-05-20"}),
        (dates("2017-01-02", 150, "7D"), {120: "2018-04-22"}),
        (dates("2019-01-01", 120, "B"), {3: "2091-01-04"}),
        (dates("2010-01-01", 120, "MS"), {119: "2091-12-01"}),
        (range(1900, 1920), {19: 1991}),
        (range(0, 100, 5), {9: 4.5}),
        (UNEVEN, {20: 2150}),
    ],
)
def test_other_slips(times, slips):
    typed = [slips.get(row, time) for row, time in enumerate(times)]
    assert lines_warned_of(with_times(typed)) == [row + 2 for row in slips]


def test_a_slip_in_one_of_several_series():
    rows = [f"{who},{day},1" for day in DAYS[:10] for who in "ab"]
    assert "mistyped_times" not in read("\n".join(["id,t,x", *rows]), by="id").attrs
    rows[7] = rows[7].replace("2019", "2091")
    assert lines_warned_of("\n".join(["id,t,x", *rows]), by="id") == [9]


ORDINARY = {
    "two campaigns": DAYS + dates("2091-01-01", 30),
    "a lone follow-up": [*DAYS, "2025-09-14"],
    "a lone baseline": ["2001-09-14", *DAYS],
    "a late month": [*dates("2019-01-01", 12, "MS"), "2023-01-01"],
    "a late sample": [*range(30), 90],
    "powers of ten": [10**k for k in range(8)],
    "shuffled": np.random.default_rng(1).permutation([*DAYS, "2025-09-14"]),
    "a row added at the end": [*DAYS[:50], *DAYS[51:], DAYS[50]],
    "the first row last": [*DAYS[1:], DAYS[0]],
    "two rows swapped": [*DAYS[:10], DAYS[90], *DAYS[11:90], DAYS[10], *DAYS[91:]],
    "the ends swapped": [DAYS[-1], *DAYS[1:-1], DAYS[0]],
    "a follow-up in between": [*DAYS[:50], "2025-09-14", *DAYS[50:]],
    "an older block last": DAYS + dates("2001-01-01", 5),
    "sorted as text": sorted(map(str, range(120))),
    "uneven, with a row moved": [*UNEVEN[:5], UNEVEN[30], *UNEVEN[5:30], *UNEVEN[31:]],
}


@pytest.mark.parametrize("name", ORDINARY)
@pytest.mark.parametrize("order", [1, -1])
def test_ordinary_times_give_no_warning(name, order):
    assert "mistyped_times" not in read(with_times(ORDINARY[name][::order])).attrs
