"""Making a region, changing it, and keeping it through other edits."""

from dataclasses import replace

import pytest
from PySide6.QtCore import QPoint
from PySide6.QtTest import QTest

import queuecraft as qc
from queuecraft import Exponential, JobClass, Network, Queue, Region, Route, Sink, Source
from queuecraft.designer.document import one_region
from queuecraft.designer.editors.sheet import Change
from queuecraft.network.diagram.captions import Analysis
from queuecraft.network.edits.classes import remove_class, rename_class
from queuecraft.network.results import Key, Result
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench

LINE = Network(
    [
        Source("In", Exponential(1), position=(0, 0)),
        *(Queue(name, Exponential(0.3), position=(180 * k, 0)) for k, name in enumerate("ABC", 1)),
        Sink("Out", position=(720, 0)),
    ],
    [Route("In", "A"), Route("A", "B"), Route("B", "C"), Route("C", "Out")],
)
POOL = Region("Pool", ["A", "B"], 4)
POOLED = replace(LINE, regions=[POOL])
MIXED = replace(POOLED.with_node("In", job_class="x"), classes=[JobClass("x"), JobClass("y")])


def tick(bench, name):
    members = bench.panel.form.members
    (row,) = (row for row in range(members.count()) if members.item(row).text() == name)
    box = members.visualItemRect(members.item(row))
    QTest.mouseClick(members.viewport(), do.LEFT, do.PLAIN, QPoint(box.left() + 9, box.center().y()))


def test_selected_stations_become_a_region_that_is_edited_and_undone(qtbot):
    bench = Bench(qtbot, LINE)
    QTest.mouseClick(bench.parts.buttons["region"], do.LEFT)
    assert "Select the stations" in bench.view.message.text()
    do.drag(bench.view, (-60, -90), (400, 90))
    do.press("R")
    assert bench.network.regions == (Region("Region 1", ["A", "B"], 10),)
    do.fill(bench.panel, "Name", "C")
    assert 'A node is already named "C"' in bench.panel.form.refusals()
    do.fill(bench.panel, "Name", "Pool")
    do.fill(bench.panel, "Capacity", "4")
    assert (bench.network, bench.document.selection) == (POOLED, one_region("Pool"))
    do.choose(bench.panel, "When full", "Drop the job")
    tick(bench, "C")
    tick(bench, "A")
    assert bench.network.regions == (Region("Pool", ["B", "C"], 4, when_full="drop"),)
    tick(bench, "B")
    tick(bench, "C")
    assert "at least one station" in bench.panel.form.complaint.text()
    bench.view.setFocus()
    do.press("Delete")
    assert bench.network == LINE
    do.press(*["Ctrl+Z"] * 5)
    assert bench.network == POOLED


def test_it_follows_its_stations_and_takes_them_along(qtbot):
    bench = Bench(qtbot, POOLED)
    do.drag(bench.view, (360, 0), (360, 140), release=False)
    assert bench.view.drawing.frames["Pool"].boxes[0].contains((360, 190))
    do.press("Escape")
    QTest.mouseRelease(bench.view.viewport(), do.LEFT)
    x, y = do.tab_of(bench.view, "Pool")
    do.drag(bench.view, (x, y), (x, y + 40))
    assert [node.position[1] for node in bench.network.nodes] == [0, 40, 40, 0, 0]
    assert bench.steps == ["Move Pool"]


def test_it_survives_renaming_inserting_deleting_and_the_layout(qtbot):
    bench = Bench(qtbot, POOLED)
    do.double_click(bench.view, (180, 0))
    do.type_text("App")
    do.double_click(bench.view, do.tab_of(bench.view, "Pool"))
    do.type_text("Threads")
    do.click_route(bench.view, "App", "B")
    do.press("D", "Ctrl+L")
    assert bench.network.regions == (Region("Threads", ["App", "B", "Delay 1"], 4),)
    for name, left in (("B", [("App", "Delay 1")]), ("Delay 1", [("App",)]), ("App", [])):
        do.click_node(bench.view, name)
        do.press("Delete")
        assert [region.nodes for region in bench.network.regions] == left


def test_a_copy_has_its_own_region_and_a_part_of_one_has_none(qtbot):
    bench = Bench(qtbot, POOLED)
    do.click_node(bench.view, "A")
    do.press("Ctrl+D")
    assert bench.network.regions == (POOL,)
    do.press("Ctrl+Z")
    bench.view.zoom_to_fit()
    do.click_region(bench.view, "Pool")
    do.press("Ctrl+C", "Ctrl+V")
    assert bench.network.regions == (POOL, Region("Pool 2", ["A 2", "B 2"], 4))
    assert not bench.view.drawing.frames["Pool"].extent.meets(bench.view.drawing.frames["Pool 2"].extent)


def test_the_context_menu_puts_a_station_in_and_takes_it_out(qtbot):
    bench = Bench(qtbot, POOLED)
    for entry, members in (("Put in Pool", ("A", "B", "C")), ("Take out of Pool", ("A", "B"))):
        do.open_context_menu(bench.view, (540, 0))
        do.pick_from_menu(entry)
        assert bench.network.regions[0].nodes == members


def test_limits_by_class_are_typed_and_follow_their_class(qtbot):
    bench = Bench(qtbot, MIXED)
    do.click_region(bench.view, "Pool")
    sheet = bench.panel.form.by_class
    do.click_cell(sheet, "x", "Limit")
    do.type_text("2")
    sheet.submit([Change(0, 1, "drop")])
    limited = bench.network
    assert limited.regions == (replace(POOL, class_capacity={"x": 2}, class_when_full={"x": "drop"}),)
    assert rename_class(limited, "x", "z").regions[0].capacity_for("z") == 2
    assert remove_class(limited, "x").regions == (POOL,)
    assert remove_class(limited, "y").regions == (replace(POOL, capacity=2, when_full="drop"),)


def test_the_tab_says_how_full_it_is(qtbot):
    bench = Bench(qtbot, POOLED)
    assert bench.view.captions.fullness("Pool").line.text == "at most 4"
    values = {Key("Pool", None, "mean_jobs"): 3.0, Key("Pool", None, "mean_waiting_jobs"): 0.8}
    result = Result(network=POOLED, method="given", exact=True, seconds=0, values=values)
    bench.document.set_analysis(Analysis(POOLED, result))
    _, line, share = bench.view.captions.fullness("Pool")
    assert (line.text, share) == ("3 of 4 · 0.8 waiting", 0.75)
    assert "Mean waiting jobs: 0.8" in bench.view.tooltip_at(do.tab_of(bench.view, "Pool"))


def test_a_problem_leads_to_its_region(window, qtbot):
    window.document.reset(POOLED.with_region("Pool", capacity=0))
    qtbot.waitUntil(lambda: bool(window.problems.problems))
    window.problems.selectRow(0)
    assert window.document.selection == one_region("Pool")
    assert window.canvas.captions.severity("Pool") == "error"


@pytest.mark.parametrize(
    ("regions", "fault"),
    [([Region("A", ["A"], 1)], "a node has this name too"), ([POOL, POOL], "used 2 times")],
)
def test_a_name_that_results_would_confuse_is_an_error(regions, fault):
    assert fault in qc.validate(replace(LINE, regions=regions))[0].message
