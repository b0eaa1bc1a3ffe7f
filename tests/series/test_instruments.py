"""The reader takes the files that oscilloscopes and LabVIEW save, and numbers their columns."""

import pytest
from numpy.testing import assert_allclose

from pnsde_core.series.layout.instruments import SETTINGS_LEFT_OUT
from pnsde_core.series.reader import COLUMN_NUMBERS
from tests.series.files import notes_on, read

SETTINGS = ["Record Length,5", "Sample Interval,0.5", ",", "Source,CH2", ","]


@pytest.mark.parametrize(
    "line, names",
    [
        ("{setting},,{t},{x},", ["column 4", "column 5"]),
        ("{setting},{unit},{t},{x}", ["column 4", "column 5"]),
        ("{t},{x},,{setting}", ["column 1", "column 2"]),
    ],
)
def test_settings_beside_the_data(line, names):
    text = "\n".join(
        line.format(setting=setting, unit="s" if k == 1 else "", t=k / 2, x=k * k)
        for k, setting in enumerate(SETTINGS)
    )
    table = read(text)
    assert [table.index.name, *table] == names and SETTINGS_LEFT_OUT in notes_on(text)
    assert read("My scope\n\n" + text).equals(table)
    assert table[names[1]].to_dict() == {0: 0, 0.5: 1, 1: 4, 1.5: 9, 2: 16}


def test_a_column_of_rare_events_is_no_list_of_settings():
    table = read("t,x,event,dose\n0,1,start,5\n1,2,,\n2,3,boost,7\n3,4,,")
    assert table["dose"].dropna().to_dict() == {0: 5, 2: 7}


def test_unnamed_columns_are_numbered_as_in_the_file():
    text = ",0,5,,7\n,1,6,,8"
    with pytest.warns(UserWarning, match="numbered as in the file"):
        assert read(text).to_dict("list") == {"column 3": [5, 6], "column 5": [7, 8]}
    assert COLUMN_NUMBERS in notes_on(text)
    gapless = read(text, time="column 1")
    assert gapless.to_dict("list") == {"column 2": [5, 6], "column 3": [7, 8]}


def labview(*starts, step="2,5E-1\t2,5E-1", times=("", "", "")):
    """Return a measurement file with a segment of three rows for each start."""
    text = "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2020/03/04\n***End_of_Header***\t\n"
    for start in starts:
        text += (
            f"\t\nChannels\t2\t\t\nSamples\t3\t3\t\nX0\t{start}\t{start}\t\nDelta_X\t{step}\t\n"
            "***End_of_Header***\t\t\t\nX_Value\tForce\tStrain\tComment\n"
        )
        text += "".join(f"{time}\t{7 - k * k},25\t{k},5\n" for k, time in enumerate(times))
    return text


def test_labview_gives_a_start_and_an_interval():
    text = labview("1,0E+0")
    for table in (
        read(text),
        read(text, header=11),
        read(text.replace(",", ".").replace("\t", ",")),
    ):
        assert table["Force"].to_dict() == {1: 7.25, 1.25: 6.25, 1.5: 3.25}
    assert list(read(labview("0", times=("0,1", "0,3", "0,4"))).index) == [0.1, 0.3, 0.4]
    with pytest.raises(ValueError, match="no one number Delta_X"):
        read(labview("0", step="0,1\t0,2"))


def test_labviews_segments_follow_each_other_or_are_series():
    assert_allclose(read(labview("0", "0,75")).index, [0, 0.25, 0.5, 0.75, 1, 1.25])
    with pytest.raises(ValueError, match="by='Segment'"):
        read(labview("0", "0"))
    assert read(labview("0", "0"), by="Segment").loc[2, "Strain"].tolist() == [0.5, 1.5, 2.5]
