"""Saved fits of older versions, as documents of the newest."""

import math
from typing import Any


def _filled(values: dict[str, float | None], absent: float) -> dict[str, float]:
    return {name: absent if value is None else value for name, value in values.items()}


def _estimate(entry: dict[str, Any]) -> dict[str, Any]:
    """An end that is null is open, unless there is no interval at all."""
    numbers = _filled({key: entry[key] for key in ("value", "stderr")}, math.nan)
    edge = math.nan if entry.get("fixed") or entry["value"] is None else math.inf
    low, high = entry["ci"]
    return numbers | {"ci": [-edge if low is None else low, edge if high is None else high]}


def from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """It held a formula only, and wrote NaN and infinity as null."""
    model, data, solution, entry = (document[k] for k in ("model", "data", "solution", "result"))
    spec = {
        "kind": "formula",
        "expression": model["expression"],
        "parameters": [name for name in model["parameters"] if name not in model["fixed"]],
        "predictors": [name for name, _ in data["x"]],
    }
    setup = {"replicates": [], "positions": None, "units": {}} | data | model
    setup |= {
        "predictors": dict(model["predictors"]),
        "derived": dict(model["derived"]),
        "notes": [{"code": code, "message": message} for code, message in data["notes"]],
        "settings": document["settings"],
    }
    problem = data | {
        "model": spec,
        "start": _filled(model["start"], math.nan),
        "lower": _filled(model["lower"], -math.inf),
        "upper": _filled(model["upper"], math.inf),
        "seed": document["settings"]["seed"],
        "noise": data["weighting"],
        "pooled": True,
        "x": dict(data["x"]),
        "unit": 1.0,
    }
    laws = {"power": {"power": solution["power"]}, "relative": {}}
    solution = solution | {
        "rivals": [_filled(rival, math.nan) for rival in solution["rivals"]],
        "law": laws.get(data["weighting"]),
        "robust_weight": solution["trust"],
    }
    estimates = {name: _estimate(own) for name, own in (entry["params"] | entry["derived"]).items()}
    curve = {"setup": setup, "problem": problem, "solution": solution, "estimates": estimates}
    curve |= {"is_global": False, "fitted": None, "weights": None}
    return {"curve": curve, "others": None, "result": entry}
