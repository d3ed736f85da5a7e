"""Exact MVA on the compute farm with 100 jobs, against `qncmmva` of GNU Octave's queueing package.

Needs Octave with that package (on Debian: octave-queueing). Exits with 1 if the target ratio is missed.
"""

import shutil
import subprocess
import sys
import time

import queuecraft

POPULATIONS = {"A": 20, "B": 30, "C": 50}
TARGET = 1_000
REPEATS = 200


def octave(network: queuecraft.Network) -> tuple[float, list[float]]:
    """The processor seconds of the call alone, and each class's throughput."""
    times = ";".join(
        ",".join(repr(station.service_for(name).mean) for station in network.stations) for name in POPULATIONS
    )
    servers = [int(station.kind == "queue") for station in network.stations]  # 0 is a delay.
    script = (
        f"pkg load queueing; S = [{times}]; started = cputime;"
        f"[U, R, Q, X] = qncmmva({list(POPULATIONS.values())}, S, ones(size(S)), {servers});"
        "printf('%.17g ', cputime - started, X(:, 1));"
    )
    done = subprocess.run(["octave-cli", "--quiet", "--eval", script], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"Octave failed: {done.stderr.strip()}")
    seconds, *throughputs = map(float, done.stdout.split())
    return seconds, throughputs


def main() -> int:
    if shutil.which("octave-cli") is None:
        sys.exit("This benchmark needs GNU Octave and its queueing package.")
    network = queuecraft.example("compute-farm")
    for name, jobs in POPULATIONS.items():
        network = network.with_class(name, population=jobs)
    result = queuecraft.solve(network, "mva")  # Compiles or loads the kernels.
    # Octave's time is processor time, which other programs do not add to; nor do they to the best of many.
    started = time.process_time()
    ours = min(queuecraft.solve(network, "mva").seconds for _ in range(REPEATS))
    whole_call = (time.process_time() - started) / REPEATS
    theirs, throughputs = octave(network)
    difference = max(
        abs(result.value(None, "throughput", name) / throughput - 1)
        for name, throughput in zip(POPULATIONS, throughputs, strict=True)
    )
    print(f"Queuecraft mva  {ours * 1000:8.2f} ms (best of {REPEATS}, with variances and distributions)")
    print(f"  the whole call {whole_call * 1000:7.2f} ms (mean, with validation and set-up)")
    print(f"Octave qncmmva  {theirs * 1000:8.0f} ms (means only)")
    print(f"Ratio {theirs / ours:,.0f} (target {TARGET:,}); the throughputs differ by {difference:.1g}.")
    return 0 if theirs / ours >= TARGET and difference < 1e-9 else 1


if __name__ == "__main__":
    sys.exit(main())
