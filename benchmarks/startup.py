"""Whole runs of the command, cold and warm, beside importing scipy.optimize and pandas."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import headline, say, table, times

EXAMPLE = Path(__file__).parents[1] / "examples" / "decay.csv"
FIT = ["-m", "steadfit", "fit", str(EXAMPLE), "y = A*exp(-k*t) + b"]
INVERT = ["-m", "steadfit", "invert", str(EXAMPLE.with_name("two_rates.csv"))]
PEER = ["-c", "import scipy.optimize, pandas"]
# In this order, with one cache of kernels. Each has its count of repeats.
RUNS = {
    "first fit, which compiles": (FIT, 1),
    "later fits": (FIT, 7),
    "first use of the bootstrap": ([*FIT, "--ci", "bootstrap"], 1),
    "first use of `--derive`": ([*FIT, "--derive", "half=log(2)/k"], 1),
    "first inversion": ([*INVERT, "--kernel", "laplace"], 1),
}


def seconds(arguments, folder, kernels):
    environment = os.environ | {
        "STEADFIT_CACHE_DIR": str(Path(folder, kernels)),
        "PYTHONPYCACHEPREFIX": str(Path(folder, "bytecode")),
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as folder:
        # A rehearsal leaves the bytecode of every module that these runs import.
        for arguments, _ in RUNS.values():
            seconds(arguments, folder, "rehearsal")
        peer = min(seconds(PEER, folder, "measured") for _ in range(7))
        runs = {
            name: min(seconds(arguments, folder, "measured") for _ in range(repeats))
            for name, (arguments, repeats) in RUNS.items()
        }
    headline(f"The first fit compiles for {next(iter(runs.values())):.0f} seconds.")
    say(f"`{PEER[1]}` takes {peer:.2f} s.")
    table(
        ("run", "time", "ratio"),
        [(name, f"{taken:.2f} s", times(peer / taken)) for name, taken in runs.items()],
    )


if __name__ == "__main__":
    main()
