"""The training samples, as a treated table or by their distances, and how new ones relate."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.calibration.spaces import (
    Centred,
    Factors,
    Gram,
    Rescaled,
    Space,
    rounding_of,
    row_dots,
    space_of,
)
from steadfit.core.errors import InputError
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats


class Step(NamedTuple):
    name: str  # snv, msc or savgol
    numbers: tuple[int, ...] = ()  # savgol's window, order and derivative
    reference: Floats | None = None  # msc's, once it is learnt
    breaks: tuple[int, ...] = ()  # the columns at which a new stretch of the spectrum starts

    def __str__(self) -> str:
        return f"{self.name}:{','.join(map(str, self.numbers))}" if self.numbers else self.name


def _apply(step: Step, x: Floats) -> Floats:
    if step.name == "savgol":
        from scipy.signal import savgol_filter

        window, order, derivative = step.numbers
        parts = np.split(x, step.breaks, axis=1)
        if window > (fewest := min(part.shape[1] for part in parts)):
            raise InputError(
                f"{step} needs {window} columns in each stretch of the spectrum, and one has "
                f"{fewest}."
            )
        return np.hstack([savgol_filter(part, window, order, derivative, axis=1) for part in parts])
    x = x - x.mean(axis=1, keepdims=True)
    if step.reference is None:
        return x / np.sqrt(row_dots(x, x) / (x.shape[1] - 1))[:, None]
    level = step.reference.mean()
    shape = step.reference - level
    return x / (x @ shape / (shape @ shape))[:, None] + level


def treated(
    x: Floats, steps: Sequence[Step], weights: Floats | None = None
) -> tuple[Floats, list[Step]]:
    """With the steps as learnt from the weighted rows. A flat spectrum comes out as NaN."""
    learnt = []
    for step in steps:
        if step.name == "msc" and step.reference is None:
            step = step._replace(reference=np.average(x, axis=0, weights=weights))
        with np.errstate(all="ignore"):
            x = _apply(step, x)
        learnt.append(step)
    return x, learnt


def _rounding(raw: Floats, x: Floats, steps: Sequence[Step]) -> Floats:
    """Of the treated spectra, which may have lost the offset that it stems from."""
    gain = 1 / raw.std(axis=1).mean() if any(step.name == "snv" for step in steps) else 1.0
    return np.maximum(rounding_of(x.mean(axis=0)), gain * rounding_of(raw.mean(axis=0)).mean())


def spreads(x: Floats) -> Floats:
    """Each column's standard deviation, or infinity for a constant one, which then drops out."""
    sizes = np.abs(x).max(axis=0)
    shares = (x / np.where(sizes > 0, sizes, 1.0)).std(axis=0, ddof=1)
    return np.where(shares > 1e-14, shares * sizes, np.inf)


class Columns(NamedTuple):
    """Turns rows of predictors into coordinates."""

    steps: list[Step]
    mean: Floats
    spread: Floats | None

    def place(self, x: Floats, own: Floats | None = None) -> tuple[Floats, Floats]:
        """The coordinates, and each row's squared distance from the centre."""
        z = treated(x, self.steps)[0] - self.mean
        if self.spread is None:
            return z, row_dots(z, z)
        # A change in a column that never varied has no effect, but makes the sample a stranger.
        is_new = (np.isinf(self.spread) & (np.abs(z) > 1e-9 * np.abs(self.mean))).any(axis=1)
        z = z / self.spread
        return z, np.where(is_new, np.inf, row_dots(z, z))


class Relations(NamedTuple):
    """Turns distances or similarities to the training samples into covariances: equation 20."""

    is_distance: bool
    mean: Floats

    def place(self, x: Floats, own: Floats | None = None) -> tuple[Floats, Floats]:
        """`own` is each sample's similarity to itself."""
        x = np.where(x >= 0, -(x**2) / 2, np.nan) if self.is_distance else x
        level = x.mean(axis=1)
        itself = 0.0 if self.is_distance else np.nan if own is None else own
        overall = self.mean.mean()
        return x - self.mean - (level - overall)[:, None], itself - 2 * level + overall


class Samples:
    """`space` has any preprocessing as learnt from all the samples."""

    frame: Columns | Relations
    space: Space
    learns_from_rows = False  # whether a fold has its own scaling or reference spectrum

    def spaces(self, weights: Floats) -> Iterator[tuple[Space, slice, Floats | None]]:
        """For these fits: a space, the fits that it serves, and the spread of its columns."""
        yield self.space, slice(None), None

    def directions(self, combinations: Floats) -> Floats:
        """Combinations of the samples, in the coordinates of `frame`."""
        return combinations


class Related(Samples):
    space: Gram

    def __init__(self, matrix: Floats, is_distance: bool) -> None:
        products = -(matrix**2) / 2 if is_distance else matrix
        self.frame = Relations(is_distance, products.mean(axis=0))
        self.space = Gram(self.frame.place(matrix)[0])


class Tabled(Samples):
    frame: Columns

    def __init__(
        self, x: Floats, steps: Sequence[Step] = (), scale: bool = False, mean: Floats | None = None
    ) -> None:
        first = next((i for i, step in enumerate(steps) if step.name == "msc"), len(steps))
        self._fixed, self._learning = treated(x, steps[:first])[0], steps[first:]
        raw, (x, learnt) = x, treated(self._fixed, self._learning)
        self.learns_from_rows = scale or bool(self._learning)
        self.table = Centred(x, rounding=_rounding(raw, x, steps)) if steps else Centred(x, mean)
        spread = spreads(x) if scale else None
        self.frame = Columns([*steps[:first], *learnt], self.table.mean, spread)
        if spread is not None:
            scaled = self.frame._replace(steps=[]).place(x)[0]
            self.table = Centred(scaled, rounding=self.table.rounding / spread)
        self.space = space_of(self.table)

    def spaces(self, weights: Floats) -> Iterator[tuple[Space, slice, Floats | None]]:
        spread = self.frame.spread
        if not self._learning:
            yield self.space if spread is None else self._rescaled, slice(None), spread
            return
        for fit, w in enumerate(weights):
            x = treated(self._fixed, self._learning, w)[0]
            x = x - x.mean(axis=0)
            table = Centred(x if spread is None else x / spread, rounding=self.table.rounding)
            yield Factors(table) if spread is None else Rescaled(table), slice(fit, fit + 1), spread

    @lazy
    def _rescaled(self) -> Rescaled:
        return Rescaled(self.table)

    def directions(self, combinations: Floats) -> Floats:
        return self.table.combined(combinations)
