"""Regions and availability in the overview, the plots, the studies and the command line."""

from dataclasses import replace

import pytest

import queuecraft as qc
from queuecraft import Exponential, Network, Queue, Region, Route, Source, plots
from queuecraft.cli import main
from queuecraft.overview.overview import Overview

# M/M/1 at half load, whose line stands outside the region: 1 job in all, half of it waiting.
DESK = Network(
    [Source("In", Exponential(2)), Queue("Desk", Exponential(1))],
    [Route("In", "Desk")],
    regions=[Region("Room", ["Desk"], 1)],
)
DROPPING = DESK.with_region("Room", when_full="drop")


def test_the_overview_has_a_regions_row_and_its_losses_only_if_it_drops(tmp_path, capsys):
    overviews = [Overview(qc.solve(network)) for network in (DESK, DROPPING)]
    assert [place.node for place in overviews[0].places] == ["Desk", "Room", None]
    assert ["loss_probability" in [m.name for m in each.measures] for each in overviews] == [False, True]
    qc.save(DROPPING, path := tmp_path / "desk.qnet")
    assert main(["solve", str(path), "--overview"]) == 0
    assert "Room (region)" in capsys.readouterr().out


def test_the_overview_has_availability_only_with_failures():
    plain = replace(DESK, regions=[])
    failing = plain.with_node("Desk", failures=qc.Failures())
    names = [[measure.name for measure in Overview(qc.solve(each)).measures] for each in (plain, failing)]
    assert ["availability" in each for each in names] == [False, True]


def test_the_wait_outside_is_a_part_of_where_the_time_goes():
    result = qc.solve(DESK)
    (axes,) = plots.time_breakdown(result).axes
    assert {label.get_text() for label in axes.get_yticklabels()} == {"Desk", "Outside Room"}
    assert sum(bar.get_width() for bar in axes.patches) == pytest.approx(2, rel=1e-3)
    assert [label.get_text() for label in plots.by_station(result).axes[0].get_xticklabels()] == [
        "Desk",
        "Room",
    ]


def test_a_regions_capacity_is_sized_and_compared():
    # M/M/1/K at half load loses 1 / (2^(K + 1) - 1): 1/63 with 5 places, and 1/127 with 6.
    sizing = qc.size(DROPPING, "Room.capacity", "Room.loss_probability<1%", between=(1, 10), simulate=False)
    assert sizing.value == 6
    assert qc.before_after(qc.solve(DROPPING), qc.solve(sizing.sized)).edits == ["Room.capacity: 1 → 6"]
