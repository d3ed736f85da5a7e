import pytest

import queuecraft
from queuecraft import Exponential
from tests.designer import gestures
from tests.designer.driving import PATIENCE, answering, change, click_button, press, show, tandem


def wait_for_plot(qtbot, window, row=None):
    if row is not None:
        window.plots.kinds.setCurrentRow(row)
    qtbot.waitUntil(lambda: window.plots.view.is_current, timeout=PATIENCE)
    return window.plots.view.plot()


def wait_for_message(qtbot, window, words):
    qtbot.waitUntil(lambda: words in window.plots.view.message, timeout=PATIENCE)
    assert not window.plots.save_button.isEnabled()


def test_plots_follow_the_selection_and_say_why_they_are_empty(qtbot, window, inline_workers):
    show(window, tandem())
    press(window, "Alt+2")
    wait_for_message(qtbot, window, "no results")
    press(window, "F5")
    assert window.tabs.currentWidget() is window.plots
    gestures.click_node(window.canvas, "Disk")
    (axes,) = wait_for_plot(qtbot, window, 2).axes
    assert axes.get_xlabel() == "Jobs at Disk"
    assert axes.lines[0].get_ydata()[:2] == pytest.approx([0.2, 0.16])

    window.plots.kinds.setCurrentRow(6)
    wait_for_message(qtbot, window, "jackson needed no iteration")
    window.plots.kinds.setCurrentRow(7)
    wait_for_message(qtbot, window, "no population")
    assert window.plots.bounds.rows.rowCount() > 0

    wait_for_plot(qtbot, window, 1)
    change(window, "Disk", service=Exponential(0.1))
    wait_for_message(qtbot, window, "stale")


def test_a_worker_draws_the_bounds_around_the_solution_and_saves_them(qtbot, window, tmp_path):
    show(window, queuecraft.example("machine-repair"))
    press(window, "Alt+2")
    for axes in wait_for_plot(qtbot, window, 7).axes:
        *limits, exact = [line.get_ydata() for line in axes.lines]
        for lower, upper in zip(limits[::2], limits[1::2], strict=True):
            assert (lower <= exact * (1 + 1e-9)).all()
            assert (exact <= upper * (1 + 1e-9)).all()
    rows = window.plots.bounds.rows
    # Ten machines and a repair of a tenth of their time to failure: 1 - Erlang B(10, 10) repairs an hour.
    assert [rows.index(rows.rowCount() - 1, column).data() for column in (0, 1)] == ["exact", "0.7854"]
    assert window.plots.view.picture.deviceIndependentSize().toSize().height() == window.plots.view.height()

    with qtbot.waitSignal(window.plots.saved, timeout=PATIENCE), answering(tmp_path / "bounds.pdf"):
        click_button(window.plots, "Save Plot…")
    assert (tmp_path / "bounds.pdf").read_bytes().startswith(b"%PDF")
