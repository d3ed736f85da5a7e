"""Parameters that are entries of lists and of tables by class, and those of regions and routing rules."""

from dataclasses import replace

import pytest

import queuecraft as qc
from queuecraft import parameters, with_parameters
from queuecraft.network.edits.classes import remove_class, rename_class
from queuecraft.network.edits.nodes import remove, rename_node
from queuecraft.network.parameter_names import parameters_of
from queuecraft.studies.sizing import usual_range
from tests.network.damage import EVERY_FEATURE_FILE

PLANT, SITE, DAY = (
    qc.load(EVERY_FEATURE_FILE.with_name(f"{name}-v1.qnet")) for name in ("stations", "regions", "timeline")
)


@pytest.mark.parametrize(
    ("network", "name", "before", "after"),
    [
        (PLANT, "Press.failures.up.mean", 200, 50),
        (PLANT, "Press.failures.down.phases", 2, 3),
        (PLANT, "Press.setup.mean", 1, 0.5),
        (PLANT, "Oven.batch.min", 2, 4),
        (PLANT, "Drill.server_speeds[1]", 2, 2.5),
        (PLANT, "Orders.group_sizes[2]", 0.1, 0.4),
        (PLANT, "Test.class_weights[Plain]", 1, 0.5),
        (SITE, "Pool.capacity", 6, 9),
        (SITE, "Pool.class_capacity[Reports]", 2, 1),
        (SITE, "Pool.class_capacity[Pages]", None, 5),
        (SITE, "Pages.sampled", 3, 2),
        (SITE, "Merge.quorum", 2, 1),
        (SITE, "Reports->A.weight", 3, 4),
        (SITE, "Split->Near.branch_tasks", 2, 5),
        (SITE, "C->Fast.probabilities[1]", 0.8, 0.3),
        (DAY, "Calls.profile[2]", 1.6, 1.2),
        (DAY, "Agents.shifts[0]", 6, 7),
    ],
)
def test_it_is_set_and_leaves_a_valid_model(network, name, before, after):
    changed = with_parameters(network, {name: after})
    assert (parameters(network)[name], parameters(changed)[name]) == (before, after)
    assert [problem for problem in qc.validate(changed) if problem.severity == "error"] == []


def test_a_number_that_has_no_effect_is_not_listed():
    assert [name for name in parameters(PLANT) if name.endswith(("sampled", "weight", "tasks"))] == []
    assert "Press.class_weights[Rush]" not in parameters(PLANT)


def test_other_probabilities_give_way():
    def sizes(**given):
        values = {f"Orders.group_sizes[{name[1]}]": value for name, value in given.items()}
        return with_parameters(PLANT, values).node("Orders").group_sizes

    assert sizes(_0=0.2) == pytest.approx([0.2, 0.6, 0.2])
    assert sizes(_0=0.2, _1=0.3) == pytest.approx([0.2, 0.3, 0.5])
    with pytest.raises(qc.InputError, match="must sum to 1"):
        sizes(_0=0.8, _1=0.3)
    routes = with_parameters(SITE, {"C->Fast.probabilities[1]": 0.3}).routes
    assert [route.probabilities for route in routes if route.origin == "C"] == [(0.2, 0.3), (0.8, 0.7)]


def test_the_speeds_follow_the_number_of_servers():
    speeds = [with_parameters(PLANT, {"Drill.servers": n}).node("Drill").server_speeds for n in (1, 3)]
    assert speeds == [(1,), (1, 2, 1)]


@pytest.mark.parametrize(
    ("network", "name", "ends"),
    [
        (PLANT, "Oven.batch.min", (1, 6)),
        (PLANT, "Oven.batch.max", (2, 1000)),
        (PLANT, "Orders.group_sizes[0]", (0, 1)),
        (SITE, "Reports->A.weight", (1, 1000)),
    ],
)
def test_sizing_searches_where_the_model_is_valid(network, name, ends):
    assert usual_range(network, [parameters_of(network)[name]]) == ends


def test_a_saved_sweep_follows_its_region_and_class():
    axis = qc.Axis("Pool.class_capacity[Reports]", values=[1, 2])
    network = replace(SITE, sweeps=[qc.Sweep([axis], measures=[qc.Plotted("mean_wait", "Pool")])])
    (sweep,) = rename_class(rename_node(network, "Pool", "Threads"), "Reports", "R").sweeps
    assert (sweep.axes[0].parameter, sweep.measures[0].node) == ("Threads.class_capacity[R]", "Threads")
    assert remove_class(network, "Pages").sweeps[0].axes[0].parameter == "Pool.capacity"
    assert remove(network, ["Pool"]).sweeps == remove(network, ["A", "B"]).sweeps == ()
