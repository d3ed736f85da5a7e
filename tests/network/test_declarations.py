"""A field that is only declared is saved, checked, swept, and declined by all that do not know it."""

from collections import Counter
from dataclasses import replace

import pytest

import queuecraft as qc
from queuecraft.bounds import of_network
from queuecraft.formats import write
from queuecraft.formats.qnet_reader import loads
from queuecraft.formats.qnet_writer import dumps
from queuecraft.network.declarations import fields_of
from queuecraft.network.distributions import DISTRIBUTIONS
from queuecraft.network.edits.nodes import remove, rename_node
from queuecraft.network.features import beyond
from queuecraft.network.model import NODE_KINDS
from queuecraft.network.validation import prepare
from tests.models import cycle, line
from tests.network.trial_fields import Naps, TrialClass, TrialLaw, TrialNetwork, TrialQueue, TrialRoute, Zone

ONE, HALF = qc.Exponential(1), qc.Exponential(0.5)
PLAIN = line(ONE, qc.Queue("Desk", HALF))


def desk(**fields):
    return line(ONE, TrialQueue("Desk", HALF, **fields))


def zoned(*zones):
    return TrialNetwork(PLAIN.nodes, PLAIN.routes, zones=zones)


UNKNOWN = {
    "warm_up": desk(warm_up=0.1),
    "crews": desk(crews=[1, 2]),
    "tidying": desk(tidying=HALF),
    "naps": cycle(3, TrialQueue("A", HALF, naps=Naps()), qc.Queue("B", ONE)),
    "toll": replace(PLAIN, routes=[TrialRoute("In", "Desk", toll=1), qc.Route("Desk", "Out")]),
    "rating": replace(PLAIN, classes=[TrialClass("jobs", rating=2)]),
    "zones": zoned(Zone("Pool", ("Desk",))),
    "trial": line(ONE, qc.Queue("Desk", TrialLaw(0.5))),
}


@pytest.mark.parametrize("feature", UNKNOWN)
def test_every_method_bound_and_exporter_declines_a_field_that_it_does_not_know(feature, tmp_path):
    network = UNKNOWN[feature]
    assert qc.validate(network) == []
    assert [m.name for m in qc.methods(network) if f"uses {feature}" not in (m.why_not or "")] == []
    for analysis in (qc.solve, of_network):
        with pytest.raises(qc.NotApplicableError, match=f"uses {feature}"):
            analysis(network)
    for extension in ("jsimg", "jmva"):
        with pytest.raises(qc.FileError, match=f"- {feature} "):
            qc.save(network, tmp_path / f"model.{extension}")


def test_a_station_that_takes_no_time_is_not_folded_away_with_its_unknown_field():
    network = line(ONE, TrialQueue("Gate", qc.Deterministic(0), warm_up=0.1), qc.Queue("Desk", HALF))
    with pytest.raises(qc.NotApplicableError, match="Gate uses warm_up"):
        qc.solve(network)


def test_a_new_option_of_a_known_record_is_a_feature_too():
    topology, _ = prepare(desk(naps=Naps(clock="always", most=2)))
    assert [use.feature for use in beyond(topology, ["naps"])] == ["naps.clock.always", "naps.most"]


def test_fields_at_their_defaults_or_without_effect_on_behaviour_are_no_obstacle():
    network = replace(desk(colour="red", wait_goal=1), response_goal=3, percentiles=[99])
    result = qc.solve(network)
    assert result.exact
    assert result.value("Desk", "mean_jobs") == pytest.approx(1)


def test_no_two_features_share_a_name():
    kinds = [*NODE_KINDS.values(), qc.Route, qc.JobClass, qc.Network]
    fields = [field for kind in kinds for field in fields_of(kind) if field.affects == "behaviour"]
    choices = {field.shape.entry.options: field.default for field in fields if field.shape.form == "choice"}
    values = [value for options, default in choices.items() for value in options if value != default]
    names = Counter([*{field.name for field in fields}, *values, *NODE_KINDS, *DISTRIBUTIONS])
    assert [name for name, count in names.items() if count > 1] == []


def test_declared_fields_are_saved_and_read(monkeypatch):
    monkeypatch.setitem(NODE_KINDS, "queue", TrialQueue)
    network = desk(warm_up=2, crews=[1, 0], tidying=ONE, naps=Naps(HALF, 3, "always"), colour="red")
    text = dumps(network)
    assert '"naps": {"length": {"type": "exponential", "rate": 2}, "most": 3, "clock": "always"}' in text
    assert loads(text) == network
    with pytest.raises(qc.FileError, match='node Desk, naps, clock: "idle" is not known'):
        loads(text.replace("always", "idle"))


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (desk(warm_up=101), "Desk: warm_up must lie between 0 and 100, not 101."),
        (desk(warm_up=float("nan")), "Desk: warm_up must lie between 0 and 100, not nan."),
        (
            desk(crews=[1, -1]),
            "Desk: every crew must be a whole number from 0 to 5, not -1 (entry 2 of crews).",
        ),
        (desk(crews=[1] * 4), "Desk: crews has 4 entries; the limit is 3."),
        (desk(naps=Naps(most=0)), "Desk: naps.most must be a whole number from 1 to 9, not 0."),
        (desk(naps=Naps(qc.Exponential(-1))), "Desk, naps.length: the mean and the rate must be above 0"),
        (desk(wait_goal=-1), "Desk: wait_goal must lie between 0 and"),
        (desk(wait_goal=1, wait_goal_share=80), "Desk: wait_goal_share must be above 0 and at most 1"),
        (
            replace(PLAIN, percentiles=[50, 100]),
            "The network: every percentile must lie between 0.001 and 99.999",
        ),
        (
            replace(PLAIN, classes=[qc.JobClass("A", response_goal=0)]),
            "Class A: response_goal must lie between",
        ),
        (zoned(Zone("Pool", ("Disk",))), 'Zone Pool: there is no node named "Disk". Did you mean "Desk"?'),
        (zoned(Zone("Pool", room=0)), "Zone Pool: room must be a whole number from 1 to 9, not 0."),
    ],
)
def test_declared_limits_are_checked(network, message):
    (problem,) = qc.validate(network)
    assert problem.message.startswith(message)


def test_declared_numbers_are_parameters():
    network = desk(tidying=HALF, naps=Naps())
    values = {
        "Desk.warm_up": 3,
        "Desk.tidying.mean": 4,
        "Desk.naps.most": 5,
        "Desk.naps.length.rate": 8,
        "Desk.wait_goal": 20,
        "response_goal": 60,
    }
    changed = qc.with_parameters(network, values)
    wanted = desk(warm_up=3, tidying=qc.Exponential(4), naps=Naps(qc.Exponential(rate=8), 5), wait_goal=20)
    assert changed == replace(wanted, response_goal=60)
    assert qc.parameters(changed).items() >= values.items()
    assert "Desk.naps.most" not in qc.parameters(desk())


def test_results_go_stale_with_behaviour_and_with_what_is_measured():
    base = desk(wait_goal=1, naps=Naps())
    for changes in ({"warm_up": 1}, {"wait_goal": 2}, {"naps": Naps(most=2)}, {"naps": None}):
        assert not base.behaves_like(base.with_node("Desk", **changes))
    for changes in ({"percentiles": [99]}, {"response_goal": 5}):
        assert not base.behaves_like(replace(base, **changes))
    assert base.behaves_like(base.with_node("Desk", colour="red", wait_goal_share=0.8))


def test_a_declared_reference_follows_a_rename_and_a_removal():
    network = zoned(Zone("Pool", ("Desk", "Out")))
    assert rename_node(network, "Desk", "Counter").zones == (Zone("Pool", ("Counter", "Out")),)
    assert remove(network, ["Out"]).zones == (Zone("Pool", ("Desk",)),)


def test_an_export_says_that_it_leaves_a_goal_out(tmp_path):
    notes = write(PLAIN.with_node("Desk", wait_goal=1), tmp_path / "model.jsimg")
    assert "Desk: wait_goal is left out." in notes
