"""Fit any equation with no starting values, unharmed by outliers, with honest errors."""

from typing import Any as _Any

from steadfit.core.errors import InputError
from steadfit.core.extras import require as _require
from steadfit.core.version import VERSION as __version__
from steadfit.tools.calibrate.comfa import FieldCalibration, comfa
from steadfit.tools.calibrate.model import CalibrationModel
from steadfit.tools.calibrate.pls import pls
from steadfit.tools.calibrate.result import Calibration
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.compare import Comparison, compare
from steadfit.tools.fit.differences import Difference
from steadfit.tools.fit.estimate import Estimate
from steadfit.tools.fit.fit_many import fit_many
from steadfit.tools.fit.fit_one import fit
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.unknowns import Unknown
from steadfit.tools.invert.result import Inversion
from steadfit.tools.invert.run import invert
from steadfit.tools.read import Reading, read
from steadfit.tools.saving import load
from steadfit.tools.signals.simulate import Simulation, Study, simulate
from steadfit.tools.signals.spectrum import Spectrum, spectrum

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
        from steadfit.tools.calibrate.regressor import PLSRegressor
    except ImportError:
        return lambda *_, **__: _require("sklearn", "sklearn", "PLSRegressor")
    return PLSRegressor
