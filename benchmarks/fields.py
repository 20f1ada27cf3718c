"""Structure-activity models of each SD file given, which has the fields ACTIVITY and SET."""

import sys
from pathlib import Path

import numpy as np

import steadfit as sf

KINDS = ("comfa", "comsia", "grid-free")


def figures(path, kind):
    """The best q2 over 1 to 6 components, and the test set's r2 with that many."""
    options = {"fields": kind, "train": {"SET": "train"}}
    q2 = sf.comfa(path, "ACTIVITY", max_components=6, **options).q2
    return q2.max(), sf.comfa(path, "ACTIVITY", components=1 + q2.argmax(), **options).test["r2"]


if __name__ == "__main__":
    print(f"| set | {' | '.join(KINDS)} |\n{'| --- ' * 4}|")
    table = {Path(path).stem: [figures(path, kind) for kind in KINDS] for path in sys.argv[1:]}
    for name, row in (table | {"mean": np.mean(list(table.values()), axis=0)}).items():
        print(f"| {name} | {' | '.join(f'{q2:.3f} ({r2:.2f})' for q2, r2 in row)} |")
