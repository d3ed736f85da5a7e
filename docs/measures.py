"""Prints docs/measures.md from the table of measures: `python docs/measures.py > docs/measures.md`."""

from queuecraft import MEASURES
from queuecraft.network.measures import OF_REGIONS

_PAGE = """\
# Measures

A method leaves out what it cannot compute. A sink has `arrival_rate` and `arrival_scv`.

| Name | Label | Of a station | Of the whole network |
| --- | --- | --- | --- |
{rows}

- Any percentile of the wait or the response is a measure, named like `p50_wait`, `p99_response` or
  `p99_9_response`. A result holds those whose levels are in the model's `percentiles`, and `p95_response`.
- `service_level` needs a queue's `wait_goal`, and `on_time` a `response_goal`.
- `availability` is given only for a queue with `failures`.
  A server that sets up counts in `utilization`, and one that is down does not.
- With several classes, each measure is given by class and in total. A job that changes class has a time in
  the network but none of its classes has, so the network's `mean_response` is then given in total only.
- A chain's cycle is one visit of any of its classes to its reference station.
- A blocked job counts at its sender, and a blocked server is not serving. A repeated service counts in
  `utilization` and not in `throughput`. Neither kind of attempt is a loss or a further arrival.
- With `speed`, `utilization` is the share of the time that the server is busy.
- Under `ps` and `lcfs_pr`, `mean_wait` is the response less the server time that the job received.
- With `multiplication` the network's `mean_response` is left out.
- A job that goes from a source straight to a sink counts in the network's `throughput`.
- [Simulation](simulation.md) says what a join reports, and which jobs count at a queue that jobs abandon.

## Of a region

| Name | Meaning |
| --- | --- |
{of_regions}
"""


def page() -> str:
    rows = [f"| `{m.name}` | {m.label} | {m.definition} | {m.of_network or ''} |" for m in MEASURES.values()]
    of_regions = [f"| `{name}` | {meaning} |" for name, meaning in OF_REGIONS.items()]
    return _PAGE.format(rows="\n".join(rows), of_regions="\n".join(of_regions))


if __name__ == "__main__":
    print(page(), end="")
