"""Whether a goal is met, in a sentence."""

from queuecraft.comparison import Comparison
from queuecraft.network.diagram.wording import duration
from queuecraft.network.goals import Goal
from queuecraft.overview.digits import brief, supported

_VERDICTS = {True: "is met", False: "is missed", None: "is too close to tell"}


def goal_in_words(goal: Goal, comparison: Comparison) -> str:
    key, within = goal.key, duration(goal.time, comparison.network.time_unit)
    place = key.node or ("Whole network" if key.job_class is None else f"Class {key.job_class}")
    deed = f"{'finish' if key.node is None else 'start'} within {within}"
    if (result := goal.judge(comparison.results)) is None:
        advice = "" if comparison.simulation else " A simulation does."
        return f"{place}: these results do not say how many jobs {deed}.{advice}"
    if result.run is None:
        share = brief(result.values[key], is_share=True)
        source = "exact analysis" if goal.is_exact_in(result) else "approximate analysis"
    else:
        share, reach = supported(result.values[key], result.half_widths.get(key), is_share=True)
        share, source = f"{share} ±{reach}" if reach else share, "simulation"
    finding = f"{place}: {share} of the jobs {deed}, by {source}."
    if goal.share is None:
        return finding
    verdict = f"{finding} The goal of {brief(goal.share, is_share=True)} {_VERDICTS[goal.is_met(result)]}"
    if result.step is not None or not (missed := goal.missed_steps(result)):
        return f"{verdict}."
    values, labels = result.step_values[key], comparison.network.step_labels
    worst = min(missed, key=values.__getitem__)
    return (
        f"{verdict} over the whole period. It is missed in {len(missed):,} of {len(labels):,} steps, "
        f"most at {labels[worst]} with {brief(values[worst], is_share=True)}."
    )
