"""A mark for a missing value can hold in one column alone, and the reader suggests it for zeros."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pnsde_core.series.missing import MANY_ZEROS
from tests.series.files import notes_on, read

DOSES = "TIME AMT DV\n0 25 0\n2 0 17.3\n12 3.5 0\n14 0 19\n24 3.5 0\n26 0 18.2\n"


@pytest.mark.parametrize("missing", [{"DV": 0}, {"DV": ["0"]}, "DV=0", ["BLQ", "DV = 0.0"]])
def test_zeros_are_missing_in_one_column(missing):
    table = read(DOSES, missing=missing)
    assert_array_equal(table["DV"], [np.nan, 17.3, np.nan, 19, np.nan, 18.2])
    assert table["AMT"].tolist() == [25, 0, 3.5, 0, 3.5, 0] and table.index[0] == 0
    assert MANY_ZEROS not in notes_on(DOSES, missing=missing)


def test_many_zeros_get_a_note():
    assert "'DV', 3 of 6 values" in notes_on(DOSES)[MANY_ZEROS]
    assert "'DV=0'" in read(DOSES).attrs["notes"][-1]


@pytest.mark.parametrize(
    "values",
    [[0, 0, 0, 1, 2, 4, 3], [0, 1, 0, 1, 0, 1], [0, -5.1, 0, 5.2, 0, 5.3], [0, 17, 18, 19]],
)
def test_zeros_that_suit_their_column_get_none(values):
    text = "t,x" + "".join(f"\n{t},{value}" for t, value in enumerate(values))
    assert MANY_ZEROS not in notes_on(text)


@pytest.mark.parametrize("missing", [{"x": "BLQ"}, "x=BLQ"])
def test_a_word_is_missing_in_one_column(missing):
    text = "t,x,y\n0,BLQ,1\n1,blq,2\n2,5,3"
    assert_array_equal(read(text, missing=missing)["x"], [np.nan, np.nan, 5])
    with pytest.raises(ValueError, match="Line 4 has 'BLQ' in the column 'y'"):
        read(text.replace(",3", ",BLQ"), missing=missing)


@pytest.mark.parametrize("missing", [{"dv": 0}, "dv=0", "TIME=0"])
def test_an_unknown_column_is_refused(missing):
    with pytest.raises(ValueError, match=r"Unknown column.*'AMT', 'DV'"):
        read(DOSES, missing=missing)


def test_a_word_may_hold_an_equals_sign():
    table = read("t,x\n0,n=0\n1,2\n2,3", missing=["n=0", "<=0.5"])
    assert_array_equal(table["x"], [np.nan, 2, 3])


@pytest.mark.parametrize("name", ["NA", "None", "ND"])
def test_a_series_may_be_named_like_a_missing_value(name):
    text = f"country,t,x\nZA,0,1\nZA,1,2\n{name},0,3\n{name},1,NA"
    assert_array_equal(read(text, by="country").loc[name, "x"], [3, np.nan])
    with pytest.raises(ValueError, match="by='country'"):
        read(text)
    with pytest.raises(ValueError, match="Line 4 has no 'country'"):
        read(text, by="country", missing=name)


def test_a_switch_in_words_is_left_out_with_a_remedy():
    table = read("t,x,heat\n0,1,ON\n1,2,off")
    assert list(table) == ["x"] and "'heat' as an input" in " ".join(table.attrs["notes"])
