"""`Curves`: the usable points of one curve, or of several in a row."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.kernel_source import Floats, Ints
from steadfit.core.native import Mask as Mask

LARGEST_RESPONSE = 1e150
# Between its inverse and this, squares of the readings and of their noise keep all their digits.
SAFE_SIZE = 1e60


def in_order(x: Floats, has_parts: bool) -> Ints:
    """By the predictors. All real parts come first, so that neighbours are of one part."""
    return np.lexsort((np.roll(x, 1, axis=0) if has_parts else x)[::-1]).astype(np.int64)


class ErrorsInX(NamedTuple):
    """Of the first predictor, by the rows as given. A fit moves the points, and adds the rest."""

    sigma: Floats
    has_sigma_y: bool  # whether the weights are in the same terms
    x: Floats | None = None  # as measured
    y: Floats | None = None
    sigma_y: Floats | None = None


class Repeats(NamedTuple):
    """The independent experiments that a curve's points come from."""

    column: str
    names: tuple[str, ...]
    owners: Ints  # the repeat of each row as given


class Curves(NamedTuple):
    """Each curve's points are `in_order`."""

    x: Floats  # one predictor to a row
    y: Floats
    weight: Floats | None  # 1 / sigma; None for 1 throughout
    rows: Ints  # each point's position among the rows as given
    given_x: Floats  # of those rows
    starts: Ints | None = None  # where each curve begins, and the last ends; None for one curve
    unit: float = 1.0  # the weights as given were divided by this, to keep squares in range
    errors_in_x: ErrorsInX | None = None
    repeats: Repeats | None = None
    systematic: Floats | None = None  # by cause and row as given: errors common to the points
    censored: Ints | None = None  # -1 where the reading is below y, 1 where above it, else 0
    limit_sd: Floats | None = None  # the noise at each limit, once a fit has found it

    @classmethod
    def joined(cls, parts: Sequence["Curves"]) -> "Curves":
        x, y = np.hstack([part.x for part in parts]), np.concatenate([part.y for part in parts])
        weight = np.concatenate([part.weights() for part in parts])
        starts = np.cumsum([0, *(len(part.y) for part in parts)], dtype=np.int64)
        curves = cls(x, y, weight, np.arange(len(y), dtype=np.int64), x, starts, parts[0].unit)
        if any(part.censored is not None for part in parts):
            curves = curves._replace(censored=np.concatenate([part.sides() for part in parts]))
        if any(part.limit_sd is not None for part in parts):
            sds = [np.ones(len(own.y)) if own.limit_sd is None else own.limit_sd for own in parts]
            curves = curves._replace(limit_sd=np.concatenate(sds))
        return curves

    @property
    def n_curves(self) -> int:
        return 1 if self.starts is None else len(self.starts) - 1

    @property
    def is_plain(self) -> bool:
        """Whether x, y and the weights are all that there is to it."""
        return self.are_readings_of_one and self.systematic is None

    @property
    def are_readings_of_one(self) -> bool:
        """Whether the points have neither limits nor repeats among them."""
        return self.repeats is None and self.censored is None

    def weights(self) -> Floats:
        return np.ones(len(self.y)) if self.weight is None else self.weight

    def sides(self) -> Ints:
        return np.zeros(len(self.y), np.int64) if self.censored is None else self.censored

    @property
    def n_limits(self) -> int:
        return 0 if self.censored is None else int(np.count_nonzero(self.censored))

    def _with_its_limits(self, part: "Curves", chosen: Mask | Ints | slice) -> "Curves":
        if self.censored is None:
            return part
        if not (censored := self.censored[chosen]).any():
            return part._replace(censored=None, limit_sd=None)
        limit_sd = None if self.limit_sd is None else self.limit_sd[chosen]
        return part._replace(censored=censored, limit_sd=limit_sd)

    def slices(self) -> list[slice]:
        """Of each curve's points."""
        starts = [0, len(self.y)] if self.starts is None else self.starts.tolist()
        return list(itertools.starmap(slice, itertools.pairwise(starts)))

    def owners(self) -> Ints:
        """Each point's curve."""
        sizes = [len(self.y)] if self.starts is None else np.diff(self.starts)
        return np.repeat(np.arange(self.n_curves), sizes)

    def largest(self, values: Floats) -> Floats:
        """Of each curve's. No curve may be empty."""
        firsts = np.zeros(1, np.int64) if self.starts is None else self.starts[:-1]
        return np.asarray(np.maximum.reduceat(values, firsts))

    def medians(self, values: Floats) -> Floats:
        """Of each curve's."""
        if self.starts is not None and not np.diff(self.starts, 2).any():
            return np.asarray(np.median(values.reshape(self.n_curves, -1), axis=1))
        return np.array([np.median(values[own]) for own in self.slices()])

    def each(self) -> list["Curves"]:
        weights = self.weights()
        parts = [(self.x[:, own], self.y[own], weights[own]) for own in self.slices()]
        each = [
            Curves(x, y, weight, np.arange(len(y), dtype=np.int64), x, None, self.unit)
            for x, y, weight in parts
        ]
        pairs = zip(each, self.slices(), strict=True)
        return [self._with_its_limits(curve, own) for curve, own in pairs]

    def between(self, first: int, stop: int) -> "Curves":
        """These of several curves."""
        assert self.starts is not None
        part = self.only(np.arange(self.starts[first], self.starts[stop]))
        return part._replace(starts=self.starts[first : stop + 1] - self.starts[first])

    def only(self, chosen: Mask | Ints) -> "Curves":
        """A mask keeps the curves apart. Positions make one curve, in their order."""
        starts = None
        if self.starts is not None and chosen.dtype == bool:
            starts = np.append(0, np.cumsum(chosen))[self.starts].astype(np.int64)
        weight = None if self.weight is None else self.weight[chosen]
        x, y, rows = self.x[:, chosen], self.y[chosen], self.rows[chosen]
        part = self._replace(x=x, y=y, weight=weight, rows=rows, starts=starts)
        return self._with_its_limits(part, chosen)

    def as_measured(self) -> "Curves":
        """The same points, where they were before a fit with errors in x moved them."""
        errors = self.errors_in_x
        if errors is None or errors.x is None or errors.y is None:
            return self
        x = np.vstack([errors.x, self.given_x[1:]])
        return self._replace(x=x[:, self.rows], y=errors.y[self.rows], given_x=x)

    def in_unit(self, unit: float | None = None) -> "Curves":
        """By default in a power of two near the size of the readings, if that is extreme."""
        if unit is None:
            size = float(np.abs(self.y * self.weights()).max(initial=0.0))
            is_safe = not size or 1 / SAFE_SIZE < size < SAFE_SIZE
            unit = self.unit * (1.0 if is_safe else 2.0 ** max(math.frexp(size)[1], -1000))
        if unit == self.unit:
            return self
        return self._replace(weight=self.weights() * (self.unit / unit), unit=unit)
