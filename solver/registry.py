"""The one list of methods. `auto`, the method menu and the command line's help all read it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.problems import suggestion
from queuecraft.network.results import Result
from queuecraft.solver.features import undeclared
from queuecraft.solver.reduction import Reduction
from queuecraft.solver.reduction.order import why_order_matters
from queuecraft.solver.solution import PartSolver, Solution


@dataclass(frozen=True)
class Method:
    """`fallback` ranks it for `auto` where no exact method is quick, 1 first; None keeps it out."""

    name: str
    summary: str
    fallback: int | None = None

    def why_not(self, model: Reduction) -> str | None:
        module, plain = self._module, model.plain
        reason: str | None = undeclared(plain, getattr(module, "FEATURES", ())) or module.why_not(plain)
        return reason or why_order_matters(model.given, plain)

    def exact_seconds(self, model: Reduction) -> float | None:
        estimate = getattr(self._module, "exact_seconds", None)
        return None if estimate is None else estimate(model.plain)

    def is_nearly_exact(self, model: Reduction) -> bool:
        return hasattr(self._module, "is_nearly_exact") and bool(self._module.is_nearly_exact(model.plain))

    def seconds(self, model: Reduction) -> float:
        return float(self._module.seconds(model.plain)) if hasattr(self._module, "seconds") else 0.0

    def load(self, model: Reduction) -> None:
        if hasattr(self._module, "load"):
            self._module.load(model.plain)

    def solve(self, model: Reduction, auto: Callable[[Network], Result], part: PartSolver) -> Solution:
        helpers: list[object] = [auto] if getattr(self._module, "BUILDS_ON_AUTO", False) else []
        helpers += [part] if getattr(self._module, "SOLVES_PARTS", False) else []
        solution: Solution = self._module.solve(model.plain, *helpers)
        model.restore(solution)
        return solution

    @property
    def _module(self) -> ModuleType:
        return import_module(f"queuecraft.solver.methods.{self.name.replace('-', '_')}")


# Where several are exact and quick, `auto` takes the first in this order.
METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Method(
            "single-station", "Exact formulas for one station: M/M/m/K, M/M/∞, M/G/1, priorities and patience"
        ),
        Method("jackson", "Exact product form for open networks"),
        Method("fifiqueues", "Open networks by two-moment decomposition into phase-type queues", 2),
        Method("correlated", "Networks of every kind, by decomposition with correlated traffic", 1),
        Method("qna", "Whitt's Queueing Network Analyzer, for open networks with unlimited queues", 3),
        Method("convolution", "Exact product form for closed networks, by normalizing constants"),
        Method("mva", "Exact mean value analysis for closed and mixed product-form networks"),
        Method("cmva", "Conditional mean value analysis, for one load-dependent station"),
        Method("two-node", "Exact Kronecker product form for two phase-type queues in a cycle"),
        Method("ctmc", "The exact Markov chain of a network with finitely many states", 7),
        Method("marie", "Marie's approximation for closed networks with general service times", 4),
        Method("nbc", "FiFiQueues for closed networks, by cutting the cycle at the bottleneck", 5),
        Method("linearizer", "Chandy and Neuse's approximate mean value analysis", 6),
        Method("schweitzer", "Bard and Schweitzer's approximate mean value analysis", 8),
        Method("mvablo", "Akyildiz's approximate mean value analysis with blocking after service", 9),
        Method("regions", "Networks with regions, by splitting them at the borders", 10),
        Method("timeline", "Open networks through the steps of a timeline, by the forward equations"),
    )
}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f'There is no method "{name}".{suggestion(name, ["auto", *METHODS])}')
    return METHODS[name]
