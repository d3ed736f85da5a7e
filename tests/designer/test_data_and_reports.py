from dataclasses import replace

import numpy as np
import pytest

import queuecraft as qc
from queuecraft.designer.document import Selection
from queuecraft.designer.editors.data_dialog import DataDialog
from tests.designer.driving import answering, click_button, show, tandem, wait_for_results


def open_dialog(qtbot, window, path, node="Disk"):
    show(window, replace(tandem(), time_unit="s"))
    window.document.select(Selection(frozenset([node])))
    with answering(path):
        click_button(window.properties, "From data…")
    return window.findChild(DataDialog)


def test_a_service_time_is_set_from_data_in_one_undo_step(qtbot, window, inline_workers, tmp_path):
    values = np.random.default_rng(1).gamma(4, 50, 1000).round(2)
    rows = (f"2026-01-01 10:{k // 60:02}:{k % 60:02},{value}\n" for k, value in enumerate(values))
    (tmp_path / "log.csv").write_text("at,took (ms)\n" + "".join(rows))
    dialog = open_dialog(qtbot, window, tmp_path / "log.csv")
    before, steps = window.document.network, window.document.undo_stack.count()
    qtbot.waitUntil(lambda: dialog.plot.is_current, timeout=30_000)
    assert dialog.column.currentText() == "took (ms)"
    assert dialog.law == qc.Erlang(dialog.fit.mean, phases=4)
    row = [type(law) for law, _ in dialog.fit.candidates].index(qc.Lognormal)
    dialog.candidates.setCurrentItem(dialog.candidates.topLevelItem(row))
    dialog.apply_button.click()
    service = window.document.network.node("Disk").service
    assert isinstance(service, qc.Lognormal)
    assert service.mean == pytest.approx(values.mean() / 1000)
    assert window.document.undo_stack.count() == steps + 1
    window.document.undo_stack.undo()
    assert window.document.network == before


def test_a_doubt_is_shown_and_settled_by_a_choice(qtbot, window, inline_workers, tmp_path):
    (tmp_path / "log.csv").write_text("at\n01/02/2024\n02/02/2024\n04/02/2024\n")
    dialog = open_dialog(qtbot, window, tmp_path / "log.csv")
    qtbot.waitUntil(lambda: "date order" in dialog.remarks.toPlainText())
    assert not dialog.apply_button.isEnabled()
    dialog.order.setCurrentText("Day, month, year")
    qtbot.waitUntil(dialog.apply_button.isEnabled, timeout=30_000)
    assert dialog.law.mean == 1.5 * 86400
    dialog.reject()
    assert window.document.network.node("Disk") == tandem().node("Disk")


def test_nights_are_named_and_left_out_by_a_tick(qtbot, window, inline_workers, tmp_path):
    rows = (f"2026-03-0{day},A,09:{minute}0:00\n" for day in (2, 3, 4) for minute in range(6))
    (tmp_path / "log.csv").write_text("Date,Desk,Arrive\n" + "".join(rows))
    dialog = open_dialog(qtbot, window, tmp_path / "log.csv")
    qtbot.waitUntil(lambda: "2 nights" in dialog.remarks.toPlainText(), timeout=30_000)
    dialog.skip_nights.click()
    qtbot.waitUntil(dialog.apply_button.isEnabled, timeout=30_000)
    assert dialog.law.mean == 600
    dialog.reject()


def test_export_writes_a_report(qtbot, window, inline_workers, tmp_path):
    show(window, tandem())
    window.run_both()
    wait_for_results(qtbot, window)
    with answering(tmp_path / "report.html"):
        window.export_results()
    qtbot.waitUntil(lambda: "report.html" in window.statusBar().currentMessage(), timeout=60_000)
    assert "events with seed 1," in (tmp_path / "report.html").read_text("utf-8")
