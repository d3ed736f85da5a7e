"""The steps of a timeline at a glance: a row for each step, and the overview's measures."""

from collections.abc import Iterator, Sequence

from queuecraft.exports.table import Cell, Column, Table
from queuecraft.exports.text_formats import as_terminal_grid, terminal_width
from queuecraft.network.goals import goals_of
from queuecraft.network.measures import MEASURES, Measure
from queuecraft.network.model import Queue
from queuecraft.network.results import Key, Result
from queuecraft.overview.digits import brief, supported
from queuecraft.overview.overview import SHARES, Overview


def steps_in_words(overview: Overview, places: Sequence[Key], letters: int | None = None) -> Iterator[Table]:
    """A table for each place, or several where one would be wider than so many letters."""
    network, results = overview.network, overview.comparison.results
    if network.timeline is None or any(result.step is not None for result in results):
        return
    if len(places) == 2 and places[1].node is None and not network.has_response_goal:
        places = places[:1]  # The whole network would repeat its one station.
    for place in places:
        lead: dict[Column, Sequence[Cell]] = {Column("time", "Time"): network.step_labels}
        if isinstance(queue := network.nodes_by_name.get(place.node or ""), Queue) and queue.shifts:
            lead[Column("servers", "Servers")] = queue.shifts
        title, columns = f"{place.node or 'Whole network'}, by step", dict(lead)
        for measure in [MEASURES["arrival_rate"], *overview.measures]:
            more = dict(_columns(overview, place, measure))
            if letters and len(columns) > len(lead) and _width(_table(title, columns | more)) > letters:
                yield _table(title, columns)
                columns = dict(lead)
            columns |= more
        if len(columns) > len(lead):
            yield _table(title, columns)


def _columns(overview: Overview, place: Key, measure: Measure) -> Iterator[tuple[Column, list[Cell]]]:
    key = place._replace(measure=measure.name)
    for result in overview.comparison.results:
        if key in result.step_values and overview.value(result, key) is not None:
            heading = "sim." if result.run else "analysis"
            yield Column("", heading, group=overview.title(measure)), list(_texts(result, key))


def _texts(result: Result, key: Key) -> Iterator[str]:
    where, is_share = (key.node, key.measure, key.job_class), key.measure in SHARES
    goal = next((goal for goal in goals_of(result.network) if goal.key == key), None)
    for value, half_width in zip(result.over_time(*where), result.half_widths_over_time(*where), strict=True):
        if value is None:
            yield ""
            continue
        text, reach = supported(value, half_width, is_share) if result.run else (brief(value, is_share), "")
        mark = "✗ " if goal and goal.is_met_by(value, half_width or 0.0) is False else ""
        yield mark + text + (f" ±{reach}" if reach not in ("", "0") else "")


def _table(title: str, columns: dict[Column, Sequence[Cell]]) -> Table:
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)))


def _width(table: Table) -> int:
    return max(map(terminal_width, as_terminal_grid(table)))
