"""What later releases must keep: the saved file with every feature, and the published schema."""

import json
import random
import runpy
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_args

import pytest
from jsonschema import Draft202012Validator

import queuecraft as qc
from queuecraft.formats.qnet_reader import loads
from queuecraft.formats.qnet_writer import dumps
from queuecraft.network.distributions import DISTRIBUTIONS
from queuecraft.network.model import NODE_KINDS, Discipline, Routing, Stream, WhenFull
from tests.network.damage import EVERY_FEATURE_FILE, damaged_document

DOCS = Path(__file__).parents[2] / "docs"
SCHEMA = json.loads((DOCS / "model.schema.json").read_text(encoding="utf-8"))
SAVED = EVERY_FEATURE_FILE.read_text(encoding="utf-8")

EVERY_FEATURE = qc.Network(
    [
        qc.Source(
            "Eingänge",
            qc.MarkovArrivals([[-3, 1], [0.5, -1]], [[2, 0], [0, 0.5]]),
            job_class="Orders",
            routing="round_robin",
            class_routing={"Orders": "shortest_queue"},
            position=(0, 0),
        ),
        qc.Queue(
            "受付",
            qc.Exponential(rate=13),
            class_service={"Orders": qc.Erlang(0.3, phases=3)},
            servers=2,
            capacity=9,
            discipline="lcfs",
            by_priority=False,
            patience=qc.Deterministic(4),
            routing="round_robin",
            class_routing={"Orders": "probability"},
            position=(120, -60),
        ),
        qc.Queue("Desk", qc.Moments(0.2, scv=4), discipline="random", multiplication=1.5, position=(120, 60)),
        qc.Delay(
            "Post",
            qc.Lognormal(2, scv=0.5),
            class_service={"Returns": qc.Gamma(3, scv=2)},
            multiplication=0.5,
            routing="round_robin",
            class_routing={"Returns": "probability"},
            position=(240, 0),
        ),
        qc.Fork("Split", tasks=2, position=(360, 0)),
        qc.Queue("Pick", qc.Weibull(0.1, scv=0.7), discipline="ps", speed=[1, 1.5], position=(480, -60)),
        qc.Queue("Bill", qc.Pareto(0.1, scv=3), discipline="lcfs_pr", position=(480, 60)),
        qc.Join("Pack", routing="round_robin", class_routing={"Returns": "probability"}, position=(600, 0)),
        qc.Sink("Done", position=(720, 0)),
        qc.Queue("Load", qc.Normal(1.5, scv=0.1), capacity=2, when_full="block", position=(0, 200)),
        qc.Queue("Weigh", qc.Uniform(0.5, 1.25), capacity=2, when_full="repeat", position=(120, 200)),
        qc.Delay("Drive", qc.PhaseType([0.25, 0.75], [[-2, 1], [0, -3]]), position=(240.5, 200)),
    ],
    [
        qc.Route("Eingänge", "受付", 0.5, automatic=True),
        qc.Route("Eingänge", "Desk", 0.5, automatic=True),
        qc.Route("受付", "Post"),
        qc.Route("受付", "Desk", stream="lost"),
        qc.Route("受付", "Done", 0.75, stream="abandoned", bends=[(120, -140), (720, -140)]),
        qc.Route("Desk", "Post", job_class="Orders", becomes="Returns"),
        qc.Route("Post", "Split"),
        qc.Route("Split", "Pick"),
        qc.Route("Split", "Bill"),
        qc.Route("Pick", "Pack"),
        qc.Route("Bill", "Pack"),
        qc.Route("Pack", "Done"),
        qc.Route("Load", "Weigh"),
        qc.Route("Weigh", "Drive"),
        qc.Route("Drive", "Load"),
    ],
    [qc.JobClass("Orders", priority=2), qc.JobClass("Returns"), qc.JobClass("Vans", 3, "Drive")],
    name="Every feature",
    time_unit="min",
    notes=[qc.Note('Two lines,\nwith "quotes" and <b>50%', (10, -200))],
    simulation=qc.SimulationSettings(seed=2**64 - 1, precision=0.05, events=20_000, max_events=1_000_000),
    sweeps=[
        qc.Sweep(
            [qc.Axis("Desk.service.mean", 0.1, 0.3, 3), qc.Axis("受付.servers", values=[2, 4])],
            name="Staffing",
            method="qna",
            simulate=True,
            measures=[qc.Plotted("mean_jobs", "Desk", "Orders")],
        )
    ],
)


def everything_in(value):
    yield value
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, tuple):
        for item in value:
            yield from everything_in(item)


def test_the_saved_file_opens_whole():
    assert qc.load(EVERY_FEATURE_FILE) == EVERY_FEATURE


def test_saving_it_again_loses_nothing(tmp_path):
    qc.save(qc.load(EVERY_FEATURE_FILE), tmp_path / "again.qnet")
    assert json.loads((tmp_path / "again.qnet").read_bytes()) == json.loads(SAVED)


def test_the_saved_goals_open_whole_and_are_saved_as_they_were():
    path = EVERY_FEATURE_FILE.with_name("goals-v1.qnet")
    network = qc.load(path)
    assert (network.response_goal, network.response_goal_share, network.percentiles) == (600, 0.9, (50, 99.9))
    assert [network.response_goal_for(name) for name in ("Sales", "Support")] == [300, 600]
    assert (network.node("Agents").wait_goal, network.node("Agents").wait_goal_share) == (20, 0.8)
    assert dumps(network) == path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["stations-v1.qnet", "regions-v1.qnet"])
def test_a_saved_file_is_saved_again_as_it_was(name):
    path = EVERY_FEATURE_FILE.with_name(name)
    assert dumps(qc.load(path)) == path.read_text(encoding="utf-8")


def test_the_saved_stations_and_regions_open_whole():
    plant, site = (qc.load(EVERY_FEATURE_FILE.with_name(f"{n}-v1.qnet")) for n in ("stations", "regions"))
    assert plant.node("Press").failures == qc.Failures(qc.Exponential(200), qc.Erlang(8, phases=2), "always")
    assert (plant.node("Oven").batch, plant.node("Orders").group_sizes) == (qc.Batch(2, 6), (0.6, 0.3, 0.1))
    assert site.regions[0] == qc.Region(
        "Pool", ["A", "B"], 6, class_capacity={"Reports": 2}, class_when_full={"Reports": "drop"}
    )
    assert (site.node("Merge").quorum, site.node("Pages").sampled) == (2, 3)


def test_it_still_runs():
    assert qc.simulate(qc.load(EVERY_FEATURE_FILE)).value("Done", "arrival_rate") > 0


def test_the_saved_files_use_every_kind_field_and_choice():
    """When this fails, save a new file beside the old one, which must go on opening as it is."""
    found = [
        each for path in EVERY_FEATURE_FILE.parent.glob("*.qnet") for each in everything_in(qc.load(path))
    ]
    parts = [part for part in found if is_dataclass(part)]
    assert {*NODE_KINDS.values(), *DISTRIBUTIONS.values()} <= set(map(type, parts))
    entries = [(part, field) for part in parts for field in fields(part)]
    used = {(type(part), f.name) for part, f in entries if getattr(part, f.name) != f.default}
    assert used == {(type(part), field.name) for part, field in entries}
    choices = {choice for kind in (Discipline, Routing, Stream, WhenFull) for choice in get_args(kind)}
    assert choices <= {text for text in found if isinstance(text, str)}


def test_the_schema_is_up_to_date():
    Draft202012Validator.check_schema(SCHEMA)
    generated = runpy.run_path(str(DOCS / "schema.py"))["schema_text"]()
    assert json.loads(generated) == SCHEMA, "run python docs/schema.py"


def test_the_schema_accepts_the_examples_and_the_manuals_file():
    manual = (DOCS / "model-file.md").read_text(encoding="utf-8").split("```json")[1].split("```")[0]
    assert qc.validate(loads(manual)) == []
    for text in [SAVED, manual, *(dumps(qc.example(name)) for name in qc.examples())]:
        Draft202012Validator(SCHEMA).validate(json.loads(text))


def test_the_manual_names_every_field_and_kind():
    manual = (DOCS / "model-file.md").read_text(encoding="utf-8")
    names = {name for part in [SCHEMA, *SCHEMA["$defs"].values()] for name in part.get("properties", ())}
    assert [name for name in [*names, *NODE_KINDS, *DISTRIBUTIONS] if f"`{name}`" not in manual] == []


def test_the_schema_and_the_reader_agree_on_damaged_files(monkeypatch):
    # No schema can tell whether a name refers to something.
    monkeypatch.setattr("queuecraft.formats.qnet_reader.reference_problems", lambda network: [])
    chance, validator, verdicts = random.Random(1), Draft202012Validator(SCHEMA), set()
    for _ in range(100):
        document = damaged_document(json.loads(SAVED), chance)
        try:
            opens = bool(loads(json.dumps(document)))
        except qc.FileError:
            opens = False
        assert validator.is_valid(document) == opens, document
        verdicts.add(opens)
    assert verdicts == {True, False}
