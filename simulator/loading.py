"""Compiles the event loop, or loads it from the cache, in a thread of its own.

The compiler cannot be stopped and swallows a KeyboardInterrupt, so the thread that hears Ctrl-C only waits.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache

from queuecraft.network.distributions import Exponential
from queuecraft.network.model import Network, Queue, Route, Source
from queuecraft.network.topology import Topology
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.regression import load_regression
from queuecraft.simulator.replication import Replication


@cache
def loading(first_run: Callable[[], None]) -> Future[None]:
    """Starts, once, on the loop that `first_run` uses."""
    loaded: Future[None] = Future()

    def load() -> None:
        try:
            first_run()
        except Exception as error:
            loading.cache_clear()
            loaded.set_exception(error)
        else:
            loaded.set_result(None)

    threading.Thread(target=load, name="compiler", daemon=True).start()
    return loaded


def smallest_network(is_extended: bool = False) -> Network:
    queue = Queue("Out", Exponential(1), server_speeds=[1.0] * is_extended)
    return Network([Source("In", Exponential(1)), queue], [Route("In", "Out")])


def run_lean_loop() -> None:
    _run_one_event(Model(Topology(smallest_network())))


def run_general_loop() -> None:
    _run_one_event(Model(Topology(smallest_network()), may_be_lean=False))


def run_extended_loop() -> None:
    _run_one_event(Model(Topology(smallest_network(is_extended=True))))


def first_run_for(model: Model) -> Callable[[], None]:
    return run_lean_loop if model.is_lean else run_extended_loop if model.is_extended else run_general_loop


def _run_one_event(model: Model) -> None:
    state = model.initial_state(0, 0)
    Replication(state, 1, 1, len(state.jobs)).extend(1)


def warm_up() -> None:
    """Wait for the two loops that most models need, and for the fit of their control variates."""
    for first_run in (run_lean_loop, run_general_loop, load_regression):
        loading(first_run).result()
