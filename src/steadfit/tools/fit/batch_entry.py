"""What the JSON and the summary say of a batch as a whole, and of each curve of a large one."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.fitting.batch import state
from steadfit.fitting.problem import ABSOLUTE, POISSON
from steadfit.report.batch_summary import BatchSummary

if TYPE_CHECKING:
    from steadfit.tools.fit.batch import Batch

_MOST_DOUBTS_NAMED = 10


def half_widths(batch: "Batch") -> Floats:
    """Of Wald's interval, in standard errors."""
    from scipy.special import ndtri, stdtrit

    setup = batch._contents.setup
    tail, dof = (
        (1 + setup.options.level) / 2,
        batch.n - batch.n_outliers - len(setup.names) + len(setup.fixed),
    )
    if batch._contents.weighting in (ABSOLUTE, POISSON):
        return np.full(batch.shape, ndtri(tail))
    distinct, places = np.unique(dof, return_inverse=True)
    return np.asarray(stdtrit(np.maximum(distinct, 1), tail)[places]).reshape(batch.shape)


def _common_findings(batch: "Batch") -> Sequence[Finding]:
    """Where the curves are too many to list, what is said of each is said once."""
    if not batch._contents.is_full or len(batch) <= BatchSummary.MOST_LISTED:
        return batch._contents.findings
    each = [r.warnings for r in batch if r.status != "failed"] or [batch[0].warnings]
    return [finding for finding in each[0] if all(finding in others for others in each)]


def digest(batch: "Batch") -> dict[str, Any]:
    contents, ok = batch._contents, batch.ok
    n_failed = int(np.count_nonzero(batch._flags & state.FAILED))
    usual = ok if ok.any() else batch._flags & state.FAILED == 0
    spreads = {}
    for name in (name for name in batch.values if name not in contents.setup.fixed and usual.any()):
        values, errors = (
            part[np.isfinite(part)]
            for part in (batch.values[name][usual], batch.stderr[name][usual])
        )
        ends = (
            np.quantile(values, [0.05, 0.5, 0.95], overwrite_input=True)
            if len(values)
            else [math.nan] * 3
        )
        spreads[name] = dict(zip(("low", "median", "high"), ends, strict=True))
        spreads[name]["stderr"] = (
            np.median(errors, overwrite_input=True) if len(errors) else math.nan
        )
    files = {label.get("file") for label in contents.labels}
    doubted = np.flatnonzero(~ok)[:_MOST_DOUBTS_NAMED].tolist()
    return {
        "formula": batch._formula,
        "source": f"{len(files)} files" if len(files) > 1 else contents.setup.source,
        "shape": batch.shape,
        "counts": {
            "ok": int(ok.sum()),
            "doubtful": int((~ok).sum()) - n_failed,
            "failed": n_failed,
        },
        "with_outliers": int(np.count_nonzero(batch.n_outliers)),
        "spreads": spreads,
        "codes": {code: int(mask.sum()) for code, mask in batch.warnings.items()},
        "doubted": [{"curve": contents.name_at(i), "codes": batch._codes_at(i)} for i in doubted],
        "warnings": [finding._asdict() for finding in _common_findings(batch)],
    }


def short_entries(batch: "Batch") -> Iterator[dict[str, Any]]:
    """What a large batch has of each curve without analysing it in full."""
    setup, halves, status = (
        batch._contents.setup,
        half_widths(batch).ravel(),
        batch.status.ravel(),
    )
    maps = {name: (batch.values[name].ravel(), batch.stderr[name].ravel()) for name in batch.values}
    n, n_outliers, rss, scale = (
        part.ravel() for part in (batch.n, batch.n_outliers, batch.rss, batch.scale)
    )
    for i in range(len(batch)):
        estimates = {
            name: {
                "value": v[i],
                "stderr": e[i],
                "ci": [v[i] - halves[i] * e[i], v[i] + halves[i] * e[i]],
            }
            for name, (v, e) in maps.items()
        }
        dof = n[i] - len(setup.names) + len(setup.fixed)
        yield {
            "curve": batch._contents.name_at(i),
            "method": setup.options.method.replace("auto", "mm" if n_outliers[i] else "ls"),
            "status": status[i],
            "n": n[i],
            "dof": max(dof, 0),
            "rss": rss[i],
            "chi2": None if batch._contents.weighting == "even" else batch[i].chi2,
            "scale": scale[i],
            "params": {name: estimates[name] for name in setup.names},
            "derived": {name: estimates[name] for name in setup.derived},
            "outliers": batch[i].outliers if n_outliers[i] else [],
            "warnings": [
                {"code": code, "message": state.MESSAGES[code]} for code in batch._codes_at(i)
            ],
            "methods": {},
        }
