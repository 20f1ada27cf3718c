"""Helpers that several test files use."""

import json
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).parents[2] / "shared" / "data" / "fit"
INVERT = SHARED.parent / "invert"
PLS = SHARED.parent / "pls"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the reference data are not beside the checkout"
)

DECAY = "y = A*exp(-k*t) + b"


def reference_cases(folder, name, below=""):
    """The cases of a reference file as test parameters, each with its data file's `path`."""
    path = SHARED / folder / name
    cases = json.loads(path.read_text()) if path.exists() else [{"name": "absent", "file": ""}]
    return [
        pytest.param(
            case | {"path": path.parent / below / (case["file"] or name)},
            id=case.get("name", case["file"]),
        )
        for case in cases
    ]


def values(result):
    return {name: estimate.value for name, estimate in result.params.items()}


def errors(result):
    return {name: estimate.stderr for name, estimate in result.params.items()}


def codes(result):
    return [warning.code for warning in result.warnings]


def message(result, code):
    return next(warning.message for warning in result.warnings if warning.code == code)


def noisy_decay(seed=0, n=60, noise=0.02, spikes=()):
    t = np.linspace(0, 59, n)
    y = np.exp(-0.1 * t) + 0.05 + noise * np.random.default_rng(seed).standard_normal(n)
    y[list(spikes)] += 0.6
    return t, y


def write_columns(path, **columns):
    rows = zip(*columns.values(), strict=True)
    path.write_text(
        "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n"
    )
    return path
