import json
import math

import pytest

from queuecraft.cli import main

REPAIR = "State;Up;Down\nUp;-0,5;0,5\nDown;2;-2\n"
RUIN = "1,0,0\n0.25,0.5,0.25\n0,0,1\n"


@pytest.fixture
def chain(tmp_path, capsys):
    def run(text, *flags):
        (path := tmp_path / "chain.csv").write_text(text, encoding="utf-8")
        return main(["chain", str(path), *flags]), *capsys.readouterr()

    return run


def column(printed, key):
    return [row[key] for row in json.loads(printed)["rows"]]


def test_gives_the_stationary_probabilities_and_writes_them(chain, tmp_path):
    status, printed, _ = chain(REPAIR, "--output", str(tmp_path / "out.csv"))
    assert status == 0
    assert "continuous time" in printed
    assert (tmp_path / "out.csv").read_text().split() == ["state,probability", "Up,0.8", "Down,0.2"]


def test_follows_the_chain_for_a_time(chain):
    _, printed, _ = chain(REPAIR, "--time", "2/5", "--start", "Up", "--json")
    down = 0.2 * (1 - math.exp(-1))
    assert column(printed, "probability") == pytest.approx([1 - down, down])
    assert column(printed, "sojourn_time")[1] == pytest.approx(0.2 * 0.4 - down / 2.5)


def test_absorption(chain):
    _, printed, _ = chain(RUIN, "--absorption", "--initial", "1/2", "50%", "0", "--json")
    assert json.loads(printed)["mean_time"] == pytest.approx(1)
    assert column(printed, "probability") == pytest.approx([0.75, 0, 0.25])


def test_passage_times(chain):
    assert column(chain(REPAIR, "--json", "--passage")[1], "mean_time") == [0, 2, 0.5, 0]
    assert column(chain(RUIN, "--json", "--passage", "1", "3")[1], "mean_time") == [0, 2, 0]
    assert column(chain(RUIN, "--json", "--passage", "1")[1], "mean_time") == [0, None, None]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (RUIN, [], "{1} and {3}"),
        ("0.5,0.4\n0,1", [], "Row 1 sums to 0.9"),
        (REPAIR, ["--time", "1"], "--start"),
        (REPAIR, ["--time", "soon", "--start", "Up"], "not a number"),
        (REPAIR, ["--time", "1", "--start", "Dwon"], "Down"),
    ],
)
def test_a_question_without_an_answer_exits_with_2(chain, text, flags, message):
    status, printed, complaint = chain(text, *flags)
    assert (status, printed) == (2, "")
    assert message in complaint
