"""One response's calibration as its JSON entry, from which every report and table is made."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.calibration import verdicts
from steadfit.core.native import Ints
from steadfit.report.plain import plain

if TYPE_CHECKING:
    from steadfit.tools.calibrate.result import Calibration

_BY_SAMPLE = ("cv_predictions", "fitted", "scores", "sample_map", "prediction_vector")


def _samples(
    result: "Calibration", kind: str, rows: Ints, columns: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    names, measured = result._roster.row_names, result._roster.responses[result._first.name]
    for i, row in enumerate(rows):
        yield {
            "row": row,
            "line": None if names.lines is None else names.lines[row],
            "id": names.labels[row] if names.labels else None,
            "set": kind,
            "measured": measured[row],
            **{key: values[i] for key, values in columns.items()},
        }


def _training_samples(result: "Calibration") -> list[dict[str, Any]]:
    analysis, used = result._first, result.components - 1
    columns = {
        "predicted": result.cv_predictions[:, used],
        "fit": analysis.fitted[:, used],
        "leverage": analysis.leverage,
        "x_residual": analysis.x_residual_left_out,
        "unusual": np.any(list(verdicts.misfits(analysis).values()), axis=0),
    }
    return list(_samples(result, "train", result._roster.train, columns))


def _test_samples(result: "Calibration") -> list[dict[str, Any]]:
    if not len(rows := result._roster.test):
        return []
    found = result._tested
    columns = {
        "predicted": found.value,
        "fit": np.full(len(rows), np.nan),
        "leverage": found.leverage,
        "x_residual": found.x_residual,
        "unusual": found.outside,
    }
    return list(_samples(result, "test", rows, columns))


def entry_of(result: "Calibration") -> dict[str, Any]:
    analysis, model = result._first, result._first.model
    spare = result.n - 1.0 - np.arange(1, len(analysis.q2) + 1)
    spare[spare < 1] = np.nan
    entry = {
        "response": analysis.name,
        "source": result._roster.source,
        "n": result.n,
        "method": result.method,
        "cv": analysis.folds.name,
        "status": result.status,
        "verdict": verdicts.verdict(analysis),
        "warnings": [w._asdict() for w in result.warnings],
        "components": result.components,
        "components_chosen": not analysis.is_fixed,
        "rmsecv": result.rmsecv,
        "q2": result.q2,
        "r2": result.r2,
        "se": np.sqrt(analysis.rss / spare),
        "se_cv": result.rmsecv * np.sqrt(result.n / spare),
        "x_explained": analysis.x_explained,
        "nested_q2": result.nested_q2,
        "nested_rmse": result.nested_rmse,
        "scrambling_p": result.scrambling_p,
        "test": result.test,
        "bootstrap": result.bootstrap,
        "limits": {"leverage": model.most_leverage, "x_residual": model.most_x_residual},
        "samples": _training_samples(result) + _test_samples(result),
        **{key: getattr(result, key) for key in _BY_SAMPLE},
    }
    return dict(plain(entry | result._about_predictors()))
