"""Fit any equation with no starting values, unharmed by outliers, with honest errors."""

from steadfit.api.compare import Comparison, compare
from steadfit.api.estimate import Estimate
from steadfit.api.fit import fit
from steadfit.api.inversion import Inversion
from steadfit.api.invert import invert
from steadfit.api.result import FitResult
from steadfit.api.simulate import Simulation, Study, simulate
from steadfit.api.spectrum import Spectrum, spectrum
from steadfit.api.storage import load
from steadfit.core.errors import InputError
from steadfit.core.version import VERSION as __version__

__all__ = [
    "Comparison",
    "Estimate",
    "FitResult",
    "InputError",
    "Inversion",
    "Simulation",
    "Spectrum",
    "Study",
    "__version__",
    "compare",
    "fit",
    "invert",
    "load",
    "simulate",
    "spectrum",
]
