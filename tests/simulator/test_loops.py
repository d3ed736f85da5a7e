"""The lean event loop against the general one, what each declines, and stopping while they compile."""

import os
import signal
import subprocess
import sys
import time

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft.network.validation import prepare
from queuecraft.simulator.features import suits_lean_loop
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.replication import Replication
from tests.models import laws
from tests.network.test_declarations import UNKNOWN


@st.composite
def lean_networks(draw):
    """Four stations in a ring with chords, open or closed, in which jobs may change class on the way."""
    names, closed = "ABCD", draw(st.booleans())
    times = st.one_of(laws(0.5, False), st.sampled_from([qc.Deterministic(0.5), qc.Deterministic(1)]))
    classes = {name: "x" if name == "A" else draw(st.sampled_from("xy")) for name in names}
    nodes, routes = [], []

    def link(origin, target, share=1.0, stream="served"):
        routes.append(
            qc.Route(origin, target, share, stream=stream, job_class=classes[origin], becomes=classes[target])
        )

    for k, name in enumerate(names):
        servers, room = draw(st.integers(1, 3)), draw(st.sampled_from([None, 0, 2])) if k else None
        service = draw(times | st.just(qc.Deterministic(0)) if k else times)
        queue = qc.Queue(name, service, servers=servers, capacity=None if room is None else servers + room)
        nodes.append(queue if room is not None or draw(st.booleans()) else qc.Delay(name, service))
        link(name, names[(k + 1) % 4], 0.7 if closed else 0.4)
        link(name, names[k - 1] if k < 2 else "A" if k == 2 else "B", 0.3)
        if room is not None and (closed or draw(st.booleans())):
            link(name, "A", stream="lost")
    if not closed:
        nodes.append(qc.Source("In", draw(times), job_class="x"))
        routes.append(qc.Route("In", "A"))
    x, y = (qc.JobClass("x", 7, "A"), qc.JobClass("y", 0)) if closed else map(qc.JobClass, "xy")
    network = qc.Network(
        nodes, routes, [x, y] if "y" in classes.values() else [x], response_goal=3, percentiles=[50]
    )
    assume(all(problem.severity == "warning" for problem in qc.validate(network)))
    return network


@given(lean_networks())
def test_the_lean_loop_observes_exactly_what_the_general_one_does(network):
    topology, _ = prepare(network)
    lean, general = (
        Replication(Model(topology, each).initial_state(3, 0), 20_000, 2, 10**6) for each in (True, False)
    )
    assert (lean.state.general, general.state.general) == ((), (True,))
    assert lean.extend(2) == general.extend(2)
    assert len(lean.batches) == 2
    for ours, theirs in zip(lean.batches, general.batches, strict=True):
        for part, observed in vars(ours).items():
            assert observed == pytest.approx(getattr(theirs, part), rel=1e-12, abs=0), part


@pytest.mark.parametrize("feature", UNKNOWN)
def test_both_loops_decline_a_field_that_they_do_not_know(feature):
    assert not suits_lean_loop(prepare(UNKNOWN[feature])[0])
    with pytest.raises(qc.NotApplicableError, match=f"uses {feature}"):
        qc.simulate(UNKNOWN[feature])


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_the_first_interrupt_ends_a_command_that_is_compiling(tmp_path):
    script = "import sys; from queuecraft.cli import main; sys.exit(main(['simulate', 'call-centre']))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) as command:
        while command.poll() is None and not any(tmp_path.glob("*/*")):
            time.sleep(0.02)
        command.send_signal(signal.SIGINT)
        try:
            output, _ = command.communicate(timeout=120)
        finally:
            command.kill()
    assert command.returncode == 0
    assert "stopped after 0 events" in output
    assert not any(tmp_path.glob("*/advance-*"))
