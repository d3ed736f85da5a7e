"""The table of steps and the player, by mouse and keys."""

from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from queuecraft import Exponential, Network, Queue, Route, Source, Timeline
from queuecraft.network.edits.timeline import set_timeline
from tests.designer import gestures
from tests.designer.driving import PATIENCE, change, click_button, press, show, wait_for_results
from tests.designer.test_data_and_reports import open_dialog


def centre(timeline=None, profile=(), shifts=()):
    """Its source sends 60 calls in half an hour."""
    nodes = [
        Source("Calls", Exponential(0.5), profile=profile),
        Queue("Agents", Exponential(3), shifts=shifts, wait_goal=1 / 3, wait_goal_share=0.8),
    ]
    return Network(nodes, [Route("Calls", "Agents")], time_unit="min", timeline=timeline)


MORNING = centre(Timeline(30, 4, start="08:00"), (0.5, 1, 2, 0), (4, 7, 9, 5))


def open_table(window, network):
    show(window, network)
    press(window, "Alt+8")
    return window.timeline.steps


def paste(table, row, column, text):
    QApplication.clipboard().setText(text)
    gestures.click_cell(table, row, column)
    gestures.press("Ctrl+V")


@pytest.mark.parametrize(
    "text",
    [
        "30\n90.6\n1200\n0\n",
        "Anrufe\r\n30\r\n90,6\r\n1.200\r\n0\r\n\r\n",
        "Forecast\n\nCalls\n30\n90.6\n1,200\n0",
        "Time\tCalls\n8:00\t30\n8:30\t90,6\n9:00\t1 200\n9:30\t0\nTotal\t1320,6\n",
        "Mon\t8:00 AM - 8:30 AM\t30\nMon\t8:30 AM\t90.6\nMon\t9:00 AM\t1200\nMon\t9:30 AM\t0\n",
    ],
)
def test_a_column_is_pasted_as_spreadsheets_give_it(window, text):
    table = open_table(window, MORNING)
    assert table.model.row_titles == ["08:00", "08:30", "09:00", "09:30"]
    paste(table, "08:00", "Calls\narrivals", text)
    assert window.document.network.node("Calls").profile == pytest.approx([0.5, 1.51, 20, 0])
    assert window.timeline.curve.values == pytest.approx([30, 90.6, 1200, 0])
    press(window, "Ctrl+Z")
    assert window.document.network == MORNING


@pytest.mark.parametrize(
    ("column", "text", "cause"),
    [
        ("Calls\narrivals", "1\n-2\n3", "Calls arrivals at 08:30"),
        ("Calls\narrivals", "1\n\n3", "at 08:30: a number is needed"),
        ("Calls\narrivals", "980\n1.234", "could mean 1.234 or 1234"),
        ("Calls\narrivals", "1\n2\n3\n4\n5", "5 steps"),
        ("Calls\narrivals", "60\t1\n60\t2", "contradict"),
        ("Agents\nservers", "1\n2,5", "whole number"),
        ("Agents\nservers", "07:00\t1\n07:30\t2", "not those of the steps"),
    ],
)
def test_a_refused_paste_names_the_cause_and_changes_nothing(window, column, text, cause):
    table = open_table(window, MORNING)
    paste(table, "08:00", column, text)
    assert cause in table.complaint.text()
    assert window.document.network == MORNING


def test_a_new_timeline_fits_itself_to_the_first_paste_and_later_ones_go_by_the_clock(window):
    table = open_table(window, centre())
    click_button(window.timeline, "Add a Day of Half Hours")
    assert window.document.network.timeline == Timeline(30, 48, True)
    gestures.click_cell(table, "00:00", "Calls\narrivals")
    gestures.press("Return")
    QApplication.clipboard().setText("9:00\t15\n9:15\t30\n9:30\t60\n")
    gestures.press("Ctrl+V")
    assert window.document.network.timeline == Timeline(15, 3, False, start="09:00")
    assert window.document.network.node("Calls").profile == (0.5, 1, 2)
    paste(table, "09:00", "Agents\nservers", "9:15\t8\n9:30\t12\n")
    assert window.document.network.node("Agents").shifts == (1, 8, 12)
    assert not window.document.problems


def test_a_copied_table_is_pasted_back_and_a_cleared_column_is_constant(window):
    table = open_table(window, MORNING)
    gestures.click_cell(table, "08:00", "Calls\narrivals")
    gestures.press("Ctrl+A", "Ctrl+C", "Ctrl+V")
    assert (window.document.network, table.complaint.text()) == (MORNING, "")
    gestures.click_cell(table, "08:00", "Agents\nservers")
    gestures.click_cell(table, "09:30", "Agents\nservers", gestures.SHIFT)
    gestures.press("Delete")
    agents = window.document.network.node("Agents")
    assert (agents.shifts, agents.servers) == ((), 6)


def test_another_step_keeps_the_period_and_its_arrivals(window):
    open_table(window, MORNING)
    gestures.fill(window.timeline, "Step", "1 h")
    assert window.document.network.node("Calls").profile == (0.75, 1)
    gestures.fill(window.timeline, "Steps", "3")
    assert window.document.network.node("Agents").shifts == (6, 7, 6)
    click_button(window.timeline, "Remove the Timeline")
    assert not window.player.isVisible()
    assert not window.document.problems


def test_a_file_with_faulty_steps_can_be_mended_in_the_table(window):
    table = open_table(window, MORNING.with_node("Agents", shifts=(4, -1)))
    window.document.set_step(3)
    window.grab()
    paste(table, "08:00", "Agents\nservers", "4\n7\n9\n5")
    assert window.document.network == MORNING
    show(window, replace(MORNING, timeline=Timeline(30, 10**9)))
    assert table.model.rowCount() == 0


def test_the_player_runs_once_to_the_end_and_the_canvas_follows(qtbot, window, monkeypatch):
    monkeypatch.setattr("queuecraft.designer.timeline.player._LONGEST_FRAME", 5)
    show(window, MORNING)
    calls, agents = MORNING.nodes
    seen = []

    def note():
        captions = window.canvas.captions
        seen.append((captions.lines(calls)[0].text, captions.state(agents).servers))

    window.document.step_changed.connect(note)
    QTest.mouseClick(window.player.play_button, Qt.MouseButton.LeftButton)
    qtbot.waitUntil(lambda: not window.player.play.isChecked())
    assert window.player.label.text() == "09:30–10:00"
    click_button(window.player, "Whole period")
    assert seen == [
        ("rate 1/min", 4),
        ("rate 2/min", 7),
        ("rate 4/min", 9),
        ("closed", 5),
        ("mean rate 1.75/min", None),
    ]
    window.document.set_step(3)
    window.document.edit("Shorten", set_timeline(MORNING, Timeline(30, 2)))
    assert window.document.step is None


@pytest.mark.usefixtures("inline_workers")
def test_from_data_gives_a_source_its_profile_in_one_edit(qtbot, window, tmp_path):
    hours = np.random.default_rng(1).uniform(9, 17, (6, 200)) + 24 * np.arange(6)[:, None]
    times = np.datetime64("2026-03-02") + (3600 * np.sort(hours.ravel())).astype("timedelta64[s]")
    (tmp_path / "log.csv").write_text("\n".join(["arrived", *np.datetime_as_string(times)]))
    dialog = open_dialog(qtbot, window, tmp_path / "log.csv", "In")
    qtbot.waitUntil(dialog.apply_button.isEnabled, timeout=PATIENCE)
    assert "daily cycle" in dialog.remarks.toPlainText()
    click_button(dialog, "Apply")
    network = window.document.network
    assert (network.timeline, window.document.undo_stack.count()) == (Timeline(3600, 24, True), 1)
    assert network.node("In").profile == pytest.approx([0] * 9 + [3] * 8 + [0] * 7, rel=0.25)


@pytest.mark.usefixtures("inline_workers")
def test_the_overview_the_canvas_and_the_plot_follow_the_slider(qtbot, window):
    # With a server for everyone, the jobs rise from 0 towards 6 as 6 (1 - exp(-t / 3)).
    show(window, centre(Timeline(3, 4), shifts=(40,) * 4))
    press(window, "F6")
    wait_for_results(qtbot, window)
    window.player.slider.setFocus()
    gestures.press("Right")
    jobs = 6 * (1 - np.exp(-1) + np.exp(-2))
    table = window.results.overview.results
    (column,) = (column for column in table.columns if column.section == "Mean jobs")
    assert column.cell(table.keys[0]).exact == pytest.approx(jobs, rel=1e-4)
    assert f"{jobs:.3g} jobs" in window.canvas.captions.lines(window.document.network.node("Agents"))[0].text
    press(window, "Alt+2")
    qtbot.waitUntil(lambda: window.plots.view.is_current, timeout=PATIENCE)
    assert window.plots.view.plot().axes[0].lines[0].get_ydata()[1] == pytest.approx(jobs, rel=1e-4)


@pytest.mark.usefixtures("inline_workers")
def test_staffing_is_applied_by_one_edit_and_goes_stale_with_the_load(qtbot, window):
    # Erlang's C formula asks for 14 agents at a steady 100 calls in half an hour.
    network, pane = centre(Timeline(600, 2, True), (5 / 3, 5 / 3), (20, 20)), window.staffing
    show(window, network)
    press(window, "Alt+9")
    pane.simulate.click()
    click_button(pane, "Search")
    qtbot.waitUntil(lambda: not pane.running, timeout=PATIENCE)
    click_button(pane, "Apply")
    assert window.document.network.node("Agents").shifts == (14, 14)
    assert pane.apply_button.text() == "Applied"
    press(window, "Ctrl+Z")
    assert window.document.network == network
    assert pane.apply_button.isEnabled()
    change(window, "Calls", profile=(1, 2))
    assert "stale" in pane.answer.toPlainText()
    assert not pane.apply_button.isEnabled()


@pytest.mark.usefixtures("inline_workers")
def test_the_whole_period_does_not_hide_a_step_that_misses_its_goal(qtbot, window):
    # Erlang's C formula gives 65% for 12 agents, and nearly 100% for 20.
    show(window, centre(Timeline(600, 3, True), (5 / 3,) * 3, (20, 12, 20)))
    press(window, "F6")
    wait_for_results(qtbot, window)
    assert window.runner.findings.comparison.analysis.value("Agents", "service_level") > 0.8
    assert "missed in 1 of its 3 steps" in window.results.sentence.toolTip()
