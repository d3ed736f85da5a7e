import random
import re

import pytest

import queuecraft
from queuecraft import FileError, Moments, formats
from queuecraft.formats.fifiqueues_text import loads

TEXT = """# Queue mapping
# 0 Front desk
# 1 Overflow
network_props
1 2 1 0 100000 20 50000 0 0 0.0
source_props
3.0 1.0 0 6
queue_props
6.0 1.0 1 3 6 1 1 1
5.0 2.5 0 0 6 1 1 1
counter_dest
-1
r
0.0 0.0 1.0
0.0 0.25 0.75
b
0.0 1.0 0.0
0.0 0.0 0.0
"""


def test_a_description_is_read_by_its_content(tmp_path):
    (tmp_path / "desk").write_text(TEXT.replace("\n", " \r\n"), encoding="utf-16", newline="")
    network, notes, imported = formats.read(tmp_path / "desk")
    assert imported
    assert "inferred" in notes[0]
    assert (network.node("Overflow").service, network.node("Overflow").capacity) == (
        Moments(0.2, scv=2.5),
        None,
    )
    result = queuecraft.solve(network, "fifiqueues")
    # M/M/1/3 at load 1/2 loses one job in 15.
    assert result.value("Overflow", "throughput") == pytest.approx(3 / 15 / 0.75)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("6 1 1 1", "6 2 1 1", r"(?s)line 9: .*field 6 of queue_props.*line 10: "),
        ("1 2 1 0", "1 3 1 0", "line 8: queue_props must have 3 lines"),
        ("3.0 1.0 0", "3.0 1.0 2", "line 7: the queue that it feeds"),
        ("0.25 0.75", "0.25", "line 15: 3 numbers"),
        ("0.25", "0.2x", 'line 15: "0.2x" is not a number'),
        ("counter_dest", "colours", 'line 11: "colours" is not expected'),
    ],
)
def test_faults_name_their_line(old, new, words):
    with pytest.raises(FileError, match=words):
        loads(TEXT.replace(old, new), "file")


def test_a_damaged_description_is_read_or_explained():
    chance, words, errors = random.Random(8), list(re.finditer(r"\S+", TEXT)), []
    for _ in range(500):
        word, new = (
            chance.choice(words),
            chance.choice(["", "0", "-1", "2", "0.5", "1e308", "nan", "r", "\n", "#"]),
        )
        try:
            queuecraft.validate(loads(TEXT[: word.start()] + new + TEXT[word.end() :], "file")[0])
        except FileError as error:
            errors.append(str(error))
    assert 0 < len(errors) < 500
    assert all(error.startswith("file: line ") for error in errors)
