"""The words beside the numbers: which method ran and why, how far to trust it, or why there is none."""

import html
from collections.abc import Iterator, Sequence

from queuecraft.designer.results.findings import Findings
from queuecraft.designer.theme import colours
from queuecraft.exports.captions import caption, weak_spots
from queuecraft.network.errors import ModelError, QueuecraftError, list_messages
from queuecraft.network.results import Result


def details_html(findings: Findings, goals: Sequence[str]) -> str:
    paragraphs = [*_analysis(findings), *_simulation(findings), *_bottleneck(findings)]
    if goals:
        paragraphs.append(_paragraph("Goals:" if len(goals) > 1 else "Goal:", list_messages([*goals])))
    if warnings := _warnings(findings):
        label = "⚠ Warning:" if len(warnings) == 1 else "⚠ Warnings:"
        paragraphs.append(_paragraph(label, list_messages(warnings), "warning"))
    for result in findings.comparison.results:
        if result.assumptions:
            who = result.method if result.run is None else "The simulation"
            paragraphs.append(_paragraph(f"{who} assumes:", list_messages(list(result.assumptions)), "muted"))
    return "".join(paragraphs)


def folded_details(findings: Findings) -> str:
    """The title of the details, which counts what they hold."""
    counts = {
        "assumption": len({each for result in findings.comparison.results for each in result.assumptions}),
        "warning": len(_warnings(findings)),
    }
    counted = ", ".join(f"{n:,} {noun}{'s' * (n > 1)}" for noun, n in counts.items() if n)
    return f"Details: {counted}" if counted else "Details"


def sources(findings: Findings) -> str:
    """In one line, where the numbers come from."""
    parts = [f"{analysis.method} ({_accuracy(analysis)})" for analysis in findings.comparison.analyses]
    words = [f"Analysis: {', '.join(parts)}."] if parts else []
    if (simulation := findings.comparison.simulation) and simulation.run:
        state = " so far" if findings.simulating else ", stopped" * (simulation.run.ended_by == "stopped")
        kind = "Short simulation" if findings.is_preview else "Simulation"
        words.append(f"{kind}: {simulation.run.events:,} events{state}.")
    return "  ".join(words)


def first_caution(findings: Findings) -> str:
    """Folded details must not hide that something is amiss."""
    outcomes = findings.current_outcomes
    errors = [str(outcome.error) for outcome in outcomes if outcome.error]
    refusals = [why for outcome in outcomes for why in outcome.refusals.values()]
    return next((text.splitlines()[0] for text in [*errors, *refusals, *_warnings(findings)]), "")


def _accuracy(analysis: Result) -> str:
    if not analysis.exact:
        return "approximate"
    return "exact, unless marked ≈" if analysis.estimates else "exact"


def _warnings(findings: Findings) -> list[str]:
    results = findings.comparison.results
    warnings = [warning for result in results for warning in result.warnings]
    return list(dict.fromkeys([*warnings, *(spot for result in results for spot in weak_spots(result))]))


def _analysis(findings: Findings) -> Iterator[str]:
    analysed = findings.analysed
    if analysed is None or findings.analysis_is_stale:
        state = "solving…" if findings.analysing else "press F6 to solve the model as it stands."
        yield _paragraph("Analysis:", state)
        return
    yield from map(_headline, analysed.results)
    for method, refusal in analysed.refusals.items():
        yield _paragraph(
            "No analysis:" if method == "auto" else f"No analysis by {method}:", refusal, "warning"
        )
    if analysed.error is not None:
        yield _paragraph("No analysis:", _cause(analysed.error), "danger")


def _simulation(findings: Findings) -> Iterator[str]:
    simulated, simulation = findings.simulated, findings.simulation
    if findings.simulating and not (simulation and simulation.run and simulation.run.ended_by == "running"):
        yield _paragraph("Simulation:", "starting. The very first run also compiles the simulator.")
    elif simulation and findings.simulation_is_stale:
        yield _paragraph(
            "Simulation:", "stale. It ran on an older model; press F5 to run it again.", "warning"
        )
    elif simulated is None or findings.simulation_is_stale:
        yield _paragraph("Simulation:", "press F5 to run it.")
    else:
        yield from map(_headline, simulated.results)
        if simulated.error is not None:
            label = "The simulation broke off:" if simulated.results else "No simulation:"
            yield _paragraph(label, _cause(simulated.error), "danger")


def _bottleneck(findings: Findings) -> Iterator[str]:
    if (name := findings.bottleneck) is not None:
        busy = findings.comparison.results[0].value(name, "utilization")
        yield _paragraph("Bottleneck:", f"{name}, {busy:.1%} busy.")


def _headline(result: Result) -> str:
    label, _, text = caption(result)[0].partition(" ")
    return _paragraph(label, text)


def _cause(error: QueuecraftError) -> str:
    if isinstance(error, ModelError):
        return f"the model is not finished. See the Problems tab.\n{error}"
    return str(error)


def _paragraph(label: str, text: str, tone: str = "text") -> str:
    colour = getattr(colours(), tone).name()
    body = "<br>".join(html.escape(line.strip()) for line in text.splitlines())
    return f'<p style="margin: 0 0 6px 0"><b style="color: {colour}">{html.escape(label)}</b> {body}</p>'
