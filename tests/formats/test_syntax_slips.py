"""The slips of a file that is edited by hand are named, with their place."""

import pytest

import queuecraft as qc
from queuecraft.formats.qnet_reader import loads

START = '{"format": "queuecraft", "version": 1'


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (",\n}", "line 1, column 38 .* a comma before the closing }"),
        (', "percentiles": [50, 95 , ]}', "column 63 .* a comma before the closing ]"),
        ('\n"name": "A"}', "line 1, column 38 .* a comma is missing"),
        (', // the title\n"name": "A"}', "no comments"),
        (", 'name': 'A'}", "straight double quotes"),
        (', "name": “A”}', "straight double quotes"),
        (', name: "A"}', "need double quotes"),
        (', "name": Shop}', "need double quotes"),
        (', "response_goal": None}', "small letters"),
        (', "response_goal": 0,5}', "decimal point"),
        (', "response_goal": .5}', "starts with a digit"),
        (', "response_goal": 20 s}', "without a unit"),
        (', "response_goal_share": 80%}', "percent sign"),
        (',\u00a0"name": "A"}', "special space"),
        (', "name": "C:\\Models"}', "backslash"),
        (', "name": "A}\n', "closing quote"),
        (', "percentiles": [50}', "does not match"),
        (', "percentiles": [50,\n', "cut short"),
        ("}\n```", "frame the model"),
        (', "simulation": {"seed": 9007199254740993e2}}', "all its digits"),
        ("}}", "something follows"),
    ],
)
def test_a_slip_is_named(rest, words):
    with pytest.raises(qc.FileError, match=words):
        loads(START + rest)


@pytest.mark.parametrize(
    ("version", "words"),
    [
        (', "version": "1"', "in quotes"),
        ("", "does not give"),
        (', "version": 2', "Update"),
        (', "version": 0', "Write"),
    ],
)
def test_a_wrong_version_is_explained(version, words):
    with pytest.raises(qc.FileError, match=words):
        loads(f'{{"format": "queuecraft"{version}}}')
