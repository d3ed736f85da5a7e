"""The words beside the numbers: which method ran and why, how far to trust it, or why there is none."""

import html
from collections import defaultdict
from collections.abc import Iterator

from queuecraft.designer.results.findings import Findings
from queuecraft.designer.theme import colours
from queuecraft.exports.captions import caption
from queuecraft.network.errors import ModelError, QueuecraftError, list_messages, name_list
from queuecraft.network.results import Result


def details_html(findings: Findings) -> str:
    paragraphs = [*_analysis(findings), *_simulation(findings), *_bottleneck(findings), *_cautions(findings)]
    for result in findings.comparison.results:
        if result.assumptions:
            who = result.method if result.run is None else "The simulation"
            paragraphs.append(_paragraph(f"{who} assumes:", list_messages(list(result.assumptions)), "muted"))
    return "".join(paragraphs)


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


def _cautions(findings: Findings) -> Iterator[str]:
    results = findings.comparison.results
    if warnings := list(dict.fromkeys(warning for result in results for warning in result.warnings)):
        yield _paragraph(
            "Warning:" if len(warnings) == 1 else "Warnings:", list_messages(warnings), "warning"
        )
    for result in results:
        stations = defaultdict(list)
        for station, hint in result.hints.items():
            stations[hint].append(station)
        if hints := [f"{name_list(names)}: {hint}" for hint, names in stations.items()]:
            yield _paragraph(f"⚠ Where {result.method} is weak:", list_messages(hints), "warning")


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
