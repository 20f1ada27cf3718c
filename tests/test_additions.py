"""A variance law, a function and a file format are each one definition in one file."""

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
class Slower(Law):
    name = "slower"
    sentence = "The noise grew a little more slowly than the signal."
    power = 0.75
"""
USE = """
import json
import numpy as np
import steadfit as sf

t = np.linspace(0.01, 8, 300)
clean = np.exp(-t)
y = clean + np.random.default_rng(0).normal(0, 0.01 * clean**0.75, (2, len(t)))
batch = sf.fit_many("A*exp(-k*t)", t, y, weights="slower")
results = {
    "fit": sf.fit("A*exp(-k*t)", t, y[0], weights="slower"),
    "batch": batch,
    "inversion": sf.invert(t, y[0], kernel="laplace", weights="slower"),
}
found = {}
for kind, result in results.items():
    result.save(f"{kind}.json")
    pair = result, sf.load(f"{kind}.json")
    found[kind] = [[repr(r), r.scale] for r in (p[1] if kind == "batch" else p for p in pair)]
print(json.dumps(found))
"""


def printed_with(folder, file, change, script):
    """What the script prints as JSON, with a copy of the package in which one file is changed."""
    path = shutil.copytree(Path(sf.__file__).parent, folder / "steadfit") / file
    path.write_text(change(path.read_text("utf-8") if path.exists() else ""), "utf-8")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_new_function_needs_no_other_file(tmp_path):
    entry = '"exp2": Elementary(np.exp2, lambda a, value: value * math.log(2)),'
    script = """
import numpy as np, steadfit as sf
x = np.linspace(-1, 1, 40)
y = 2 * np.exp2(3 * x) + np.random.default_rng(0).normal(0, 0.01, 40)
print([float(value) for value in sf.fit("a*exp2(b*x)", x, y).params.values()])
"""

    def change(text):
        return text.replace("ELEMENTARY = {", f"ELEMENTARY = {{{entry}")

    assert printed_with(tmp_path, "formula/graph.py", change, script) == pytest.approx([2, 3], 0.02)


def test_a_new_format_needs_no_other_file(tmp_path):
    reader = """
import numpy as np
from steadfit.io.instruments.export import Format, marked_by
from steadfit.io.table import Table

def read(export):
    t, y = np.array([pair.split("@") for pair in export.text.split()[1:]], float).T
    return [Table(export.source, {"t": t, "y": y}, {})]

FORMATS = [Format("Toy", marked_by("^TOY"), read)]
"""
    (tmp_path / "a.toy").write_text("TOY 0@1 1@3 2@5 3@7")
    script = """
import json, steadfit as sf
slope = sf.fit("y = a*t + b", data="a.toy").params["a"].value
print(json.dumps([sf.read("a.toy").format, slope]))
"""
    found = printed_with(tmp_path, "io/instruments/toy.py", lambda _: reader, script)
    assert found == ["Toy", pytest.approx(2)]


def test_a_new_law_needs_no_other_file(tmp_path):
    found = printed_with(tmp_path, "noise/laws.py", lambda text: text + LAW, USE)
    assert list(found) == ["fit", "batch", "inversion"]
    for (summary, scale), loaded in found.values():
        assert "* signal^0.75" in summary
        assert scale == pytest.approx(0.01, rel=0.15)
        assert loaded == [summary, scale]


def test_the_law_of_light_scattering_is_not_offered():
    t = np.linspace(0.01, 8, 30)
    with pytest.raises(sf.InputError, match="must be even, poisson, relative, mixed, power or"):
        sf.invert(t, np.exp(-t), kernel="laplace", weights="photon")
