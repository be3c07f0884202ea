"""Gambit's extensive-form files."""

import csv
import gzip
import json

import numpy as np
import pytest

import jaxsp
from jaxsp import io
from jaxsp.cli import main
from jaxsp.io import _efg

# Both have paid 1. With the high card Ann always raises; with the low one she bluffs a third of the
# time, and Bob calls two thirds of the time. The second time, sets and outcomes are only numbers.
BLUFF = r"""EFG 2 R "A \"simple\" poker" { "Ann" "Bob" }
"A comment, with { a brace
and two lines"
c "" 1 "deal" { "high" 1/2 "low" .5 } 7 "ante" { -1, 1 }
p "" 1 10 "high card" { "raise" "fold" } 0
p "" 2 10 "raised" { "call" "fold" } 0
t "" 1 "wins" { 3 -3 }
t "" 2 "takes the pot" { 4/2, -2e0 }
t "" 0
p "" 1 3 "" { "raise" "" } 0
p "" 2 10 0
t "" 3 "loses" { -1 1 }
t "" 2
t "" 0
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "game.efg").write_text(text)
        return io.read(tmp_path / "game.efg")

    return read


def test_a_file_becomes_its_sequence_form(read):
    game = read(BLUFF)
    expected = [[0, 0, 0], [0, 1, 0.5], [-0.5, 0, 0], [0, -1, 0.5], [-0.5, 0, 0]]
    np.testing.assert_array_equal(game.coupling.A.to_array(), expected)
    assert (game.tree_y.parents.tolist(), game.tree_x.actions.tolist()) == ([0, 0], [2])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", " "),
        (" {", "{"),
        ("2 R", "2 D"),
        ('p "" 2 10 0', 'p "" 2 10 "raised" { "call", "fold" } 0'),
        ('t "" 2\n', 't "" 2 "takes the pot" { 2.0 -2 }\n'),
        ('1/2 "low" .5', '0.4999 "low" 0.4999'),
        ('"A comment, with { a brace\nand two lines"', ""),
    ],
)
def test_other_spellings_are_the_same_game(old, new, read):
    assert old in BLUFF
    A = read(BLUFF.replace(old, new)).coupling.A
    np.testing.assert_array_equal(A.to_array(), read(BLUFF).coupling.A.to_array())


def test_a_packed_file_is_read(tmp_path):
    (tmp_path / "game.efg.gz").write_bytes(gzip.compress(BLUFF.encode()))
    assert io.read(tmp_path / "game.efg.gz").tree_y.size == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Bob"', '"Bob" "Cy"', "line 1: the game has 3 players"),
        ("{ -1 1 }", "{ -1 2 }", "line 12: .* not constant-sum: .* to 1 here, but to 0 on line 7"),
        ('2 10 0\nt "" 3', '1 10 0\nt "" 3', "line 11: .* perfect recall: player 1 .* on line 5"),
        ('2 10 "raised" { "call" "fold" }', "1 10", "line 6: the game lacks perfect recall"),
        ("2 10 0", "2 11 0", "line 11: information set 11 of player 2 is new, but has no actions"),
        ("2 10 0", '2 10 "" { "call" } 0', "line 11: .* is not as it was on line 6"),
        ("2 10 0", '2 10 "other" { "call" "fold" } 0', "line 11: .* is not as it was on line 6"),
        ("2 10 0", "3 10 0", "line 11: expected a player, 1 or 2, found '3'"),
        ("2 10 0", "2 0 0", "line 11: expected an information set's number"),
        ('t "" 2\n', 't "" 9\n', "line 13: outcome 9 is new, but has no payoffs"),
        ('t "" 2\n', 't "" 2 "" { 1 -1 }\n', "line 13: outcome 2 is not as it was on line 8"),
        ('t "" 2\n', 't "" 0 "" { 1 -1 }\n', "line 13: outcome 0 means none"),
        ('t "" 2\n', "", "the file ends where it needs a node"),
        ('t "" 2\n', 't "" 2\nt "" 2\n', "line 15: expected the end of the file"),
        ("{ 3 -3 }", "{ 3 -3 0 }", "line 7: an outcome needs 2 payoffs"),
        ("{ 3 -3 }", "{ 3 -3", "line 7: a list that begins with '{' is not closed"),
        ("{ 3 -3 }", "{ 1e308 -1e308 }", "line 7: .* add up to infinity"),
        ("1/2", "1/3", r"line 4: the probabilities add up to 0\.8333"),
        ("1/2", "1/0", "line 4: '1/0' is not a finite number"),
        ('1/2 "low" .5', '-1 "low" 2', "line 4: a probability must be from 0 to 1"),
        (" .5 }", " }", "line 4: each action of chance needs a probability"),
        ('{ "raise" "" }', "{ }", "line 10: an information set needs at least one action"),
        ('{ "raise" "" }', "{ raise fold }", "line 10: expected a name in quotes"),
        ("EFG 2", "NFG 1", "line 1: expected the header 'EFG 2 R'"),
    ],
)
def test_a_fault_is_refused_with_its_line(old, new, message, read):
    assert old in BLUFF
    with pytest.raises(ValueError, match=rf"game\.efg: {message}"):
        read(BLUFF.replace(old, new))


def test_every_cut_is_refused(read):
    for length in range(1, len(BLUFF) - 1):
        with pytest.raises(ValueError, match=r"line \d|the file ends"):
            read(BLUFF[:length])


def centipede(moves):
    nodes = (f'p "" {1 + n % 2} {n + 1} "" {{ "" "" }} 0\nt "" 0\n' for n in range(moves))
    return f'EFG 2 R "" {{ "" "" }}\n{"".join(nodes)}t "" 0'


def test_depth_and_size_have_limits_and_no_recursion(read, monkeypatch):
    assert read(centipede(100_000)).tree_x.depth == 50_000
    with pytest.raises(ValueError, match="line 200003: the tree is over 100,000 moves deep"):
        read(centipede(100_001))
    monkeypatch.setattr(_efg, "_MOST_NODES", 10)
    with pytest.raises(ValueError, match="line 11: the tree has over 10 nodes"):
        read(centipede(5))


def test_the_command_prints_strategies_by_name(tmp_path, capsys):
    path, result = tmp_path / "bluff.efg", tmp_path / "result.npz"
    path.write_text(BLUFF.replace("raised", "raised\x1b[2J"))
    assert main(["solve", str(path), "--gap-tol", "1e-12", "--out", str(result)]) == 0
    printed = capsys.readouterr().out
    assert "value   0.3333333333" in printed
    assert printed.endswith(
        "\ny, Ann, who maximises\n"
        "  high card\n    raise  1\n    fold   0\n"
        "  set 3\n    raise     0.333333\n    action 2  0.666667\n"
        "\nx, Bob, who minimises\n"
        "  raised\\x1b[2J\n    call  0.666667\n    fold  0.333333\n"
    )
    assert main(["solve", str(path), "--json", "--warm-start", str(result)]) == 0
    found = json.loads(capsys.readouterr().out)
    by_name = dict(zip(found["row_names"], found["behaviour_y"], strict=True))
    assert (found["steps"], by_name["set 3: raise"]) == (0, pytest.approx(1 / 3))


@pytest.mark.slow
def test_a_long_listing_leaves_out_what_is_not_played(tmp_path, capsys):
    text = centipede(60).replace('t "" 0', 't "" 1 "" { 1 -1 }', 1)
    (tmp_path / "long.efg").write_text(text)
    assert main(["solve", str(tmp_path / "long.efg"), "--gap-tol", "1e-12"]) == 0
    title = "y, player 1, who maximises (reaches 1 of 30 information sets)"
    assert f"{title}\n  set 1\n    action 1  1\n\n" in capsys.readouterr().out


def test_the_public_games_have_their_values(data):
    with (data / "trees/values.csv").open() as file:
        for row in csv.DictReader(file):
            sol = jaxsp.solve(io.read(data / "trees" / row["file"]), gap_tol=1e-9)
            assert sol.value == pytest.approx(float(row["value"]), abs=2e-9)
    with pytest.raises(ValueError, match="line 11: the game lacks perfect recall"):
        io.read(data / "trees/myerson.efg")
