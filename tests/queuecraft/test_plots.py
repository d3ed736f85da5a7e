"""The figures, drawn from results that are written out here, so that each mark can be checked."""

import numpy as np
import pytest

from queuecraft import Comparison, Exponential, Network, Queue, bounds, example, plots, solve
from queuecraft.network.errors import FileError, InputError, NotApplicableError
from queuecraft.network.results import Curve, Key, Result, Run

NAMES = ["A$_$B", "_R&D <b>50%"]
NETWORK = Network([Queue(name, Exponential(1)) for name in NAMES], time_unit="$_$s")
TIMES = np.linspace(0, 40, 401)
RUN = Run(seed=1, events=1000, warmup_events=10, ended_by="events", precision=0.1)


def result(values, network=NETWORK, measure="mean_jobs", **more):
    keys = [Key(station.name, None, measure) for station in network.stations]
    more = {"method": "qna", **more}
    if "run" in more:
        more["half_widths"] = {key: value / 10 for key, value in zip(keys, values, strict=True)}
    return Result(
        network=network, exact=False, seconds=0, values=dict(zip(keys, values, strict=True)), **more
    )


def shapes(load):
    return {
        "job_distributions": {NAMES[0]: (1 - load) * load ** np.arange(200)},
        "response_distributions": {NAMES[0]: Curve(TIMES, 1 - np.exp(-(1 - load) * TIMES))},
    }


ANALYSIS = result([1.0, 2.0], convergence=(0.1, 0.01, 0.0), **shapes(0.5))
SIMULATION = result([1.5, 3.0], method="simulation", run=RUN, **shapes(0.6))
BOTH = Comparison(NETWORK, [ANALYSIS], SIMULATION)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_by_station_has_bars_for_the_analysis_and_intervals_for_the_simulation():
    figure = plots.by_station(BOTH)
    (axes,) = figure.axes
    bars, _, points = axes.containers
    assert [bar.get_height() for bar in bars] == [1, 2]
    intervals = [segment[:, 1] for segment in points.lines[2][0].get_segments()]
    assert np.allclose(intervals, [[1.35, 1.65], [2.7, 3.3]])
    assert [label.get_text() for label in axes.get_xticklabels()] == NAMES
    assert legend(figure) == ["Analysis (qna)", "Simulation (95%)"]


def test_many_stations_get_points_and_only_some_names():
    network = Network([Queue(f"Q{number}", Exponential(1)) for number in range(500)])
    (axes,) = plots.by_station(result(range(500), network)).axes
    assert list(axes.lines[0].get_ydata()) == list(range(500))
    assert len(axes.get_xticks()) <= 30


def test_the_distribution_of_jobs_is_drawn_until_nearly_all_is_in_view():
    (axes,) = plots.job_distribution(BOTH, NAMES[0]).axes
    jobs, probabilities = axes.lines[0].get_data()
    assert np.allclose(probabilities, 0.5 ** (jobs + 1))
    assert 0.995 <= axes.patches[0].get_data().values.sum() < 0.999


def test_a_long_distribution_is_drawn_in_groups_that_keep_its_mass():
    flat = result([1, 1], job_distributions={NAMES[0]: np.full(100_000, 1e-5)})
    (axes,) = plots.job_distribution(flat, NAMES[0]).axes
    jobs, probabilities = axes.lines[0].get_data()
    assert len(jobs) <= 2000
    assert probabilities.sum() * (jobs[1] - jobs[0]) == pytest.approx(0.995, abs=1e-3)


def test_the_response_time_ends_at_the_longest_tail():
    (axes,) = plots.response_distribution(BOTH, NAMES[0]).axes
    assert axes.get_xlim()[1] == pytest.approx(-np.log(0.005) / 0.4, abs=0.1)


def test_convergence_leaves_out_a_change_of_zero_which_has_no_logarithm():
    (axes,) = plots.convergence(BOTH).axes
    assert np.array_equal(axes.lines[0].get_data(), [[1, 2], [0.1, 0.01]])
    assert axes.get_yscale() == "log"


@pytest.mark.parametrize(
    ("plot", "arguments", "error", "words"),
    [
        (plots.by_station, (Comparison(NETWORK),), NotApplicableError, "neither an analysis nor"),
        (plots.by_station, (BOTH, "loss_rate"), NotApplicableError, "Loss rate"),
        (plots.by_station, (BOTH, "mean_job"), InputError, "mean_jobs"),
        (plots.job_distribution, (ANALYSIS, NAMES[1]), NotApplicableError, "from qna"),
        (plots.response_distribution, (BOTH, "Disk"), InputError, "no station"),
        (plots.convergence, (SIMULATION,), NotApplicableError, "Only an analysis"),
        (plots.convergence, (result([1, 2]),), NotApplicableError, "no iteration"),
    ],
)
def test_a_plot_says_why_it_has_nothing_to_show(plot, arguments, error, words):
    with pytest.raises(error, match=words):
        plot(*arguments)


@pytest.mark.parametrize(("name", "start"), [("a.svg", b"<?xml"), ("a.pdf", b"%PDF"), ("a.PNG", b"\x89PNG")])
def test_names_that_look_like_formulas_are_saved_in_every_format(tmp_path, name, start):
    for figure in (
        plots.by_station(result([1, 2], measure="mean_wait"), "mean_wait"),
        plots.response_distribution(BOTH, NAMES[0]),
    ):
        plots.save(figure, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(FileError, match=r"\.svg"):
        plots.save(plots.convergence(BOTH), tmp_path / "a.gif")
    assert not list(tmp_path.iterdir())


def test_the_bounds_of_one_class_are_chosen_by_name():
    found = bounds.of_network(example("compute-farm"), [3, 6, 9])
    throughput, _ = plots.by_population(found, "B").axes
    exact = {row.population: row.throughput for row in found.rows if row.job_class == "B"}
    assert dict(zip(*throughput.lines[-1].get_data(), strict=True)) == exact
    with pytest.raises(NotApplicableError, match="class D"):
        plots.by_population(found, "D")


def test_an_exact_result_is_marked_on_the_exact_curves():
    network = example("machine-repair")
    figure = plots.by_population(bounds.of_network(network, [5, 10]), results=solve(network))
    for axes in figure.axes:
        *_, exact, mark = axes.lines
        assert mark.get_xydata()[0] == pytest.approx(exact.get_xydata()[-1])
