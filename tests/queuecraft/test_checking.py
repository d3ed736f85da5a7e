"""The results that JMT's files store, beside ours."""

import json

import pytest

import queuecraft as qc
from queuecraft import formats
from queuecraft.cli import main
from tests.formats.jmt.building import Jsim, jmva, law, one_queue, region, tag, timed, written

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def measure(kind, value, station="Q", state=1, job_class="", spread=0.01, time=1e6):
    sample = tag(
        "sample", meanValue=value, lowerBound=value - spread, upperBound=value + spread, simulationTime=time
    )
    name = f"{station}_{kind}" if station else kind
    places = {"referenceStation": station, "referenceClass": job_class}
    return tag("measure", sample, name=name, finalValue=value, state=state, **places)


def with_results(model, *measures):
    return str(model).replace("</archive>", tag("results", *measures) + "</archive>")


def what_if_model():
    """M/M/1 at the loads 1/2, 5/8 and 3/4."""
    samples = (tag("sample", meanValue=n, lowerBound=n, upperBound=n, validity="true") for n in (1, 5 / 3, 3))
    places = {"referenceStation": "Q", "referenceClass": "All classes"}
    model = one_queue().what_if("ArrivalRate", Class="A", To=1.5, Steps=3)
    return with_results(model, tag("measure", *samples, name="Q_Number of Customers", **places))


def run(folder, model, name="model.jsimg", **options):
    return qc.check(written(folder, model, name), events=20_000, workers=1, **options)


def test_only_converged_results_are_judged(tmp_path):
    model = with_results(
        one_queue(),
        measure("Queue Length", 1.005, job_class="A"),
        measure("Utilization", 0.6),
        measure("Response Time", 7, state=2),
        measure("Throughput", 0, state=3),
        measure("Utilization", 0.5, station="Gone"),
        measure("System Power", 1, station=""),
    )
    check = run(tmp_path, model)
    assert [row.agrees for row in check.rows] == [True, False, None, None, None]
    assert check.differing[0].difference == pytest.approx(0.5 / 0.6 - 1)


def test_the_system_response_time_leaves_out_dropped_jobs(tmp_path):
    """M/M/1/2 at load 1/2 holds 4/7 jobs, and accepts 6/7."""
    check = run(tmp_path, with_results(one_queue(size=2), measure("System Response Time", 2 / 3, station="")))
    assert (check.rows[0].analysis, check.rows[0].agrees) == (pytest.approx(2 / 3), True)


def test_a_region_counts_the_jobs_that_wait_for_it(tmp_path):
    model = one_queue().add(region("R", ["Q"], 1))
    check = run(tmp_path, with_results(model, measure("Number of Customers", 1, station="R")))
    assert check.rows[0].simulation == pytest.approx(1, rel=0.15)


def test_a_run_that_never_left_its_first_phase_is_named(tmp_path):
    slow = timed(law("MMPP2Distr", lambda0=1, lambda1=0.1, sigma0=0.001, sigma1=0.001))
    model = Jsim().source(times=slow).queue().sink().connect("In>Q>Out")
    stored = formats.read(written(tmp_path, with_results(model, measure("Utilization", 0.5, time=60)))).stored
    assert "not those of the long run" in stored.cautions[0]


@pytest.mark.parametrize(("step", "jobs"), [(None, 1), (3, 3)])
def test_a_what_if_is_checked_step_by_step(tmp_path, step, jobs):
    (row,) = run(tmp_path, what_if_model(), step=step).rows
    assert (row.jmt, row.analysis, row.agrees) == (jobs, pytest.approx(jobs), True)


def test_jmvas_residence_time_is_for_the_files_visits(tmp_path):
    results = tag(
        "classresults", tag("measure", measureType="Residence time", meanValue=6), customerclass="A"
    )
    solutions = tag("solutions", tag("algorithm", tag("stationresults", results, station="Q"), name="MVA"))
    model = jmva({"A": 1}, {"D": ("delaystation", (1, 2)), "Q": ("listation", (2, 3))}, {"A": "D"}, solutions)
    assert run(tmp_path, model, "model.jmva").rows[0].agrees


def test_the_command(tmp_path, capsys):
    path = str(written(tmp_path, what_if_model()))
    assert main(["check", path, "--step", "2", "--events", "20000", "--workers", "1", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["at"], printed["rows"][0]["agrees"]) == (1.25, True)
    assert main(["solve", path]) == 0
    assert "queuecraft check" in capsys.readouterr().err
    assert main(["check", path, "--step", "4"]) != 0
    assert main(["check", str(written(tmp_path, one_queue()))]) != 0
    assert "stores no results" in capsys.readouterr().err
