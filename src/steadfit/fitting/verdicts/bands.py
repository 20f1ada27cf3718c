"""Which peaks of a sum are bands of their own, and which may only mend a shape or a baseline."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.core.native import Floats

_BROAD = 5.0  # times the median width
_FOOT = (3.0, 15.0)  # times the width of the peak that stands on it
_CONCENTRIC = 0.25  # of a foot's width: how far from its middle that peak may stand


class Band(NamedTuple):
    """A curve's upper half, as far as the data reach."""

    name: str
    curve: Floats
    middle: float
    width: float


def band_of(name: str, x: Floats, curve: Floats) -> Band:
    above = np.abs(curve) - 0.5 * np.abs(curve).max()
    first, last = np.flatnonzero(above >= 0)[[0, -1]]
    low, high = (
        float(np.interp(0, above[[outer, inner]], x[[outer, inner]]))
        for outer, inner in ((max(first - 1, 0), first), (min(last + 1, len(x) - 1), last))
    )
    return Band(name, curve, (low + high) / 2, high - low)


def _stands_on(peak: Band, foot: Band) -> bool:
    is_inside = abs(peak.middle - foot.middle) < min(_CONCENTRIC * foot.width, peak.width)
    is_wider = _FOOT[0] * peak.width < foot.width < _FOOT[1] * peak.width
    return is_inside and is_wider and bool(peak.curve @ foot.curve > 0)


def _blends(bands: Sequence[Band]) -> list[list[Band]]:
    """Runs of peaks of one sign and like widths, whose upper halves overlap."""
    runs: list[list[Band]] = []
    for band in sorted(bands, key=lambda band: band.middle):
        last = runs[-1][-1] if runs else band
        narrow, wide = sorted((last.width, band.width))
        is_near = band.middle - last.middle < (narrow + wide) / 2 and wide <= _FOOT[0] * narrow
        if runs and is_near and band.curve @ last.curve > 0:
            runs[-1].append(band)
        else:
            runs.append([band])
    return runs


def check(peaks: Sequence[Band], x: Floats) -> Iterator[Finding]:
    usual, own, remarks, broad = np.median([peak.width for peak in peaks]), [], [], []
    for peak in peaks:
        if tops := [top for top in peaks if _stands_on(top, peak)]:
            top = min(tops, key=lambda top: abs(top.middle - peak.middle))
            remarks.append(f"{peak.name} is a wide foot under {top.name}")
        elif peak.width > _BROAD * usual:
            broad.append(peak.name)
        else:
            own.append(peak)
    if broad:
        verb = "are" if len(broad) > 1 else "is"
        remarks.append(f"{listing(broad)} {verb} broad enough to be background")
    runs = _blends(own)
    for run in (run for run in runs if len(run) > 1):
        middle = band_of("", x, np.sum([peak.curve for peak in run], axis=0)).middle
        remarks.append(f"{listing(peak.name for peak in run)} make one band at {middle:.5g}")
    if remarks:
        yield Finding(
            "blended-peaks",
            f"The {len(peaks)} peaks make {len(runs)} distinct band{'s' if len(runs) > 1 else ''}: "
            f"{'; '.join(remarks)}. Such peaks may only mend a shape or the baseline, and need not "
            "be species of their own.",
        )
