"""The command's subcommands print their results, and exit with the right status."""

import io
import json
import math
import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.cli import main, solving
from pnsde_core.plots import tables
from pnsde_core.reproduction import run
from tests.fitting.series import HEATER, draw, heated


@pytest.fixture
def check(tmp_path, capsys):
    def call(text, *flags):
        (tmp_path / "model.sde").write_text(text, encoding="utf-8")
        return main(["check", str(tmp_path / "model.sde"), *flags]), capsys.readouterr()

    return call


def test_check_tells_pass_warnings_and_bad_input_apart(check):
    status, output = check("dx = -x dt + dW\nx(0) = 1")
    assert status == 0 and "meets the tolerance" in " ".join(output.out.split())
    status, output = check("dx = x^2 dt\nx(0) = 2")
    assert status == 1 and "WARNING   Do paths stay finite?" in output.out
    status, output = check("dx = -k x dt\nx(0) = 2")
    assert status == 2 and "Line 1, column 7" in output.err and "      ^" in output.err
    assert check("dx = dW\nx(0) = 0", "--tolerance", "-1")[0] == 2


def test_check_as_json(check):
    report = json.loads(check("dx = -x dt + dW\nx(0) = 1", "--json", "--tolerance", "0.05")[1].out)
    assert (report["passed"], report["tolerance"], report["steps"]) == (True, 0.05, 4)
    status, output = check("dx = -k x dt\nx(0) = 2", "--json")
    assert (status, json.loads(output.out)["column"]) == (2, 7)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["check", "missing.sde"], "Cannot read missing.sde"),
        (["solve", "heston", "--algorithm", "shark"], "solver, --algorithm conditional."),
        (["solve", "heston", "--order", "3"], "takes no --order; got 3"),
        (["solve", "stiff", "--algorithm", "heun", "--calibration", "mle"], "no --calibration"),
        (["solve", "stiff", "--max-steps", "5"], "Give --tolerance as well"),
        (["solve", "stiff", "--steps", "0"], "--steps must be at least 1; got 0"),
        (["solve", "stiff", "--output", "missing/x.csv"], "no folder missing"),
        (["--lessons", "missing"], "needs a folder"),
        (["--port", "0"], "from 1 to 65535"),
        (["reproduce", "--paths", "0"], "at least 2"),
    ],
)
def test_bad_arguments(arguments, message, capsys):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


@pytest.mark.xdist_group("fitzhugh-nagumo")
def test_reproduce_writes_tables_and_a_report_that_stands_alone(tmp_path, capsys):
    assert main(["reproduce", "--paths", "2048", "--output", str(tmp_path)]) == 0
    assert "8 of the 8 strong slopes agree" in capsys.readouterr().out
    names = {"errors.csv", "fits.csv", "means.csv", "calibration.csv", "report.html"}
    assert {path.name for path in tmp_path.iterdir()} == names
    assert len(pd.read_csv(tmp_path / "errors.csv")) == 7 * 7 * 3
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count("Plotly.newPlot(") >= 6
    assert not re.search(
        r"<(script|link|img)[^>]* (src|href)=", re.sub(r"(?s)<script>.*?</script>", "", report)
    )


def test_an_interrupted_reproduction_leaves_what_was_there(tmp_path, monkeypatch):
    class Interrupting(dict):
        def items(self):
            yield "fits.csv", "new"
            raise KeyboardInterrupt

    (tmp_path / "fits.csv").write_text("old")
    monkeypatch.setattr(run, "_results", lambda paths: (Interrupting(), ""))
    assert main(["reproduce", "--output", str(tmp_path)]) == 130
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fits.csv": "old"}


def test_fit(tmp_path, capsys):
    model, table = tmp_path / "mine.sde", tmp_path / "mine.csv"
    model.write_text("dx = k (1 - x) dt + s dW\nx(0) = 1\nk = 1\ns = 1")
    data = draw().rename(columns={"x": "level"}).assign(other=0)
    data.set_axis(pd.date_range("2000-01-01", periods=500)).to_csv(table, index_label="date")
    command = ["fit", str(model), str(table), "--json"]

    def run(*flags):
        status = main([*command, *flags])
        return status, json.loads(capsys.readouterr().out)

    assert "Add --columns with x=level" in run()[1]["error"]
    command += ["--columns", "x=level"]
    assert run()[0] == 2 and "--time-unit" in run()[1]["error"]
    status, fit = run("--time-unit", "day")
    assert status == 0 and fit["time_unit"] == "day"
    assert fit["estimates"]["s"]["estimate"] == pytest.approx(0.5 / 10**0.5, rel=0.05)
    status, fit = run("--time-unit", "day", "--free")
    assert status == 1 and fit["estimates"] == {}


def test_fit_reads_as_told_and_saves_corrects_and_forecasts(tmp_path, capsys):
    table, saved = tmp_path / "mine.csv", tmp_path / "fitted.sde"
    data = pd.concat({"a": draw(0, 60), "b": draw(1, 60)}) * 2
    rows = (f"{who},{t:.1f}s,{x}\n" for (who, t), x in data["x"].items())
    table.write_text("who,when,volts\nx,y,z\n" + "".join(rows) + "b,7.0s,BLQ\n")
    command = ["fit", "vasicek", str(table), "--json", "--header", "1", "--by", "who"]
    command += ["--time", "when", "--time-format", "%Ss", "--missing", "BLQ", "-999"]
    command += ["--observe", "volts=2 r", "--corrected", "--save", str(saved), "--forecast"]
    assert main([*command, "50"]) == 0
    fit = json.loads(capsys.readouterr().out)
    theta = fit["estimates"]["theta"]["estimate"]
    assert theta == pytest.approx(1, abs=0.2)
    assert pn.read_model(saved).params["theta"] == fit["corrected"]["theta"]["estimate"]
    means = [row["mean"] for row in fit["forecast"] if row["series"] == "b"]
    assert means == pytest.approx([theta, 2 * theta], rel=0.03)
    before = saved.read_text()
    assert main([*command, "50"]) == 2 and saved.read_text() == before
    assert "exists already" in json.loads(capsys.readouterr().out)["error"]
    saved.unlink()
    assert main([*command, "-1"]) == 2
    fit = json.loads(capsys.readouterr().out)
    assert "Nothing is known before" in fit["error"] and fit["estimates"]


def test_fit_takes_inputs_and_an_origin_and_writes_the_smoothed_state(tmp_path, capsys):
    model, table, future, state = (tmp_path / name for name in ("m.sde", "a.csv", "b.csv", "c.csv"))
    model.write_text(HEATER.reading.text)
    data = heated().set_axis(pd.date_range("2024-01-01", periods=300, freq="288min"))
    data.rename(columns={"u": "Power"}).to_csv(table, index_label="date")
    future.write_text("date,Power\n2024-03-02,10\n")
    command = ["fit", str(model), str(table), "--json", "--time-unit", "day", "--inputs", "u=Power"]
    command += ["--origin", "2023-12-31", "--interpolation", "hold", "--smoothed", str(state)]
    assert main([*command, "--forecast", "2024-03-20", "--future-inputs", str(future)]) == 0
    fit = json.loads(capsys.readouterr().out)
    assert fit["inputs"] == {"u": "Power"} and list(fit["estimates"]) == ["k", "mu", "s"]
    assert fit["forecast"][0]["mean"] == pytest.approx(10 * 2, rel=0.02)
    assert "t = 0 is at 2023-12-31" in fit["findings"][0]["summary"]
    written = pd.read_csv(state)
    assert list(written) == ["t", "coordinate", "mean", "std", "lower", "upper"]
    assert written["mean"].tolist() == pytest.approx(data["x"].tolist())


def test_one_table_of_future_inputs_serves_all_series(tmp_path, capsys):
    model, table, future = (tmp_path / name for name in ("m.sde", "a.csv", "b.csv"))
    model.write_text(HEATER.reading.text)
    pd.concat({"a": heated()[:150], "b": heated()[150:]}, names=["room", "t"]).to_csv(table)
    future.write_text("t,u\n60,10\n")
    command = ["fit", str(model), str(table), "--json", "--by", "room", "--forecast", "70"]
    main([*command, "--future-inputs", str(future)])
    means = [row["mean"] for row in json.loads(capsys.readouterr().out)["forecast"]]
    assert means == pytest.approx([10 * 2] * 2, rel=0.02)
    main(command)
    assert "pnsde: The input u is not known after 59.8 in series b" in capsys.readouterr().err


def solved(capsys, flags):
    status, output = main(["solve", "ornstein-uhlenbeck", *flags.split()]), capsys.readouterr()
    return status, pd.read_csv(io.StringIO(output.out)), output.err


@pytest.mark.xdist_group("ornstein-uhlenbeck")
def test_solve_writes_the_librarys_numbers(capsys, monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 20)
    flags = "--steps 8 --paths 3 --seed 4 --theta 2 --eta 3 --calibration mle"
    status, table, errors = solved(capsys, flags)
    solution = pn.solve(pn.load_model("ornstein-uhlenbeck"), pn.Solver(theta=2, eta=3), 8, 3, 4)
    expected = pn.calibrate(solution).to_frame()
    assert (status, errors) == (0, "")
    pd.testing.assert_frame_equal(table.drop(columns=["lower", "upper"]), expected)
    assert_allclose(table["upper"] - table["lower"], 2 * 1.959964 * table["std"], rtol=1e-6)


def test_solve_has_a_flag_for_every_setting(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    usage = capsys.readouterr().out
    assert all(f"--{name.replace('_', '-')} " in usage for name in vars(pn.Solver()))


@pytest.mark.xdist_group("ornstein-uhlenbeck")
def test_solve_with_a_classical_scheme_leaves_the_band_empty_and_warns_apart(tmp_path, capsys):
    (tmp_path / "fast.sde").write_text("dx = -k x dt + sigma dW; x(0) = 1; k = 12; sigma = 0")
    command = ["solve", str(tmp_path / "fast.sde"), "--algorithm", "euler-maruyama", "--steps", "4"]
    assert main(command) == 1
    output = capsys.readouterr()
    assert output.err.startswith("pnsde: ") and "stab" in output.err
    assert output.out.splitlines()[-1] == "0,1.0,x,16.0,,,,16.0"


@pytest.mark.xdist_group("ornstein-uhlenbeck")
def test_solve_leaves_a_whole_new_file_or_none(tmp_path, capsys, monkeypatch):
    def full_disk(solution):
        yield "path"
        raise OSError(28, "No space left on device")

    command = ["solve", "ornstein-uhlenbeck", "--output"]
    assert main([*command, str(tmp_path / "a.csv")]) == 0 and not capsys.readouterr().out
    assert main([*command, str(tmp_path / "a.csv"), "--steps", "4"]) == 2
    monkeypatch.setattr(solving, "solution_csv", full_disk)
    assert main([*command, str(tmp_path / "b.csv")]) == 2
    assert [len(pd.read_csv(each)) for each in tmp_path.iterdir()] == [129]


@pytest.mark.xdist_group("ornstein-uhlenbeck")
def test_ask_tells_an_answer_a_bound_and_a_mistake_apart(capsys):
    def ask(*words):
        return main(["ask", "ornstein-uhlenbeck", *words]), *capsys.readouterr()

    status, out, _ = ask("-x(0.5)", "--json", "--accuracy", "0.01", "--seed", "3")
    found = json.loads(out)
    assert (status, found["question"], found["seed"], found["accuracy"]) == (0, "-x(0.5)", 3, 0.01)
    assert found["lower"] < -math.exp(-1) < found["upper"]
    status, out, _ = ask("time(x < 0)")
    assert status == 1 and "at least" in out and "Lengthen the span" in " ".join(out.split())
    status, out, err = ask("--json", "-min(y)")
    assert (status, json.loads(out)["column"]) == (2, 6) and err.endswith("\n-min(y)\n     ^\n")
    assert ask("x", "--accuracy", "-1")[2].startswith("pnsde: --accuracy must")
    assert ask("x", "--max-steps", "1")[2].startswith("pnsde: --max-steps must")
