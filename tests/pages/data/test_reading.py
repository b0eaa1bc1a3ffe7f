"""The page Your data shows how it read a file, and asks about what the file leaves open."""

import numpy as np
from numpy.testing import assert_allclose

from pages.data.reading import AMBIGUOUS_FILE, MISSING_VALUE_CODE
from pages.state.messages import OTHER_ERROR
from pnsde_core.series.missing import MANY_ZEROS
from pnsde_core.series.times.strays import MISTYPED_TIME
from tests.pages.data.driver import answers, box, entry, paste, table
from tests.pages.driver import (
    alert_codes,
    alerts,
    checked,
    click,
    codes,
    series,
    text_of,
)


def test_each_question_about_a_table_has_a_control():
    app = paste(
        "when;x\n01/02/2024;1,5\n01/02/2024;2,5\n01/03/2024;-999\n01/04/2024;1\n01/05/2024;3"
    )
    assert "Day, month, year" in answers(app)
    assert "Take their mean" in answers(click(app, "Day, month, year"))
    assert series(click(app, "Take their mean"), "Data").tolist() == [2, -999, 1, 3]
    assert MISSING_VALUE_CODE in codes(app) and AMBIGUOUS_FILE not in codes(app)
    assert_allclose(series(click(app, "Read it as missing"), "Data"), [2, np.nan, 1, 3])
    assert box(app, "Unit of time").value == "day"
    assert "Take their mean" in answers(
        checked(box(app, "For a repeated time").set_value("").run())
    )


def test_the_file_stands_beside_its_table_and_the_controls_settle_it():
    text = "lap,split,x\nn,clock,level\n1,0m58,7\n2,1m02,BLQ\n3,1m30,8"
    app = paste(text)
    assert app.code[0].value == text
    checked(next(e for e in app.number_input if e.label == "Header line").set_value(1).run())
    checked(next(e for e in app.multiselect if e.label == "The time is in").select("split").run())
    assert "no known time" in text_of(app, OTHER_ERROR) and app.code[0].value == text
    checked(entry(app, "Time format").set_value("%Mm%S").run())
    assert "Line 4 has 'BLQ'" in text_of(app, AMBIGUOUS_FILE)
    click(app, "Read BLQ as missing")
    assert entry(app, "Missing values").value == "BLQ"
    assert_allclose(table(app, "split"), [[58, 1, 7], [62, 2, np.nan], [90, 3, 8]])
    assert box(app, "Unit of time").value == "second"


def test_a_faulty_table_is_kept_with_its_cause():
    app = paste("t,x\n0,1\n1,oops\n2,3")
    assert "Line 3 has 'oops'" in alerts(app) and "oops" in app.text_area[0].value


def test_one_click_drops_the_zeros_of_one_column():
    levels = [0, 17.3, 0, 18.1, 0, 16.9, 17.7]
    rows = "".join(f"\n{t};{t % 2};{level}" for t, level in enumerate(levels))
    app = paste("t;dose;level, mg" + rows)
    assert MANY_ZEROS in codes(app)
    click(app, "Read 0 as missing in level, mg")
    assert MANY_ZEROS not in codes(app) and entry(app, "Missing values").value == "level, mg=0"
    checked(entry(app, "Missing values").set_value("level, mg=0, 16.9").run())
    shown = table(app, "level, mg")
    assert_allclose(shown["level, mg"], [np.nan, 17.3, np.nan, 18.1, np.nan, np.nan, 17.7])
    assert shown["dose"].tolist() == [0, 1, 0, 1, 0, 1, 0]


def test_a_mistyped_time_is_a_warning():
    years = [1910, 1911, 1912, 1931, 1914, 1915, 1916, 1917]
    app = paste("year,x" + "".join(f"\n{year},{year % 3}" for year in years))
    assert MISTYPED_TIME in alert_codes(app) and "Line 5" in text_of(app, MISTYPED_TIME)


def test_a_row_for_each_subject_gives_several_series():
    app = paste("Subject,0,1,2\nAnn,5,4,3\nBo,6,5,3")
    assert table(app, "Subject")["value"].tolist() == [5, 4, 3, 6, 5, 3]
