"""Failures, batches, setups, speeds, groups and the routing rules: typed in, and marked in the diagram."""

from dataclasses import replace
from typing import get_args

import pytest

import queuecraft as qc
from queuecraft import Batch, Exponential, Failures
from queuecraft.designer.document import one_node, one_route
from queuecraft.network.diagram.marks import node_marks, route_label
from queuecraft.network.model import RouteKey, Routing
from queuecraft.reports.diagram import diagram_of
from queuecraft.reports.parameters import parameter_tables
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench
from tests.network.damage import EVERY_FEATURE_FILE

PLANT, SITE = (qc.load(EVERY_FEATURE_FILE.with_name(f"{name}-v1.qnet")) for name in ("stations", "regions"))


def test_every_setting_of_a_station_is_typed(qtbot):
    bench = Bench(qtbot, PLANT)
    bench.document.select(one_node("Paint"))
    for label, text in (("Failures", "Yes"), ("Wears", "All the time"), ("Batches", "Yes")):
        do.choose(bench.panel, label, text)
    for label, text in (("Mean uptime", "2 h"), ("Smallest batch", "4"), ("Server speeds", "1; 2; 2")):
        do.fill(bench.panel, label, text)
    wanted = {"failures": Failures(Exponential(120), clock="always"), "batch": Batch(4, 4)}
    assert bench.network == PLANT.with_node("Paint", servers=3, server_speeds=[1, 2, 2], **wanted)
    summaries = [bench.panel.form.sections[label].summary for label in ("Failures", "Batches")]
    assert summaries == ["up 120 min, repair 5 min, All the time", "batches from 4, up to 4"]
    do.fill(bench.panel, "Servers", "4")
    assert bench.node("Paint").server_speeds == (1, 2, 2, 1)
    bench.document.select(one_node("Polish"))
    do.choose(bench.panel, "Preemption", "Interrupt and resume")
    do.choose(bench.panel, "Setup", "Deterministic")
    assert (bench.node("Polish").preemptive, bench.node("Polish").setup) == (True, qc.Deterministic(1))
    bench.document.select(one_node("Rush orders"))
    do.fill(bench.panel, "Group sizes", "50%; 0; 1/2")
    assert bench.node("Rush orders").group_sizes == (0.5, 0, 0.5)
    assert bench.view.captions.lines(bench.node("Rush orders"))[1].text == "rate 0.0667/min"


def test_weights_are_typed_in_the_form_and_in_the_table(qtbot):
    bench = Bench(qtbot, PLANT)
    bench.document.select(one_node("Test"))
    do.choose(bench.panel, "Shares", "Among the jobs")
    do.click_cell(bench.panel.form.by_class["Weight"], "Plain", "Weight")
    do.type_text("2")
    do.click_cell(bench.parameters, "Test · Rush", "Weight")
    do.press("Delete")
    assert bench.network == PLANT.with_node("Test", class_weights={"Plain": 2}, shares_by_class=False)


def test_the_numbers_of_routing_rules_are_typed(qtbot):
    bench = Bench(qtbot, SITE)
    for ends, label, text, shown in (
        (("Pages", "A"), "Sampled", "2", "JSQ(2)"),
        (("Reports", "B"), "Weight", "5", "RR ×5"),
        (("C", "Fast"), "By jobs", "20%; 0.5; 0.8", "20…80%"),
        (("Split", "Far"), "Tasks", "3", "×3"),
    ):
        bench.document.select(one_route(key := RouteKey(*ends)))
        fields = bench.panel.form.fields
        assert [n for n in ("Sampled", "Weight", "By jobs", "Tasks") if fields[n].shown is not None] == [
            label
        ]
        do.fill(bench.panel, label, text)
        assert [text for _, text, _ in bench.view.drawing.labels((*ends, "served"))] == [shown]
    assert bench.network.routes_by_key[key].branch_tasks == 3
    bench.document.select(one_route(key := RouteKey("Reports", "A")))
    bench.view.setFocus()
    do.press("Return")
    do.type_text("7")
    assert bench.network.routes_by_key[key].weight == 7
    bench.document.select(one_node("Merge"))
    do.fill(bench.panel, "Waits for", "")
    assert bench.node("Merge").quorum is None


def test_each_rule_has_a_mark_of_its_own():
    route = SITE.routes_by_key[RouteKey("C", "Fast")]
    marks = {route_label(SITE.with_node("C", routing=rule), route, False) for rule in get_args(Routing)}
    assert len(marks) == len(get_args(Routing))


def test_a_number_that_no_rule_reads_draws_a_warning_with_a_fix():
    network = SITE.with_node("Reports", routing="round_robin")
    (problem,) = (problem for problem in qc.validate(network) if "weight has no effect" in problem.message)
    assert problem.fix.apply(network).routes_by_key[problem.route].weight == 1


def test_many_marks_keep_to_one_line():
    press = replace(PLANT.node("Press"), server_speeds=[0.75, 1.25])
    assert node_marks(press, availability=0.962) == "96.2% up · setup · speeds"


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (
            PLANT,
            {
                "in groups of 1.5",
                "fails · setup",
                "preempts · speeds 1–2",
                "batch 2–6",
                "SEPT",
                "LEPT",
                "GPS",
            },
        ),
        (SITE, {"Pool", "Site", "at most 12", "waits for 2", "×2", "RR ×3", "JSQ(3)"}),
    ],
)
def test_the_reports_diagram_has_the_marks(network, words):
    assert words <= {getattr(shape, "text", "") for shape in diagram_of(network, None).shapes}


def test_the_report_lists_what_goes_by_class():
    tables = {table.title: table.rows for network in (PLANT, SITE) for table in parameter_tables(network)}
    assert tables["Queues, by class"] == [["Test", "Rush", 3]]
    assert tables["Regions, by class"] == [["Pool", "Reports", 2, "Drop the job"]]
    assert tables["Regions"][0] == ["Pool", "A; B", 6, "Wait outside"]
