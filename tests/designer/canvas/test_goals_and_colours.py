from dataclasses import replace

import pytest
from PySide6.QtGui import QColor

import queuecraft as qc
from queuecraft import Exponential, JobClass, Queue, Route
from queuecraft.designer.theme import DARK, LIGHT
from queuecraft.network.diagram.captions import Analysis, Captions
from queuecraft.network.diagram.geometry import distance_to_segment
from queuecraft.network.diagram.marks import route_label
from queuecraft.network.diagram.symbols import CLASS_COLOURS, side_by_side
from queuecraft.network.results import Key, Result, Run
from queuecraft.reports.diagram import diagram_of
from tests.designer.canvas.bench import Bench
from tests.designer.driving import press, show, wait_for_results
from tests.models import by_class, plus, single

ONE = Exponential(1)
DESK = replace(single(ONE, Exponential(0.5), wait_goal=1 / 3, wait_goal_share=0.8), time_unit="min")
LEVEL = Key("Desk", None, "service_level")
SHOP = plus(
    by_class(Queue("A", Exponential(0.1)), ONE, ONE),
    [Queue("B", Exponential(0.1)), qc.Sink("Out")],
    [Route("A", "B", job_class="c0"), Route("A", "B", job_class="c1"), Route("B", "Out")],
)


def result(values, exact=False, reach=None, network=DESK):
    run = reach and Run(seed=1, events=1, warmup_events=0, ended_by="events", precision=None)
    half_widths = dict.fromkeys(values, reach) if reach else {}
    return Result(
        network=network, method="", exact=exact, seconds=0, values=values, half_widths=half_widths, run=run
    )


def goal_line(*results, network=DESK):
    analysis = Analysis(network, results[0], simulation=results[-1]) if results else None
    return Captions(network, analysis, None).lines(network.node("Desk"))[-1][:2]


@pytest.mark.parametrize(
    ("given", "line"),
    [
        (result({LEVEL: 0.88}, exact=True), ("Goal met: 88%", "good")),
        (result({LEVEL: 0.8}, exact=True), ("Goal met: 80%", "good")),
        (result({LEVEL: 0.7996}, exact=True), ("Goal missed: 79.96%", "danger")),
        (result({LEVEL: 0.9996}, exact=True), ("Goal met: 99.96%", "good")),
        (result({LEVEL: 0.72}), ("Goal missed: ≈72%", "danger")),
        (replace(result({LEVEL: 0.9}, exact=True), estimates={LEVEL}), ("Goal met: ≈90%", "good")),
        (result({LEVEL: 0.81}, reach=0.02), ("Too close: 81%", "warning")),
        (result({LEVEL: 0.81}, reach=0.002), ("Goal met: 81%", "good")),
        (result({}), ("goal 80% in 20 s", "muted")),
    ],
)
def test_a_goal_is_judged_in_words(given, line):
    assert goal_line(given) == line


def test_a_simulation_outranks_an_approximation_but_not_an_exact_analysis():
    simulated = result({LEVEL: 0.7}, reach=0.01)
    assert goal_line(result({LEVEL: 0.9}), simulated)[0] == "Goal missed: 70%"
    assert goal_line(result({LEVEL: 0.9}, exact=True), simulated)[0] == "Goal met: 90%"


@pytest.mark.usefixtures("inline_workers")
def test_the_canvas_takes_a_verdict_from_the_simulation_that_the_analysis_cannot_give(qtbot, window):
    # In M/D/1 at a load of one half, just half the jobs start at once.
    network = single(ONE, qc.Deterministic(0.5), wait_goal=0, wait_goal_share=0.6)
    network = replace(
        network, response_goal=0.4, response_goal_share=0.5, simulation=qc.SimulationSettings(events=400_000)
    )
    show(window, network)
    press(window, "F5")
    wait_for_results(qtbot, window)
    qtbot.waitUntil(lambda: window.document.analysis.simulation is not None)
    assert window.canvas.captions.lines(network.node("Desk"))[-1].text == "Goal missed: 50%"
    assert "Goal missed: 0%" in window.canvas.captions.network_lines()[0].text


def test_a_goal_without_a_share_gets_its_figure_and_no_verdict():
    network = DESK.with_node("Desk", wait_goal_share=None)
    assert goal_line(result({LEVEL: 0.5}, exact=True), network=network) == ("50% in 20 s", "text")


def test_response_goals_stand_above_the_drawing_on_the_canvas_and_in_a_report(qtbot):
    network = replace(SHOP.with_class("c1", response_goal=5), response_goal=2, response_goal_share=0.9)
    shares = result(
        {Key(None, "c0", "on_time"): 0.85, Key(None, "c1", "on_time"): 0.95}, True, network=network
    )
    wanted = ["c0 · Goal missed: 85% in 2 (goal 90%)", "c1 · Goal met: 95% in 5 (goal 90%)"]
    bench = Bench(qtbot, SHOP)
    bench.document.edit("Goals", network)
    bench.document.set_analysis(Analysis(network, shares))
    drawing = bench.view.drawing
    assert [line.text for line in bench.view.captions.network_lines()] == wanted
    assert len(drawing.goal_rows) == 2
    assert not any(drawing.router.footprints.meeting(row) for row in drawing.goal_rows)
    assert set(wanted) <= {getattr(shape, "text", "") for shape in diagram_of(network, shares).shapes}


def test_of_many_goals_those_that_are_missed_are_shown():
    network = replace(
        DESK, classes=[JobClass(f"c{k}", response_goal=1) for k in range(9)], response_goal_share=0.5
    )
    shares = result(
        {Key(None, f"c{k}", "on_time"): 0.9 - 0.8 * (k == 8) for k in range(9)}, True, network=network
    )
    lines = Captions(network, Analysis(network, shares), None).network_lines()
    assert (lines[0].text[:16], lines[-1].text) == ("c8 · Goal missed", "and 5 more goals")


def test_a_route_has_its_classes_colour_only_where_words_name_the_class():
    captions = Captions(SHOP, None, None)
    assert [captions.colour(route) for route in SHOP.routes] == ["teal", "purple", "teal", "purple", "muted"]
    assert [line[:2] for line in captions.lines(SHOP.node("In1"))][-1] == ("class c1", "purple")
    assert [route_label(SHOP, route, False) for route in SHOP.routes[2:4]] == ["c0", "c1"]


def test_classes_that_share_a_link_run_side_by_side(qtbot):
    bench = Bench(qtbot, SHOP)
    bench.view.set_zoom(3.0)
    (start, end), drawing = bench.view.drawing.router.paths["A", "B", "served"], bench.view.drawing
    bench.view.bring_into_view(drawing.router.footprints.boxes["A"].grown(20))
    pixel, image = bench.view.to_pixel((start[0] + 10, end[1])), bench.view.viewport().grab().toImage()
    across = {image.pixelColor(pixel.x(), pixel.y() + dy).name() for dy in range(-9, 10)}
    assert {CLASS_COLOURS["teal"][0], CLASS_COLOURS["purple"][0]} <= across


def test_strands_keep_their_distance_round_a_corner():
    path = [(0, 0), (100, 0), (100, 80), (160, 120)]
    for strand in side_by_side(path, [2, 2]):
        for index in range(3):
            middle = tuple((a + b) / 2 for a, b in zip(*strand[index : index + 2], strict=True))
            assert distance_to_segment(middle, *path[index : index + 2]) == pytest.approx(1.35)


@pytest.mark.parametrize("role", CLASS_COLOURS)
def test_a_class_colour_can_be_read_as_text_in_both_themes(role):
    def luminance(colour):
        linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in colour.getRgbF()[:3]]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2] + 0.05

    for code, theme in zip(CLASS_COLOURS[role], (LIGHT, DARK), strict=True):
        darker, lighter = sorted(map(luminance, (QColor(code), theme.base)))
        assert lighter / darker >= 4.5
