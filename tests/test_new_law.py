"""A variance law is one class in noise/laws.py, and then works everywhere."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import steadfit as sf

LAW = """

@dataclass(frozen=True)
class Shelf(Law):
    name = "shelf"
    sentence = "The noise had a constant and a proportional part."

    knee: float = 1.0

    def sd(self, size):
        return size + self.knee

    def formula(self):
        return f"(signal + {self.knee:g})"

    def refitted(self, size, residual):
        def cost(knee):
            return np.log(size + knee).mean() + np.log(np.std(residual / (size + knee)))

        return type(self)(min((0.01, 0.1, 1.0), key=cost))
"""
USE = """
import json
import numpy as np
import steadfit as sf

t = np.linspace(0.01, 8, 300)
clean = np.exp(-t)
y = clean + np.random.default_rng(0).normal(0, 0.01 * (clean + 0.1), (2, len(t)))
batch = sf.fit_many("A*exp(-k*t)", t, y, weights="shelf")
results = {
    "fit": sf.fit("A*exp(-k*t)", t, y[0], weights="shelf"),
    "batch": batch,
    "inversion": sf.invert(t, y[0], kernel="laplace", weights="shelf"),
}
found = {}
for kind, result in results.items():
    result.save(f"{kind}.json")
    pair = result, sf.load(f"{kind}.json")
    found[kind] = [[repr(r), r.scale] for r in (p[1] if kind == "batch" else p for p in pair)]
print(json.dumps(found))
"""


def test_a_new_law_needs_no_other_file(tmp_path):
    package = tmp_path / "steadfit"
    shutil.copytree(Path(sf.__file__).parent, package)
    with (package / "noise" / "laws.py").open("a", encoding="utf-8") as laws:
        laws.write(LAW)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert list(found) == ["fit", "batch", "inversion"]
    for (summary, scale), loaded in found.values():
        assert "* (signal + 0.1)" in summary
        assert scale == pytest.approx(0.01, rel=0.15)
        assert loaded == [summary, scale]


def test_the_law_of_light_scattering_is_not_offered():
    t = np.linspace(0.01, 8, 30)
    with pytest.raises(sf.InputError, match="--weights must be poisson, relative, power or"):
        sf.invert(t, np.exp(-t), kernel="laplace", weights="photon")
