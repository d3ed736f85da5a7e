"""The manual's first task, by mouse and keys alone."""

import pytest

from tests.designer import gestures
from tests.designer.driving import PATIENCE, click_button, press, wait_for_results


@pytest.mark.usefixtures("inline_workers")
def test_from_an_empty_canvas_to_14_agents(qtbot, window):
    canvas, panel, sizing = window.canvas, window.properties, window.sizing
    press(window, "Ctrl+N")
    gestures.fill(panel, "Time unit", "min")
    gestures.click(canvas, canvas.region().centre)
    canvas.setFocus()
    gestures.press("S", "Q", "K")
    source, queue, _ = (node.name for node in window.document.network.nodes)
    gestures.click_node(canvas, source)
    gestures.fill(panel, "Rate", "100 in 30 min")
    gestures.click_node(canvas, queue)
    for label, text in (("Name", "Agents"), ("Mean", "3 min"), ("Wait goal", "20 s"), ("Goal share", "80%")):
        gestures.fill(panel, label, text)

    press(window, "Alt+4")
    click_button(sizing, "Search")
    qtbot.waitUntil(lambda: not sizing.running, timeout=PATIENCE)
    assert sizing.answer.toPlainText().startswith("Agents.servers = 14 is the smallest value")
    click_button(sizing, "Apply")
    assert window.document.network.node("Agents").servers == 14

    press(window, "F5")
    wait_for_results(qtbot, window)
    columns = window.results.overview.results.columns
    levels = [
        c.cell(window.results.overview.results.keys[0]) for c in columns if c.section == "Service level"
    ]
    # Erlang's C formula gives 88.8%.
    assert (levels[1].text[0], levels[1].exact) == ("✓", pytest.approx(0.888, abs=0.01))
    assert window.document.analysis.simulation is window.runner.findings.simulation
