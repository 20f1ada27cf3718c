"""Whole runs of the command, cold and warm, beside importing scipy.optimize and pandas."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLE = Path(__file__).parents[1] / "examples" / "decay.csv"
FIT = ["-m", "steadfit", "fit", str(EXAMPLE), "y = A*exp(-k*t) + b"]
INVERT = ["-m", "steadfit", "invert", str(EXAMPLE.with_name("two_rates.csv"))]


def seconds(arguments, cache):
    environment = os.environ | {"STEADFIT_CACHE_DIR": cache}
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as cache:
        seconds(
            ["-c", "import steadfit.cli.main, steadfit.core.compiler"], cache
        )  # for the bytecode
        peer = min(seconds(["-c", "import scipy.optimize, pandas"], cache) for _ in range(5))
        runs = {
            "first fit, which compiles": seconds(FIT, cache),
            "later fits": min(seconds(FIT, cache) for _ in range(5)),
            "first use of the bootstrap": seconds([*FIT, "--ci", "bootstrap"], cache),
            "first use of `--derive`": seconds([*FIT, "--derive", "half=log(2)/k"], cache),
            "first inversion": seconds([*INVERT, "--kernel", "laplace"], cache),
        }
    print(f"`import scipy.optimize, pandas` takes {peer:.2f} s.\n")
    print("| run | time | ratio |\n| --- | --- | --- |")
    for name, taken in runs.items():
        print(f"| {name} | {taken:.2f} s | {taken / peer:.2g}x |")


if __name__ == "__main__":
    main()
