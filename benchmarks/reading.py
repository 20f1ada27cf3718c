"""Reading speed and memory beside pandas, and how soon input past each limit is refused."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter

import steadfit as sf

CAP = 10**9
REFUSAL = f"""
import resource, sys, time
resource.setrlimit(resource.RLIMIT_DATA, ({CAP}, {CAP}))
start = time.perf_counter()
import steadfit as sf
try:
    sf.read(sys.argv[1]) if sys.argv[1] != "-f" else sf.fit(sys.stdin.read(), [1, 2], [1, 2])
except sf.InputError as error:
    print(f"{{time.perf_counter() - start:.2f}} s | {{str(error).split('/')[-1][:70]}}")
"""


def best(work):
    times = []
    for _ in range(5):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak(work):
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def speed(folder):
    print("| digits | rows | steadfit, s | pandas, s | ratio | peak, MB |\n" + "| --- " * 6 + "|")
    for digits in (6, 17):
        for count in (10**5, 10**6):
            path, t = folder / "table.csv", np.linspace(0, 100, count)
            y = np.exp(-t / 20) + np.random.default_rng(0).normal(0, 0.01, count)
            np.savetxt(path, np.c_[t, y], f"%.{digits}g", ",", header="t,y", comments="")
            ours, theirs = best(lambda p=path: sf.read(p)), best(lambda p=path: pd.read_csv(p))
            memory = peak(lambda p=path: sf.read(p)) / 1e6
            print(
                f"| {digits} | {count:,} | {ours:.3f} | {theirs:.3f} | {ours / theirs:.1f} | "
                f"{memory:.0f} |"
            )


def refusals(folder):
    with (folder / "long.csv").open("wb") as file:
        file.truncate(3 * CAP)
    (folder / "wide.csv").write_text("1," * 20_000_000)
    with (
        zipfile.ZipFile(folder / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as part,
    ):
        for _ in range(1200):
            part.write(b" " * 10**6)
    with xlsxwriter.Workbook(folder / "far.xlsx") as book:
        book.add_worksheet().write_row(10**6, 16000, [1, 2])
    cases = [(folder / name, "") for name in ("long.csv", "wide.csv", "packed.xlsx", "far.xlsx")]
    cases += [("-f", "x+" * 10**6 + "a"), ("-f", "(" * 4000 + "a*x" + ")" * 4000)]
    for argument, formula in cases:
        command = [sys.executable, "-c", REFUSAL, str(argument)]
        subprocess.run(command, input=formula, text=True, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        speed(Path(name))
        sys.stdout.flush()
        refusals(Path(name))
