from dataclasses import replace

from queuecraft.formats.qnet_reader import loads
from queuecraft.formats.qnet_writer import dumps
from queuecraft.network.distributions import Exponential
from queuecraft.network.edits.classes import remove_class, rename_class
from queuecraft.network.edits.nodes import remove, rename_node
from queuecraft.network.model import Delay, JobClass, Network, Queue, Route
from queuecraft.network.sweeps import Axis, Plotted, Sweep
from queuecraft.network.validation import prepare, validate

MODEL = Network(
    [Delay("Users", Exponential(5)), Queue("a.b, c->d", Exponential(1)), Queue("Disk", Exponential(1))],
    [Route("Users", "a.b, c->d"), Route("a.b, c->d", "Disk"), Route("Disk", "Users")],
    [JobClass("x", 2), JobClass("y", 3)],
    sweeps=[
        Sweep(
            [Axis("a.b, c->d.servers,Disk.servers", 1, 4, 4)], measures=[Plotted("mean_jobs", "Disk", "x")]
        ),
        Sweep([Axis("Disk.service[y].mean", values=[1, 2.5]), Axis("x.share", 0, 1, 6)], name="Mix"),
        Sweep([Axis("a.b, c->d->Disk.probability", 0, 1, 3)], method="mva", simulate=True),
        Sweep([Axis("Users.service[y].rate", 1, 2, 3)]),
    ],
)


def varied(network):
    return [axis.parameter for sweep in network.sweeps for axis in sweep.axes]


def test_sweeps_are_saved_and_leave_results_valid():
    assert loads(dumps(MODEL)) == MODEL
    assert MODEL.behaves_like(replace(MODEL, sweeps=[]))
    assert validate(MODEL) == []


def test_sweeps_follow_new_names():
    renamed = rename_class(rename_class(rename_node(MODEL, "Disk", "SSD"), "x", "p"), "y", "q")
    assert varied(renamed)[:4] == [
        "a.b, c->d.servers,SSD.servers",
        "SSD.service[q].mean",
        "p.share",
        "a.b, c->d->SSD.probability",
    ]
    assert renamed.sweeps[0].measures == (Plotted("mean_jobs", "SSD", "p"),)


def test_what_is_removed_leaves_the_sweeps():
    without_disk = remove(MODEL, ["Disk"])
    assert varied(without_disk) == ["a.b, c->d.servers", "Users.service[y].rate"]
    assert without_disk.sweeps[0].measures == ()
    without_x = remove_class(MODEL, "x")
    assert varied(without_x)[1:] == ["a.b, c->d->Disk.probability", "Users.service.rate"]
    assert validate(without_x) == []


def test_a_sweep_of_a_missing_parameter_is_only_a_warning():
    model = loads(dumps(replace(MODEL, sweeps=[Sweep([Axis("Dsk.servers", 1, 2, 2)])])))
    (problem,) = validate(model)
    assert problem.severity == "warning"
    assert 'Did you mean "Disk.servers"?' in problem.message
    assert prepare(model)[1] == []
