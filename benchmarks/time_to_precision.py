"""The CPU time that one core takes to reach 1%, against the first release, which is taken from git.

The networks are the tests' 40 open ones, and ten of each family of `families.py`. Other files of JSON lines,
each with a "model", can be named instead. Where a run ends at its limit of events, its time is scaled by the
square of what it lacks. Exits with 1 if a target is missed.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import geometric_mean

from families import FAMILIES, network_of
from random_networks import reference_networks

import queuecraft as qc
from queuecraft.formats.qnet_reader import loads

ROOT = Path(__file__).resolve().parent.parent
RELEASE, PRECISION, FIRST_SEED = "3378535", 0.01, 3_000
QUICK_EVERY, QUICK_EVENTS = 5, 40_000_000

# Each version runs in a process of its own, and answers the path of a model with one line.
TIMER = """
import json, sys, time
import queuecraft as qc
for path in sys.stdin:
    network = qc.load(path.strip())
    qc.simulate(network, events=1_000, workers=1)
    started = time.process_time()
    run = qc.simulate(network, precision=float(sys.argv[1]), max_events=int(sys.argv[2]), workers=1).run
    print(json.dumps([time.process_time() - started, run.precision, qc.__file__]), flush=True)
"""


def unpack_release(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"git cannot give commit {RELEASE}: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)


class Timer:
    def __init__(self, max_events: int, folder: Path | None = None) -> None:
        self._folder = folder
        own = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")} if folder else {}
        command = [sys.executable, "-P", "-c", TIMER, str(PRECISION), str(max_events)]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=os.environ | own
        )

    def __call__(self, path: Path) -> tuple[float | None, bool]:
        """The seconds to the precision, None if the run has no interval, and whether it got there."""
        print(path, file=self.process.stdin, flush=True)
        seconds, precision, source = json.loads(self.process.stdout.readline())
        if self._folder and not Path(source).is_relative_to(self._folder):
            sys.exit(f"{source} was imported in place of the release.")
        if precision is None:
            return None, False
        return seconds * max(1, precision / PRECISION) ** 2, precision <= PRECISION


def networks(files: list[Path]) -> dict[str, qc.Network]:
    if files:
        cases = [json.loads(line) for path in files for line in path.read_text(encoding="utf-8").splitlines()]
        return {case.get("name", str(k)): loads(json.dumps(case["model"])) for k, case in enumerate(cases)}
    seeds = range(FIRST_SEED, FIRST_SEED + 10)
    found = {network.name: network for network, _ in reference_networks("open")}
    return found | {f"{family} {seed}": network_of(family, seed) for family in FAMILIES for seed in seeds}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument(
        "--quick",
        action="store_true",
        help=f"take one network in {QUICK_EVERY}, and scale the release's time from {QUICK_EVENTS:,} events",
    )
    options = parser.parse_args()
    chosen = list(networks(options.files).items())[:: QUICK_EVERY if options.quick else 1]
    ratios, budget = {}, qc.SimulationSettings().max_events
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        unpack_release(folder)
        release, now = Timer(QUICK_EVENTS if options.quick else budget, folder), Timer(budget)
        with release.process, now.process:
            for name, network in chosen:
                qc.save(network, path := folder / "model.qnet")
                (before, _), (after, _) = release(path), now(path)
                if before is None or after is None:
                    print(f"{name:20}no interval {'now' if after is None else 'in the release'}")
                    ratios |= {name: 0.0} if before else {}
                    continue
                ratios[name] = before / after
                print(f"{name:20}{before:9.2f} s{after:9.2f} s{ratios[name]:8.1f} times sooner", flush=True)
            qc.save(qc.example("server-group"), path)
            seconds, is_reached = now(path)
    worst = min(ratios, key=ratios.get)
    mean = geometric_mean(ratios.values()) if ratios[worst] else 0.0
    print(f"Geometric mean of {len(ratios)}: {mean:.2f} times sooner (target: at least 3)")
    print(f"Least: {ratios[worst]:.2f} for {worst} (target: at least {1 / 1.3:.2f})")
    print(f"server-group {f'reaches 1% in {seconds:.1f} s' if is_reached else 'does not reach 1%'}")
    return not (mean >= 3 and ratios[worst] >= 1 / 1.3 and is_reached)


if __name__ == "__main__":
    sys.exit(main())
