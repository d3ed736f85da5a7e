import json
from dataclasses import replace

import pytest

import queuecraft
from queuecraft import Axis, Plotted, Sweep
from queuecraft.designer.document import Selection
from queuecraft.network.edits.nodes import rename_node
from tests.designer import gestures
from tests.designer.driving import (
    PATIENCE,
    answering,
    change,
    click_button,
    press,
    show,
    tandem,
    wait_for_results,
)


def enter(edit, text):
    edit.setFocus()
    gestures.press("Ctrl+A")
    gestures.type_text(text, then="Tab")


def open_sweep(window, network, *fields):
    show(window, network)
    window.files.model_replaced.emit()
    press(window, "Alt+3")
    axis = window.sweep.axes[0]
    for edit, text in zip((axis.parameter, axis.start, axis.stop, axis.points), fields, strict=False):
        enter(edit, text)
    return window.sweep


def finish(qtbot, pane, button):
    click_button(pane, button)
    qtbot.waitUntil(lambda: not pane.running, timeout=PATIENCE)


def column(display, heading):
    table = display.cells.table
    return [row[[c.heading for c in table.columns].index(heading)] for row in table.rows]


def test_a_sweep_is_run_plotted_exported_and_goes_stale(qtbot, window, inline_workers, tmp_path):
    pane = open_sweep(window, tandem(), "In.arrivals.rate", "0.5", "1.5", "3")
    finish(qtbot, pane, "Run Sweep")
    assert column(pane.table, "Mean jobs") == [pytest.approx(1), pytest.approx(5), None]
    assert column(pane.table, "Status") == ["ok", "ok", "unstable"]
    qtbot.waitUntil(lambda: pane.view.is_current, timeout=PATIENCE)
    with answering(tmp_path / "sweep.json", tmp_path / "sweep.svg"):
        click_button(pane, "Export…")
        click_button(pane, "Save Plot…")
    assert json.loads((tmp_path / "sweep.json").read_text())["rows"][0]["at"] == {"In.arrivals.rate": 0.5}
    qtbot.waitUntil((tmp_path / "sweep.svg").exists, timeout=PATIENCE)
    change(window, "CPU", servers=2)
    assert "stale" in pane.view.message
    assert not pane.export_button.isEnabled()
    window.document.undo_stack.undo()
    assert pane.export_button.isEnabled()


def test_a_wrong_form_says_why(window):
    pane = open_sweep(window, tandem(), "Disk.servrs")
    click_button(pane, "Run Sweep")
    assert 'Did you mean "Disk.servers"?' in pane.view.message
    assert not pane.running


def test_a_saved_sweep_is_an_undoable_edit_and_follows_a_rename(window):
    pane = open_sweep(window, tandem(), "Disk.servers", "1", "4", "4")
    pane.measures.show_measures([Plotted("mean_wait", "Disk")])
    click_button(pane, "Save")
    saved = Sweep([Axis("Disk.servers", 1, 4, 4)], measures=[Plotted("mean_wait", "Disk")])
    assert window.document.network.sweeps == (saved,)
    window.document.edit("Rename", rename_node(window.document.network, "Disk", "SSD"))
    assert pane.axes[0].parameter.currentText() == "SSD.servers"
    assert pane.measures.measures == (Plotted("mean_wait", "SSD"),)
    click_button(pane, "Remove")
    assert window.document.network.sweeps == ()
    window.document.undo_stack.setIndex(0)
    assert window.document.network == tandem()


def test_stop_keeps_the_points_that_a_real_worker_has_sent(qtbot, window):
    endless = Sweep([Axis("In.arrivals.rate", values=[0.5, 1])], simulate=True)
    pane = open_sweep(window, replace(tandem(events=10**13), sweeps=[endless]))
    click_button(pane, "Run Sweep")
    qtbot.waitUntil(lambda: bool(pane.result) and all(pane.result.values("mean_jobs")), timeout=PATIENCE)
    press(window, "Shift+F5")
    assert not pane.running
    assert column(pane.table, "Mean jobs") == pytest.approx([1, 5])
    assert pane.status.whole_text.startswith("Stopped. 0 of 2 points")
    change(window, "CPU", servers=2)
    assert "stale" in pane.view.message


def test_a_sizing_is_applied_with_one_undoable_click(qtbot, window, inline_workers):
    show(window, tandem())
    press(window, "Alt+4")
    pane = window.sizing
    enter(pane.parameter, "Disk.servers")
    enter(pane.goal, "2.5")
    finish(qtbot, pane, "Search")
    assert pane.answer.toPlainText().startswith("Disk.servers = 2 is the smallest")
    assert pane.result.verdict == "confirmed"
    change(window, "CPU", position=(10, 10))
    before = window.document.network
    click_button(pane, "Apply")
    assert window.document.network == before.with_node("Disk", servers=2)
    window.document.undo_stack.undo()
    assert window.document.network == before
    change(window, "CPU", servers=3)
    assert not pane.apply_button.isEnabled()


def test_finished_studies_take_on_a_corrected_time_unit_and_title(qtbot, window, inline_workers):
    sweep = open_sweep(window, replace(tandem(), time_unit="s"), "In.arrivals.rate", "0.5", "1", "2")
    finish(qtbot, sweep, "Run Sweep")
    press(window, "Alt+4")
    sizing = window.sizing
    enter(sizing.parameter, "Disk.servers")
    enter(sizing.goal, "2.5")
    finish(qtbot, sizing, "Search")
    before = window.document.network
    settings = replace(before.simulation, seed=before.simulation.seed + 1)
    window.document.edit("Correct", replace(before, name="Bank", time_unit="min", simulation=settings))
    for tab, pane in (("Alt+3", sweep), ("Alt+4", sizing)):
        press(window, tab)
        labels = [axes.get_ylabel() + axes.get_title() for axes in pane.view.plot().axes]
        assert any("(min)" in label for label in labels)
        pane.export_wanted.disconnect()
        with qtbot.waitSignal(pane.export_wanted) as export:
            click_button(pane, "Export…")
        # The seed is still the one that was used.
        assert export.args[0].network == replace(before, name="Bank", time_unit="min")


def test_pinned_results_stand_beside_the_new_ones(qtbot, window, inline_workers):
    show(window, tandem())
    press(window, "Alt+5")
    press(window, "F5")
    wait_for_results(qtbot, window)
    click_button(window.scenario, "Pin Results")
    change(window, "CPU", service=queuecraft.Exponential(0.75))
    press(window, "F5")
    wait_for_results(qtbot, window)
    first = [
        column(window.scenario.table, h)[0] for h in ("Analysis before", "Analysis after", "Significant")
    ]
    assert first == [pytest.approx(1), pytest.approx(3), True]
    assert "Changed CPU.service" in window.scenario.notes.toPlainText()


def test_a_refused_entry_holds_up_the_save(window, tmp_path):
    queuecraft.save(tandem(), path := tmp_path / "model.qnet")
    window.files.open(path)
    change(window, "CPU", servers=2)
    window.document.select(Selection(frozenset({"Disk"})))
    gestures.fill(window.properties, "Servers", "many")
    assert not window.files.save()
    assert queuecraft.load(path) == tandem()
    assert "Mend the marked field" in window.statusBar().currentMessage()


def test_stop_keeps_what_a_search_by_simulation_has_found(qtbot, window):
    # The short runs find 2 servers, and the model's own run there would never end.
    show(window, tandem(events=10**13))
    press(window, "Alt+4")
    pane, steps = window.sizing, []
    enter(pane.parameter, "Disk.servers")
    enter(pane.goal, "2500 ms")
    pane.method.setCurrentText("nbc")  # It takes only closed networks.
    take = pane.take
    pane.take = lambda news: (steps.append(news), take(news))
    click_button(pane, "Search")
    qtbot.waitUntil(lambda: steps.count("Simulating Disk.servers = 2") == 2, timeout=PATIENCE)
    click_button(pane, "Stop")
    qtbot.waitUntil(lambda: pane.result is not None, timeout=PATIENCE)
    assert (pane.result.value, pane.result.basis) == (2, "simulation")
    assert "The search was stopped" in pane.answer.toPlainText()
    assert pane.apply_button.isEnabled()
