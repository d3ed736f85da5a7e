"""Keeps the analysis up with the model and runs simulations, each in a worker of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QObject, QTimer, Signal

from queuecraft import api
from queuecraft.comparison import Comparison
from queuecraft.designer.document import Document
from queuecraft.designer.results.findings import Findings, Outcome, cut_short
from queuecraft.designer.workers import tasks
from queuecraft.designer.workers.process import WorkerError
from queuecraft.designer.workers.worker import Job, Worker
from queuecraft.network.diagram.captions import Analysis
from queuecraft.network.errors import ModelError, NoSteadyStateError, QueuecraftError
from queuecraft.network.model import Network
from queuecraft.network.results import Result

_SETTLE_MILLISECONDS = 60
# An analysis cannot be interrupted, only killed, and a new process takes about this long to start.
_ANALYSIS_PATIENCE = 1.0
# A simulation stops by itself, unless it is still being compiled, which is work worth keeping.
_SIMULATION_PATIENCE = 120.0


class LiveAnalysis(QObject):
    """While `live`, solves the model again after each edit that can change the results."""

    changed = Signal()

    def __init__(self, document: Document, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.worker = Worker(self)
        self.live = True
        self.methods: tuple[str, ...] = ("auto",)
        self.outcome: Outcome | None = None
        self._document = document
        self._job: Job | None = None
        self._asked: tuple[Network, bool] | None = None
        self._applicable: tuple[Network, list[api.MethodInfo]] | None = None
        self._settle = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._settle.timeout.connect(self._catch_up)
        document.network_changed.connect(self._settle.start)

    @property
    def running(self) -> bool:
        return self._job is not None

    def method_infos(self) -> list[api.MethodInfo]:
        """With the reasons against each, once they are known for the model as it stands."""
        if self._applicable and self._applicable[0].behaves_like(self._document.network):
            return self._applicable[1]
        return api.methods()

    def set_methods(self, methods: Sequence[str]) -> None:
        self.methods = tuple(dict.fromkeys(methods))
        self.solve()

    def set_live(self, live: bool) -> None:
        self.live = live
        self._settle.start()

    def ensure_solved(self) -> None:
        """Solve, unless the answer for this model is there or on its way."""
        if not self._is_asked() or (not self.running and self.outcome and self.outcome.error):
            self.solve()

    def solve(self) -> None:
        self._abandon()
        network = self._document.network
        errors = self._document.errors
        self._asked = network, bool(errors)
        if errors:
            self._applicable = network, api.methods(network)
            self._finish(Outcome(network, error=ModelError(errors)))
            return
        self._job = self.worker.submit(
            Job(
                tasks.analyse,
                (network, self.methods),
                on_done=partial(self._solved, network),
                on_failure=lambda error: self._finish(Outcome(network, error=error)),
                on_progress=partial(self._advance, network),
            )
        )
        self.changed.emit()

    def stop(self) -> None:
        if self.running:
            self._abandon()
            self._asked = None
            self.changed.emit()

    def clear(self) -> None:
        self._abandon()
        self.methods, self.outcome, self._asked = ("auto",), None, None
        self.changed.emit()

    def _is_asked(self) -> bool:
        # Run settings can be wrong without changing how the model behaves, and they stop the solver too.
        has_errors = bool(self._document.errors)
        network, had_errors = self._asked or (None, False)
        return (
            network is not None and network.behaves_like(self._document.network) and had_errors == has_errors
        )

    def _catch_up(self) -> None:
        if self.live and not self._is_asked():
            self.solve()

    def _abandon(self) -> None:
        if self._job is not None:
            self.worker.cancel(self._job, _ANALYSIS_PATIENCE)
        self._job = None

    def _advance(self, network: Network, news: list[api.MethodInfo] | Comparison) -> None:
        if isinstance(news, Comparison):
            self._show(Outcome(network, tuple(news.analyses)))
        else:
            self._applicable = network, news
            self.changed.emit()

    def _solved(self, network: Network, comparison: Comparison) -> None:
        self._finish(Outcome(network, tuple(comparison.analyses), comparison.refusals))

    def _finish(self, outcome: Outcome) -> None:
        self._job = None
        self._show(outcome)

    def _show(self, outcome: Outcome) -> None:
        self.outcome = outcome
        result = outcome.results[0] if outcome.results else None
        remedies = outcome.error.remedies if isinstance(outcome.error, NoSteadyStateError) else {}
        self._document.set_analysis(Analysis(outcome.network, result, outcome.faults, remedies))
        self.changed.emit()


class Simulation(QObject):
    """One run at a time. An edit does not end it: its result is then stale until the edit is undone."""

    changed = Signal()

    def __init__(self, document: Document, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.worker = Worker(self)
        self.outcome: Outcome | None = None
        self.running = False
        self.latest: Result | None = None
        """The newest result of the present run; None until it has one."""
        self._document = document
        self._job: Job | None = None

    def warm_up(self) -> None:
        """Load or compile the simulator now, so that the first run need not wait for it."""
        self.worker.submit(Job(tasks.warm_up))

    def start(self) -> None:
        self._abandon()
        network = self._document.network
        self.running = True
        self._job = self.worker.submit(
            Job(
                tasks.simulate,
                (network,),
                on_done=partial(self._finish, network),
                on_failure=partial(self._fail, network),
                on_progress=partial(self._advance, network),
                retries=0,
            )
        )
        self.changed.emit()

    def stop(self) -> None:
        """Takes effect at once. The run's last word, a little more precise, may still follow."""
        if not self.running or self._job is None:
            return
        if self.latest is None:
            self._abandon()
        else:
            self.worker.stop(self._job, _SIMULATION_PATIENCE)
            assert self.outcome is not None
            self.outcome = replace(self.outcome, results=self._cut_short())
        self.running = False
        self.changed.emit()

    def clear(self) -> None:
        self._abandon()
        self.outcome, self.running = None, False
        self.changed.emit()

    def _abandon(self) -> None:
        if self._job is not None:
            self.worker.cancel(self._job, _SIMULATION_PATIENCE)
        if self.running and self.latest and self.outcome:
            self.outcome = replace(self.outcome, results=self._cut_short())
        self._job = self.latest = None

    def _cut_short(self) -> tuple[Result, ...]:
        return () if self.latest is None else (cut_short(self.latest),)

    def _advance(self, network: Network, result: Result) -> None:
        if self.running:
            self.latest, self.outcome = result, Outcome(network, (result,))
            self.changed.emit()

    def _finish(self, network: Network, result: Result) -> None:
        self._job, self.running, self.outcome = None, False, Outcome(network, (result,))
        self.changed.emit()

    def _fail(self, network: Network, error: QueuecraftError) -> None:
        # What came before a deadlock or an overload is no result; what came before a crash is.
        kept = self._cut_short() if isinstance(error, WorkerError) else ()
        self._job, self.running, self.outcome = None, False, Outcome(network, kept, error=error)
        self.changed.emit()


class Preview(QObject):
    """A short simulation that stands in for the live analysis where no method gives one."""

    changed = Signal()

    def __init__(self, worker: Worker, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.outcome: Outcome | None = None
        self._worker = worker
        self._job: Job | None = None
        self._asked: Network | None = None

    def follow(self, network: Network | None) -> None:
        """None says that no short run is wanted."""
        if network is None or self._asked is None or not self._asked.behaves_like(network):
            self.stop()
            self._asked, self.outcome = network, None
            if network is not None:
                job = Job(
                    tasks.preview,
                    (network,),
                    on_done=lambda result: self._finish(Outcome(network, (result,))),
                    on_failure=lambda error: self._finish(Outcome(network, error=error)),
                )
                self._job = self._worker.submit(job)

    def stop(self) -> None:
        if self._job is not None:
            self._worker.cancel(self._job, _SIMULATION_PATIENCE)
        self._job = None

    def _finish(self, outcome: Outcome) -> None:
        self._job, self.outcome = None, outcome
        self.changed.emit()


class Runner(QObject):
    """`changed` is emitted once for any burst of changes to the model, the analysis and the simulation."""

    changed = Signal()

    def __init__(self, document: Document, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.analysis = LiveAnalysis(document, self)
        self.simulation = Simulation(document, self)
        self.preview = Preview(self.simulation.worker, self)
        self._document = document
        self._findings: Findings | None = None
        self._announcement = QTimer(self, singleShot=True, interval=0)
        self._announcement.timeout.connect(self._keep_preview)
        self._announcement.timeout.connect(self._show_simulation)
        self._announcement.timeout.connect(self.changed)
        for signal in (
            document.network_changed,
            self.analysis.changed,
            self.simulation.changed,
            self.preview.changed,
        ):
            signal.connect(self._note_change)

    @property
    def findings(self) -> Findings:
        if self._findings is None:
            self._findings = asked = self._asked_findings()
            short = self.preview.outcome
            if short and short.network.behaves_like(asked.network) and self._lacks_figures(asked):
                self._findings = replace(asked, simulated=short, is_preview=True)
        return self._findings

    def stop(self) -> None:
        self.analysis.stop()
        self.simulation.stop()
        self.preview.stop()

    def clear(self) -> None:
        self.analysis.clear()
        self.simulation.clear()

    def _asked_findings(self) -> Findings:
        analysis, simulation, network = self.analysis, self.simulation, self._document.network
        return Findings(network, analysis.outcome, simulation.outcome, analysis.running, simulation.running)

    def _lacks_figures(self, asked: Findings) -> bool:
        """Every method has declined the model as it stands, and no simulation of it is there or running."""
        is_declined = asked.analysed and asked.analysed.refusals and not asked.analyses
        is_simulated = asked.simulating or (asked.simulated and not asked.simulation_is_stale)
        return bool(self.analysis.live and is_declined and not (asked.analysis_is_stale or is_simulated))

    def _keep_preview(self) -> None:
        asked = self._asked_findings()
        self.preview.follow(asked.network if self._lacks_figures(asked) else None)

    def _show_simulation(self) -> None:
        """The canvas judges goals by the simulation, and takes its figures where there is no analysis."""
        findings, shown = self.findings, self._document.analysis
        simulation = None if findings.simulating else findings.comparison.simulation
        if shown is None or shown.faults:
            return
        if simulation and shown.simulation is not simulation:
            result = shown.result if findings.analyses else simulation
            self._document.set_analysis(replace(shown, result=result, simulation=simulation))
        elif findings.is_preview and findings.faults:
            self._document.set_analysis(Analysis(findings.network, None, findings.faults))

    def _note_change(self) -> None:
        self._findings = None
        self._announcement.start()
