import copy
import subprocess
import sys
from dataclasses import replace
from itertools import combinations, pairwise
from xml.etree import ElementTree

import pytest
from PySide6.QtGui import QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QAbstractItemView, QComboBox, QHeaderView, QLineEdit

import queuecraft
from queuecraft.catalogue import example, examples
from queuecraft.designer.canvas.drawing import Drawing
from queuecraft.designer.canvas.picture import save_picture
from queuecraft.designer.theme import apply_theme, colours
from queuecraft.network.diagram.captions import THICK, THIN, Analysis, Captions, percent
from queuecraft.network.distributions import Exponential
from queuecraft.network.edits.nodes import rename_node
from queuecraft.network.errors import FileError, NoSteadyStateError
from queuecraft.network.model import Delay, JobClass, Network, Queue, Route, Sink, Source
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench

TANDEM = Network(
    [
        Source("In", Exponential(rate=1)),
        Queue("A", Exponential(0.25)),
        Queue("B", Exponential(0.4)),
        Sink("Out"),
    ],
    [Route("In", "A"), Route("A", "B"), Route("B", "A", 0.5), Route("B", "Out", 0.5)],
)


def said(network, name, method="jackson", job_class=None):
    captions = Captions(network, Analysis(network, queuecraft.solve(network, method=method)), job_class)
    return [line.text for line in captions.lines(network.node(name))]


def test_stations_show_their_load_and_the_bottleneck_is_named():
    assert said(TANDEM, "A") == ["50% busy · 1 job"]
    assert said(TANDEM, "B") == ["80% busy · 4 jobs", "Bottleneck"]


def test_a_finite_queue_shows_its_losses():
    network = Network([TANDEM.nodes[0], Queue("A", Exponential(1), capacity=3)], [Route("In", "A")])
    assert said(network, "A", "single-station") == ["75% busy · 1.5 jobs", "25% lost"]


def test_a_closed_network_shows_its_population_and_visits():
    network = Network(
        [Delay("Think", Exponential(2)), Queue("CPU", Exponential(0.5))],
        [Route("Think", "CPU"), Route("CPU", "CPU", 0.75), Route("CPU", "Think", 0.25)],
        [JobClass("jobs", 1)],
    )
    assert said(network, "Think", "mva") == ["0.5 jobs", "N = 1 · 1 visit"]
    assert said(network, "CPU", "mva")[:2] == ["50% busy · 0.5 jobs", "4 visits"]


def test_the_class_filter_shows_one_class():
    sources = [Source(name, Exponential(rate=rate), job_class=name) for name, rate in (("x", 1), ("y", 3))]
    classes = [JobClass("x"), JobClass("y")]
    network = Network([*sources, Queue("Q", Exponential(0.2))], [Route("x", "Q"), Route("y", "Q")], classes)
    assert said(network, "Q") == ["80% busy · 4 jobs"]
    assert said(network, "Q", job_class="x") == ["20% busy · 1 job"]


def test_routes_are_as_thick_as_their_flow():
    captions = Captions(TANDEM, Analysis(TANDEM, queuecraft.solve(TANDEM, method="jackson")), None)
    half = (THIN + THICK) / 2
    assert [captions.width([route]) for route in TANDEM.routes] == pytest.approx([half, THICK, half, half])


def test_an_overloaded_station_shows_its_remedies():
    network = TANDEM.with_node("B", service=Exponential(1.25))
    with pytest.raises(NoSteadyStateError) as raised:
        queuecraft.solve(network, method="jackson")
    # The error reaches the window from another process, and its wording plays no part.
    remedies = copy.copy(raised.value).remedies
    captions = Captions(network, Analysis(network, None, {"B": "B is overloaded."}, remedies), None)
    assert [line.text for line in captions.lines(network.node("B"))] == [
        "Overloaded",
        "needs rate > 2",
        "or 3 servers",
    ]


def test_jobs_that_leave_without_a_route_are_shown():
    network = TANDEM.with_routes_changed([Route("B", "Out", 0.4)])
    assert "10% leave" in said(network, "B")


def test_a_share_below_one_never_reads_as_all():
    assert [percent(share) for share in (1, 0.99996, 1 / 3, 0)] == ["100%", "99.996%", "33.3%", "0%"]


def test_problems_are_marked_until_they_are_mended(qtbot):
    bench = Bench(qtbot, example("feedback"))
    do.type_probability(bench.view, "Queue 3", "Done", "90%")
    assert bench.view.captions.severity("Queue 3") == "error"
    assert "sum to 1.15" in bench.view.tooltip_at((540, 0))
    do.press("Ctrl+Z")
    assert bench.view.captions.severity("Queue 3") is None


@pytest.mark.parametrize("network", [*map(example, examples()), TANDEM], ids=lambda network: network.name)
def test_labels_cover_no_other_label_or_line(qapp, network):
    router = Drawing(network).router
    assert not any(first.meets(second) for first, second in combinations(router.labels.boxes.values(), 2))
    for link, label in router.labels.boxes.items():
        others = (
            segment for other, path in router.paths.items() if other != link for segment in pairwise(path)
        )
        assert not any(label.is_cut_by(*segment) for segment in others)


def test_a_drag_repaints_all_that_it_changes(qtbot, qapp):
    bench = Bench(qtbot, example("feedback"))
    do.drag(bench.view, (540, 0), (560, 60), release=False)
    qapp.processEvents()
    for point in ((500, 200), (300, -120)):
        QTest.mouseMove(bench.view.viewport(), bench.view.to_pixel(point))
        qapp.processEvents()
    canvas = bench.view.viewport()
    corner = canvas.mapTo(bench, canvas.rect().topLeft())
    on_screen = bench.screen().grabWindow(
        bench.winId(), corner.x(), corner.y(), canvas.width(), canvas.height()
    )
    shown, fresh = (
        p.toImage().convertToFormat(QImage.Format.Format_Grayscale8) for p in (on_screen, canvas.grab())
    )
    do.press("Escape")
    QTest.mouseRelease(canvas, do.LEFT)
    rows = (
        zip(shown.constScanLine(y)[: shown.width()], fresh.constScanLine(y), strict=False)
        for y in range(shown.height())
    )
    assert max(abs(a - b) for row in rows for a, b in row) < 40


def test_from_far_away_a_selected_node_is_still_told_apart(qtbot):
    bench = Bench(qtbot, example("feedback"))
    view = bench.view
    view.set_zoom(0.12)
    do.click_node(view, "Queue 2")
    image = view.viewport().grab().toImage()
    seen = [image.pixelColor(view.to_pixel(do.position(view, name))) for name in ("Queue 1", "Queue 2")]
    assert seen == [colours().muted, colours().accent]


def test_pictures_are_light_whatever_the_theme_and_keep_names_as_text(qtbot, qapp, tmp_path):
    bench = Bench(qtbot, rename_node(example("feedback"), "Done", "<b>R&D"))
    do.press("Ctrl+A")
    apply_theme(qapp, "dark")
    for suffix in ("svg", "pdf", "png"):
        save_picture(bench.view, tmp_path / f"net.{suffix}")
    apply_theme(qapp, "light")
    texts = {element.text for element in ElementTree.parse(tmp_path / "net.svg").iter()}
    assert {"<b>R&D", "25%", "Queue 2"} <= texts
    assert "sans-serif" in (tmp_path / "net.svg").read_text(encoding="utf-8")
    assert (tmp_path / "net.pdf").read_bytes().startswith(b"%PDF")
    image = QImage(str(tmp_path / "net.png"))
    assert (image.pixelColor(0, 0).name(), image.width() > 2000) == ("#ffffff", True)


def test_a_picture_that_cannot_be_made_says_why(qtbot, tmp_path):
    bench = Bench(qtbot, example("feedback"))
    with pytest.raises(FileError, match=r"Use \.svg"):
        save_picture(bench.view, tmp_path / "net.gif")
    (tmp_path / "taken.png").mkdir()
    with pytest.raises(FileError):
        save_picture(bench.view, tmp_path / "taken.png")
    bench.document.reset(replace(bench.network, nodes=[], routes=[]))
    with pytest.raises(FileError, match="empty"):
        save_picture(bench.view, tmp_path / "net.png")


def test_every_control_has_an_accessible_name(qtbot):
    bench = Bench(qtbot, example("compute-farm"))
    controls = [w for kind in (QLineEdit, QComboBox, QAbstractItemView) for w in bench.findChildren(kind)]
    controls = [w for w in controls if w.window() is bench and not isinstance(w, QHeaderView)]
    assert len(controls) > 30
    assert all(control.accessibleName() for control in [*controls, bench.view])
    assert all(button.accessibleName() for button in bench.parts.findChildren(QAbstractButton))


def test_the_editor_loads_without_the_heavy_libraries():
    parts = ("canvas.palette", "canvas.picture", "editors.properties")
    modules = ", ".join(f"queuecraft.designer.{part}" for part in parts)
    check = f"import sys, {modules}; sys.exit(bool({{'scipy', 'matplotlib', 'numba'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
