"""What `--preprocess auto` chooses among."""

from collections.abc import Iterator

import numpy as np

from steadfit.calibration.samples import Step, treated
from steadfit.core.native import Floats

AUTO = Step("auto")
# Simplest first, since the first of equals wins. msc gives nearly what snv does, at more cost.
_FILTERS = ((7, 2, 1), (15, 2, 1), (15, 2, 2), (25, 2, 2))


def candidates(x: Floats, breaks: tuple[int, ...]) -> Iterator[tuple[Step, ...]]:
    """Those that these spectra allow: none has a window wider than a stretch, or a flat row."""
    narrowest = np.diff([0, *breaks, x.shape[1]]).min()
    snv = (Step("snv"),)
    can_normalize = x.shape[1] > 2 and np.isfinite(treated(x, snv)[0]).all()
    filters = [(Step("savgol", own, None, breaks),) for own in _FILTERS if own[0] <= narrowest]
    for last in ((), *filters):
        yield last
        if can_normalize:
            yield snv + last
