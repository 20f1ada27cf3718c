"""Fit any equation with no starting values, unharmed by outliers, with honest errors."""

from typing import Any as _Any

from steadfit.api.batch import Batch
from steadfit.api.calibration import Calibration
from steadfit.api.calibration_model import CalibrationModel
from steadfit.api.comfa import FieldCalibration, comfa
from steadfit.api.compare import Comparison, compare
from steadfit.api.differences import Difference
from steadfit.api.estimate import Estimate
from steadfit.api.fit import fit
from steadfit.api.fit_many import fit_many
from steadfit.api.inversion import Inversion
from steadfit.api.invert import invert
from steadfit.api.pls import pls
from steadfit.api.read import Reading, read
from steadfit.api.result import FitResult
from steadfit.api.simulate import Simulation, Study, simulate
from steadfit.api.spectrum import Spectrum, spectrum
from steadfit.api.storage import load
from steadfit.api.unknowns import Unknown
from steadfit.core.errors import InputError
from steadfit.core.extras import require as _require
from steadfit.core.version import VERSION as __version__

__all__ = [
    "Batch",
    "Calibration",
    "CalibrationModel",
    "Comparison",
    "Difference",
    "Estimate",
    "FieldCalibration",
    "FitResult",
    "InputError",
    "Inversion",
    "PLSRegressor",
    "Reading",
    "Simulation",
    "Spectrum",
    "Study",
    "Unknown",
    "__version__",
    "comfa",
    "compare",
    "fit",
    "fit_many",
    "invert",
    "load",
    "pls",
    "read",
    "simulate",
    "spectrum",
]


def __getattr__(name: str) -> _Any:
    """scikit-learn is optional and slow to import, so its estimator is made on demand."""
    if name != "PLSRegressor":
        raise AttributeError(f"module 'steadfit' has no attribute {name!r}")
    try:
        from steadfit.api.regressor import PLSRegressor
    except ImportError:
        return lambda *_, **__: _require("sklearn", "sklearn", "PLSRegressor")
    return PLSRegressor
