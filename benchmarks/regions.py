"""`auto` against the simulator on the families of `region_networks.py`.

Seeds from 1,000 on played no part in choosing any constant. Errors are those of the mean jobs at each station
and join, and in the whole network. A value that the simulation does not know to 5% is left out, and so is a
network without a steady state. Times are CPU seconds.
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
from region_networks import FAMILIES, network_of

import queuecraft as qc

FIRST_SEED, EVENTS = 1_000, 3_000_000


def measure(network: qc.Network, found: dict[str, list[float]]) -> None:
    try:
        simulation = qc.simulate(network, events=EVENTS, workers=1)
        started = time.process_time()
        analysis = qc.solve(network)
    except qc.NoSteadyStateError:
        return
    except qc.QueuecraftError:
        found["refused"].append(1)
        return
    found["seconds"].append(time.process_time() - started)
    places = [(node.name, "jobs") for node in network.nodes if node.kind in ("queue", "delay", "join")]
    for name, kind in [*places, (None, "total")]:
        value = simulation.value(name, "mean_jobs")
        if value and (simulation.half_width(name, "mean_jobs") or 0) <= 0.05 * value:
            found[kind].append(100 * abs(analysis.value(name, "mean_jobs") / value - 1))
            found["caught"] += [name in analysis.hints] * (kind == "jobs" and found[kind][-1] > 10)
    for region in network.regions:
        if (waiting := simulation.value(region.name, "mean_waiting_jobs")) > 0.1:
            found["outside"].append(100 * abs(analysis.value(region.name, "mean_waiting_jobs") / waiting - 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--networks", type=int, default=6, help="of each family")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(
        "| Family | Solved | Refused | Mean jobs | Worst | Whole network | Outside | Hinted | Median time |"
    )
    for family in arguments.families:
        found = defaultdict(list)
        for seed in range(FIRST_SEED, FIRST_SEED + arguments.networks):
            measure(network_of(family, seed), found)
        errors = [
            f"{np.mean(found[kind]):.1f}%" if found[kind] else "" for kind in ("jobs", "total", "outside")
        ]
        errors.insert(1, f"{max(found['jobs'], default=0):.0f}%")
        cells = [family, len(found["seconds"]), len(found["refused"]), *errors]
        cells += [f"{sum(found['caught'])} of {len(found['caught'])}", f"{np.median(found['seconds']):.1f} s"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
