import json

import pytest

import queuecraft as qc
from queuecraft import Exponential, Queue
from queuecraft.cli import main
from queuecraft.formats.qnet_writer import dumps
from tests import models

BLOCKED = models.line(
    Exponential(3), Queue("Cut", Exponential(1)), Queue("Weld", Exponential(1), capacity=2, when_full="block")
)


@pytest.fixture
def run(capsys, tmp_path):
    def run(command, model, *flags):
        if isinstance(model, qc.Network):
            qc.save(model, tmp_path / "model.qnet")
            model = tmp_path / "model.qnet"
        status = main([command, str(model), *map(str, flags)])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in flags and status == 0 else out, err

    return run


def test_solve_prints_the_contracted_json(run):
    _, document, _ = run("solve", models.single(Exponential(2), Exponential(1)), "--json")
    assert document["method"] != "auto"
    assert (document["exact"], document["warnings"]) == (True, [])
    assert document["rows"][0] == {
        "node": "Desk",
        "class": None,
        "measure": "mean_jobs",
        "value": pytest.approx(1),
    }


def test_an_example_is_taken_by_name_and_printed_as_a_table(run):
    status, out, _ = run("solve", "feedback", "--method", "fifiqueues")
    assert status == 0
    assert "fifiqueues, approximate" in out
    assert "6.473" in out


def test_the_list_of_examples_keeps_names_and_titles_apart(capsys):
    assert main(["examples"]) == 0
    listed = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()]
    assert listed == [[name, qc.example(name).name] for name in qc.examples()]


def test_simulate_spends_its_budget_and_repeats_itself(run):
    first, second = (
        run("simulate", "overflow", "--json", "--seed", 5, "--events", "1e6", "--workers", n)[1]
        for n in (1, 2)
    )
    assert (first["events"], first["seed"]) == (1_000_000, 5)
    assert first["rows"] == second["rows"]
    assert first["rows"][0]["half_width"] > 0


def test_compare_takes_several_methods_and_writes_a_file(run, tmp_path):
    flags = (
        "--method",
        "marie,nbc",
        "--method",
        "qna",
        "--events",
        100_000,
        "--json",
        "--output",
        tmp_path / "out.json",
    )
    _, document, _ = run("compare", "closed-cycle", *flags)
    assert {row["method"] for row in document["rows"]} == {"marie", "nbc"}
    assert "open network" in document["refusals"]["qna"]
    assert json.loads((tmp_path / "out.json").read_text()) == document


def test_a_model_that_no_method_solves_is_still_simulated(run):
    queues = [qc.Queue(name, qc.Exponential(0.1), capacity=30, when_full="block") for name in "AB"]
    could_deadlock = models.line(
        qc.Exponential(3), BLOCKED.node("Cut"), *queues, extra=[qc.Route("B", "A", 0.1)]
    )
    _, document, _ = run("compare", could_deadlock, "--events", 100_000, "--json")
    assert document["method"] is None
    assert "needs simulation" in document["warnings"][0]
    assert document["rows"][0]["analysis"] is None
    assert document["rows"][0]["simulation"] > 0


@pytest.mark.parametrize(
    ("command", "name", "content"),
    [
        ("solve", "m.json", dumps(BLOCKED)),
        ("chain", "m.csv", "-1,1\n2,-2\n"),
        ("fit", "m.csv", "1.5\n2.5\n" * 20),
    ],
    ids=["solve", "chain", "fit"],
)
def test_the_output_never_replaces_the_input(run, tmp_path, command, name, content):
    (tmp_path / name).write_text(content)
    status, _, err = run(command, tmp_path / name, "--output", tmp_path / name)
    assert (status, (tmp_path / name).read_text()) == (2, content)
    assert "another name" in err


def test_convert_writes_an_example_as_a_file(run, tmp_path):
    assert run("convert", "overflow", tmp_path / "mine.qnet")[0] == 0
    assert qc.load(tmp_path / "mine.qnet") == qc.example("overflow")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("solve", "feedbak"), 2, 'Did you mean "feedback"'),
        (("solve", "missing.qnet"), 2, "missing.qnet: cannot be read"),
        (("solve", "feedback", "--method", "mva"), 2, "mva does not apply"),
        (("compare", "feedback", "--method", "mva"), 2, "mva does not apply"),
        (("solve", "feedback", "--output", "out.doc"), 2, ".xlsx"),
        (("solve", "feedback", "--output", "nowhere/out.csv"), 2, "does not exist"),
        (("simulate", "feedback", "--precision", "5"), 2, "precision must be"),
        (("simulate", "feedback", "--precision", "0.1", "--events", "5000"), 2, "not allowed with"),
        (
            ("solve", models.single(Exponential(1), Exponential(1.5))),
            3,
            "Desk is overloaded: its load is 1.5",
        ),
        (("simulate", models.single(Exponential(1), Exponential(1.5))), 3, "Desk is overloaded"),
    ],
)
def test_a_refusal_has_its_status_and_says_why(run, arguments, status, words):
    got, out, err = run(*arguments)
    assert (got, out) == (status, "")
    assert words in err
