"""Compiles the event loop, or loads it from the cache, in a thread of its own.

The compiler cannot be stopped and swallows a KeyboardInterrupt, so the thread that hears Ctrl-C only waits.
"""

import threading
from concurrent.futures import Future
from functools import cache

from queuecraft.network.distributions import Exponential
from queuecraft.network.model import Network, Queue, Route, Source
from queuecraft.network.topology import Topology
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.replication import Replication


@cache
def loading(lean: bool) -> Future[None]:
    """Starts, once, on the lean loop or the general one."""
    loaded: Future[None] = Future()

    def load() -> None:
        try:
            network = Network(
                [Source("In", Exponential(1)), Queue("Out", Exponential(1))], [Route("In", "Out")]
            )
            state = Model(Topology(network), may_be_lean=lean).initial_state(0, 0)
            Replication(state, 1, 1, len(state.jobs)).extend(1)
        except Exception as error:
            loading.cache_clear()
            loaded.set_exception(error)
        else:
            loaded.set_result(None)

    threading.Thread(target=load, name="compiler", daemon=True).start()
    return loaded


def warm_up() -> None:
    """Wait for both loops."""
    for lean in (True, False):
        loading(lean).result()
