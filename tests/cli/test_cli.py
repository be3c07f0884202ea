import csv
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsp import Solution, Status, io
from jaxsp._base.progress_bar import Bar
from jaxsp.cli import _kuhn_poker as kuhn_poker
from jaxsp.cli import _main, main
from jaxsp.cli._running import conclude
from jaxsp.io._table_labels import LABELS
from tests import trees
from tests.io.samples import PLAN
from tests.references import game_gap


@pytest.fixture
def game(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "game.csv").write_text("2,0\n0,1\n")
    return "game.csv"


def test_every_public_game(data, capsys):
    listed = list(csv.DictReader((data / "games" / "values.csv").read_text().splitlines()))
    assert {row["file"] for row in listed} == {p.name for p in (data / "games").glob("*.n[pf][zg]")}
    for row in listed:
        path = data / "games" / row["file"]
        assert main(["solve", str(path), "--gap-tol", "1e-8", "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        assert result["status"] == "converged"
        assert result["value"] == pytest.approx(float(row["value"]), abs=1e-8)
        exact = game_gap(io.read(path).coupling.A.matrix, result["x"], result["y"])
        assert exact <= result["gap"] <= 1e-8


def test_text_result_file_and_figure(game, tmp_path, capsys):
    name = tmp_path.joinpath(game).rename("$\\bad{$.csv").name
    assert main(["solve", name, "--tol", "1e-12", "--out", "r.npz", "--plot", "f.png"]) == 0
    printed = capsys.readouterr().out
    for line in (
        "status  converged",
        "value   0.6666666667",
        "row 2  0.666667",
        "column 1  0.333333",
    ):
        assert line in printed
    assert np.load("r.npz")["format_version"] == 1
    assert_allclose(io.load_solution("r.npz").x, [1 / 3, 2 / 3])
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_not_converged_exits_1_and_still_writes(game, capsys):
    options = ["--max-steps", "1", "--method", "restarted-apd", "--json", "--out", "r.npz"]
    assert main(["solve", game, *options]) == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["status"] == "max_steps"
    assert "--max-steps" in printed.err
    assert io.load_solution("r.npz").steps == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv: No such file"),
        (["."], "Is a directory"),
        (["game.csv", "--out", "game.csv"], "would overwrite the input"),
        (["game.csv", "--out", "a.png", "--plot", "a.png"], "would overwrite"),
        (["game.csv", "--out", "nowhere/r.npz"], "folder does not exist"),
        (["game.csv", "--plot", "figure.doc"], "extension"),
    ],
)
def test_bad_input_exits_2_with_one_line(arguments, message, game, capsys):
    assert main(["solve", *arguments]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert message in printed.err


@pytest.mark.parametrize(
    "option", ["--tol=nan", "--gap-tol=-1", "--method=simplex", "--max-steps=.5"]
)
def test_bad_options_exit_2(option, game, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["solve", game, option])
    assert stop.value.code == 2
    assert option.split("=")[0] + ": expected" in capsys.readouterr().err


def test_a_missing_extra_is_named(game, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["solve", game, "--plot", "f.png"]) == 2
    assert "[plot]" in capsys.readouterr().err


@pytest.mark.slow
def test_the_module_works_in_float64_and_the_library_leaves_jax_alone(game):
    command = [sys.executable, "-m", "jaxsp", "solve", game, "--json", "--gap-tol", "1e-13"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert result["value"] == pytest.approx(2 / 3, abs=1e-13)
    script = "import jaxsp; print(jaxsp.solve(jaxsp.io.read('game.csv')).x.dtype)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert (printed.stdout, printed.stderr) == (b"float32\n", b"")


def test_kuhn_poker_has_its_known_value():
    game = kuhn_poker.payoffs(), kuhn_poker.SECOND, kuhn_poker.FIRST
    assert trees.value(*game) == pytest.approx(-1 / 18)


def test_demo(capsys):
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert "value  -0.05555555" in printed
    assert "queen 0%" in printed
    assert "256 converged" in printed


def test_a_program_keeps_its_sense_and_names(tmp_path, capsys):
    path, result = tmp_path / "plan.mps", tmp_path / "result.npz"
    path.write_text(PLAN)
    assert main(["solve", str(path)]) == 2
    assert "--relax" in capsys.readouterr().err
    options = ["solve", str(path), "--relax", "--tol", "1e-12"]
    assert main([*options, "--out", str(result), "--plot", str(tmp_path / "plan.png")]) == 0
    printed = capsys.readouterr().out
    assert "objective  20.5 (max)" in printed
    assert "chairs  2.5" in printed
    assert np.load(result)["variable_names"].tolist() == ["chairs", "desks"]
    assert io.load_solution(result).value == pytest.approx(20.5)
    assert main([*options, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert dict(zip(found["variable_names"], found["x"], strict=True)) == pytest.approx(
        {"chairs": 2.5, "desks": 1.5}
    )
    assert found["row_names"] == ["wood", "mix"]


def test_an_infeasible_program_shows_its_ray(tmp_path, capsys):
    path = tmp_path / "plan.mps"
    path.write_text(PLAN.replace("wood 4", "wood -4"))
    assert main(["solve", str(path), "--relax"]) == 1
    printed = capsys.readouterr().out
    assert "status     infeasible\nobjective  -inf (max)" in printed
    assert "a ray that proves it\n  wood" in printed


def test_labels_are_shown_as_text_and_kept(tmp_path, capsys):
    path, result = tmp_path / "labelled.csv", str(tmp_path / "r.npz")
    path.write_bytes(";Café;R\n\x1b[2JUp;2;0\nDown;0;1,0\n".encode("cp1252"))
    assert main(["solve", str(path), "--out", result]) == 0
    printed = capsys.readouterr()
    assert "Café  0.333333" in printed.out and r"\x1b[2JUp  0.333333" in printed.out
    assert printed.err.startswith("jaxsp: note:") and printed.err.count("\n") == 1
    assert np.load(result)["variable_names"].tolist() == ["Café", "R"]


def test_a_stopped_solve_is_written_and_a_warm_start_continues_it(game, capsys, rng):
    def steps(*options, code):
        assert main(["solve", "big.npy", "--json", *options]) == code
        return json.loads(capsys.readouterr().out)["steps"]

    np.save("big.npy", rng.normal(size=(30, 30)))
    steps("--time-limit", "0", "--out", "r.npz", code=1)
    assert io.load_solution("r.npz").status.name == "INTERRUPTED"
    assert steps("--warm-start", "r.npz", "--out", "r.npz", code=0) > 0
    assert steps("--warm-start", "r.npz", code=0) == 0
    assert main(["solve", game, "--warm-start", "r.npz"]) == 2
    assert "from another problem" in capsys.readouterr().err


def test_ctrl_c_still_writes_the_best_point(game, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(Bar, "update", lambda *_: signal.default_int_handler(signal.SIGINT, None))
    assert main(["solve", game, "--time-limit", "100", "--out", "r.npz"]) == 1
    assert io.load_solution("r.npz").status.name == "INTERRUPTED"


def test_the_choices_of_labels_are_the_readers():
    assert _main._LABELS == LABELS


@pytest.mark.parametrize(
    ("gap_tol", "reached"),
    [
        (None, "residual 2.00e-03 against --tol 1e-06"),
        (1e-9, "gap 5.00e-01 against --gap-tol 1e-09"),
    ],
)
def test_a_stall_is_reported_by_its_figures(gap_tol, reached, capsys):
    stalled = Solution(0, 0, 0, 0.5, 2e-3, 10, np.int32(Status.STALLED))
    assert not conclude(stalled, 1e-6, gap_tol)
    printed = capsys.readouterr().err
    assert reached in printed
    assert "rounding" not in printed.lower()
