"""The window with its real worker processes."""

import os
import signal
from dataclasses import replace
from itertools import pairwise

import openpyxl
import pytest

from queuecraft import Exponential
from tests.designer import gestures
from tests.designer.driving import (
    PATIENCE,
    answering,
    change,
    click_button,
    is_alive,
    pick_from,
    press,
    show,
    table_rows,
    tandem,
    wait_for_results,
)

ENDLESS = 10**13


def test_draw_run_read_and_export_the_feedback_network(qtbot, window, tmp_path):
    canvas, panel = window.canvas, window.properties
    pick_from(window.menuBar().actions()[4].menu(), "Live Analysis")
    kinds = ("source", "queue", "queue", "queue", "sink")
    corner = canvas.region()
    names = [
        gestures.drop_from_palette(
            window.node_palette, canvas, kind, (corner.left + 80 + 180 * n, corner.centre[1])
        )
        for n, kind in enumerate(kinds)
    ]
    source, *queues, _ = names
    for origin, target in [*pairwise(names), (queues[2], queues[0])]:
        gestures.connect(canvas, origin, target)
    gestures.type_probability(canvas, queues[2], queues[0], "25%")
    gestures.click_node(canvas, source)
    gestures.fill(panel, "Rate", "1.3")
    for queue in queues:
        gestures.click_node(canvas, queue)
        gestures.choose(panel, "Distribution", "Erlang")
        gestures.fill(panel, "Phases", "5")
        gestures.fill(panel, "Rate", "1.5")
        # The last entry is left unfinished, as people leave it before they press Run.
        gestures.fill(panel, "Capacity", "10", then=None if queue == queues[2] else "Return")
    pick_from(window.menus.methods, "fifiqueues")
    window.activateWindow()
    click_button(window.menus.toolbar, "Run Both")
    wait_for_results(qtbot, window)

    shown = [table_rows(window)[queue, "mean_jobs"] for queue in queues]
    assert [row["Analysis fifiqueues (approx.)"] for row in shown] == ["6.473", "4.432", "3.959"]
    for row in shown:
        assert float(row["Simulation Estimate"]) == pytest.approx(
            float(row["Analysis fifiqueues (approx.)"]), rel=0.04
        )
        assert row["Simulation 95% interval"].startswith("± ")
        assert row["Relative error Error"].endswith(("%", "%)"))
        assert row["Relative error Within interval"] in ("✓ within", "✗ outside")

    with answering(tmp_path / "results"):
        press(window, "Ctrl+E")
    headings, *rows = openpyxl.load_workbook(tmp_path / "results.xlsx").active.values
    table = {row[:2]: dict(zip(headings, row, strict=True)) for row in rows}
    for queue, published in zip(queues, (6.473, 4.432, 3.959), strict=True):
        row = table[queue, "Mean jobs"]
        assert row["Analysis (fifiqueues)"] == pytest.approx(published, abs=5e-4)
        assert row["Relative error"] == pytest.approx(row["Analysis (fifiqueues)"] / row["Simulation"] - 1)


def test_the_analysis_follows_edits_during_a_simulation_that_stop_then_keeps(qtbot, window):
    simulation, document = window.runner.simulation, window.document
    show(window, tandem(events=ENDLESS))
    window.menus.live.trigger()

    # The worker cannot have started yet, let alone compiled the simulator.
    press(window, "F7")
    qtbot.waitUntil(window.menus.stop.isEnabled)
    press(window, "Shift+F5")
    assert not simulation.running
    assert simulation.outcome is None

    press(window, "F5")
    qtbot.waitUntil(lambda: bool(simulation.latest and simulation.latest.values), timeout=PATIENCE)
    first = simulation.latest
    change(window, "Disk", service=Exponential(0.9))
    qtbot.waitUntil(lambda: document.analysis is not None, timeout=PATIENCE)
    assert document.analysis.result.value("Disk", "mean_jobs") == pytest.approx(9)
    qtbot.waitUntil(lambda: simulation.latest.run.events > first.run.events, timeout=PATIENCE)
    assert simulation.running

    press(window, "Shift+F5")
    press(window, "Ctrl+Z")
    kept = window.runner.findings.comparison.simulation
    assert kept.run.ended_by == "stopped"
    assert kept.value("CPU", "mean_jobs") == pytest.approx(1, rel=0.1)

    # A worker that dies under a run leaves its numbers so far, and the next run has a new one.
    press(window, "F7")
    qtbot.waitUntil(lambda: bool(simulation.latest and simulation.latest.values), timeout=PATIENCE)
    os.kill(dead := simulation.worker.pid, signal.SIGTERM)
    wait_for_results(qtbot, window)
    assert "ended unexpectedly" in window.results.details.toPlainText()
    assert window.runner.findings.simulation.run.ended_by == "stopped"
    document.edit("Shorten", replace(document.network, simulation=tandem().simulation))
    press(window, "F7")
    wait_for_results(qtbot, window)
    assert window.runner.findings.simulation.run.ended_by == "events"

    pids = [worker.pid for worker in window.workers if worker.pid]
    assert len(pids) == 2
    assert dead not in pids
    with answering("Discard"):
        press(window, "Ctrl+W")
    qtbot.waitUntil(lambda: not any(map(is_alive, pids)))
