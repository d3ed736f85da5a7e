"""Forks, joins, routing policies and abandonment on the canvas."""

import pytest
from PySide6.QtWidgets import QApplication

import queuecraft as qc
from queuecraft.network.diagram.plan import link_of
from queuecraft.network.model import Network, RouteKey
from queuecraft.network.validation import validate
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench
from tests.designer.driving import press, show, wait_for_results


def labels(bench):
    drawing = bench.view.drawing
    return {r.key[:2]: text for link in drawing.bundles for r, text, _ in drawing.labels(link)}


def said(view, name):
    return [line.text for line in view.captions.lines(view.drawing.network.node(name))]


def test_a_fork_and_its_join_are_built_from_the_keyboard(qtbot):
    bench = Bench(qtbot, Network())
    do.press("S", "F", "Q", "J", "K", "Ctrl+F")
    do.type_text("Fork 1")
    do.press("Q", "C")
    do.type_text("Join 1")
    assert validate(bench.network) == []
    assert set(bench.routes.values()) == {1}
    assert len(bench.routes) == 6
    assert labels(bench) == {}
    assert len(bench.steps) == 7


def test_a_new_join_gathers_all_the_selected_nodes(qtbot):
    bench = Bench(qtbot, Network())
    do.press("S", "F", "Q")
    do.click_node(bench.view, "Fork 1")
    do.press("D")
    do.click_node(bench.view, "Queue 1", do.SHIFT)
    do.press("J")
    assert {origin for origin, target in bench.routes if target == "Join 1"} == {"Queue 1", "Delay 1"}
    do.press("Ctrl+Z")
    assert len(bench.routes) == 3


def test_a_fork_and_a_join_are_dropped_into_routes(qtbot):
    bench = Bench(qtbot, Network())
    do.press("S", "Q", "K")
    for kind, key in (("fork", RouteKey("Source 1", "Queue 1")), ("join", RouteKey("Queue 1", "Sink 1"))):
        do.drop_from_palette(bench.parts, bench.view, kind, bench.view.drawing.label_spot(key))
    assert bench.steps[-2:] == ["Insert Fork 1", "Insert Join 1"]
    assert validate(bench.network) == []


def test_a_branch_has_its_own_probability_and_is_copied_with_it(qtbot):
    bench = Bench(qtbot, qc.example("fork-join").with_node("Scatter", tasks=2))
    do.type_probability(bench.view, "Scatter", "Shard 2", "40%")
    assert labels(bench) == {("Scatter", "Shard 2"): "40%"}
    do.press("Ctrl+A", "Ctrl+C", "Ctrl+V")
    assert said(bench.view, "Scatter 2") == ["2 tasks per branch"]
    assert sorted(p for (origin, _), p in bench.routes.items() if origin == "Scatter 2") == [0.4, 1, 1]
    assert validate(bench.network) == []


def test_a_policy_takes_the_place_of_the_percentages(qtbot):
    bench = Bench(qtbot, qc.example("feedback"))
    before = labels(bench)
    origin, target = next(iter(before))
    do.click_route(bench.view, origin, target)
    do.choose(bench.panel, "Routing", "Round robin")
    assert labels(bench) == dict.fromkeys(before, "RR")
    assert bench.panel.form.fields["Probability"].shown is None
    do.double_click(bench.view, bench.view.drawing.label_spot(RouteKey(origin, target)))
    assert bench.view.prompt is None
    do.press("Ctrl+Z")
    assert labels(bench) == before


def test_abandoning_jobs_are_routed_once_there_is_patience(qtbot):
    bench = Bench(qtbot, Network())
    do.press("S", "Q", "K")
    do.click_node(bench.view, "Queue 1")
    assert list(bench.view.drawing.ports("Queue 1")) == ["served"]
    assert not bench.view.menus.connect_abandoned.isEnabled()
    do.choose(bench.panel, "Patience", "Exponential")
    x, y = do.position(bench.view, "Queue 1")
    do.drag_from_handle(bench.view, "Queue 1", (x + 180, y - 120), "abandoned")
    do.pick_from_menu("Sink")
    key = RouteKey("Queue 1", "Sink 2", "abandoned")
    assert labels(bench) == {key[:2]: "abandoned"}
    assert max(height for _, height in bench.view.drawing.router.paths[link_of(key)]) < y
    do.click_node(bench.view, "Queue 1")
    do.press("Shift+A")
    do.type_text("Sink 1")
    assert [r.probability for r in bench.network.routes if r.stream == "abandoned"] == [0.5, 0.5]


def test_the_palette_fits_a_small_screen(window):
    window.showNormal()
    window.resize(1280, 700)
    window.reset_layout()
    QApplication.processEvents()
    for button in window.node_palette.buttons.values():
        assert button.visibleRegion().boundingRect() == button.rect()


@pytest.mark.usefixtures("inline_workers")
def test_without_an_analysis_the_canvas_shows_the_simulation(qtbot, window):
    example = qc.example("fork-join")
    show(window, Network(example.nodes, example.routes, simulation=qc.SimulationSettings(events=50_000)))
    window.runner.analysis.set_methods(["jackson"])
    press(window, "F5")
    wait_for_results(qtbot, window)
    assert "Scatter forks jobs" in window.runner.findings.analysed.refusals["jackson"]
    qtbot.waitUntil(lambda: said(window.canvas, "Gather") != [])
    assert said(window.canvas, "Gather")[0].endswith("since the fork")
    assert "Bottleneck" in said(window.canvas, "Shard 3")
    flows = [window.canvas.captions.flow(route) for route in example.routes]
    assert flows == pytest.approx([12] * len(flows), rel=0.05)
