"""Folds, cross-validation, its nested form, scrambled responses and the bootstrap."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.calibration import regression
from steadfit.calibration.samples import Samples
from steadfit.calibration.spaces import Factors, Space, unit_of
from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints

_MOST_SUBSETS = 5000
FEWEST_TO_TRAIN = 2
_SCRAMBLES = 199
_ALL_UNITS, _INNER_BLOCKS, _SCRAMBLED_BLOCKS = 40, 20, 10
_TALL = 100  # samples, from which the eigenbasis pays


class Folds(NamedTuple):
    name: str
    held_out: Sequence[Ints] | Ints
    units: Ints  # for each sample, the number of the unit that it is left out with
    is_grouped: bool = False

    def weights(self, fits: slice) -> Floats:
        chosen = self.held_out[fits]
        weights = np.ones((len(chosen), len(self.units)))
        for row, samples in zip(weights, chosen, strict=True):
            row[samples] = 0.0
        return weights

    def blocks(self, most: int, count: int, rng: np.random.Generator) -> Ints:
        """The units, dealt at random into `count` blocks if there are more than `most`."""
        n_units = int(self.units.max()) + 1
        return self.units if n_units <= most else (rng.permutation(n_units) % count)[self.units]


def _by_unit(name: str, units: Ints, is_grouped: bool) -> Folds:
    held_out = np.split(np.argsort(units, kind="stable"), np.cumsum(np.bincount(units))[:-1])
    return Folds(name, held_out, units, is_grouped)


def _subsets(n: int, size: int, rng: np.random.Generator) -> Folds:
    if math.comb(n, size) <= _MOST_SUBSETS:
        held_out = np.array(list(itertools.combinations(range(n), size)))
        return Folds(f"leave-{size}-out, all {len(held_out)} ways", held_out, np.arange(n))
    # Whole shuffles, so that every sample is left out about as often.
    per_shuffle = math.ceil(n / size)
    shuffles = range(max(1, _MOST_SUBSETS // per_shuffle))
    held_out = np.vstack([np.resize(rng.permutation(n), (per_shuffle, size)) for _ in shuffles])
    return Folds(f"leave-{size}-out, {len(held_out)} ways at random", held_out, np.arange(n))


def folds_for(n: int, kind: str, number: int, groups: Ints | None, seed: int) -> Folds:
    """`kind` is leave, for `number` samples at a time, or folds."""
    rng = np.random.default_rng([seed, 1])
    n_units, noun = (n, "samples") if groups is None else (int(groups.max()) + 1, "groups")
    if kind == "folds" and number > n_units:
        raise InputError(
            f"--cv asks for {number} folds, but there are only {n_units} {noun}. Use at most "
            f"{n_units}, or --cv loo."
        )
    if groups is not None and (n_units < 3 or (kind == "leave" and number > 1)):
        raise InputError(
            f"--cv-groups needs at least 3 groups, and leaves out one or a fold of them at a time. "
            f"There are {n_units}."
        )
    if kind == "folds":
        units = rng.permutation(n_units) % number
        name = f"{number}-fold{'' if groups is None else ' by groups'}"
        folds = _by_unit(name, units if groups is None else units[groups], groups is not None)
    elif groups is not None:
        folds = _by_unit(f"leaving out each of {n_units} groups", groups, True)
    elif number == 1:
        return Folds("leave-one-out", np.arange(n)[:, None], np.arange(n))
    else:
        folds = _subsets(n, min(number, n), rng)
    if n - max(map(len, folds.held_out)) < FEWEST_TO_TRAIN:
        raise InputError(
            f"A fold leaves fewer than {FEWEST_TO_TRAIN} of the {n} samples to fit. Leave out "
            "fewer at a time, as with --cv loo."
        )
    return folds


class Recipe(NamedTuple):
    samples: Samples
    y: Floats
    method: str
    most: int


class HeldOut(NamedTuple):
    """By sample and number of components: means over the fits that left the sample out."""

    errors: Floats
    squares: Floats


def fewest_good(squares: Floats) -> int:
    """The fewest components whose mean squared error is within a standard error of the least."""
    squares = squares / unit_of(squares)
    means = squares.mean(axis=0)
    best = int(np.argmin(means))
    margin = squares[:, best].std(ddof=1) / math.sqrt(len(squares))
    return 1 + int(np.argmax(means <= means[best] + margin + 1e-24 * means[0]))


def _fits(
    recipe: Recipe, weights: Floats, with_duals: bool = False
) -> Iterator[tuple[Space, Floats | None, Floats, regression.Components, Floats]]:
    """With the preprocessing learnt by each fit from its own samples."""
    for space, fits, spread in recipe.samples.spaces(weights):
        w = weights[fits]
        y = np.broadcast_to(recipe.y, w.shape)
        found = regression.components(space, y, w, recipe.method, recipe.most, with_duals)
        yield space, spread, w, found, regression.held_out_errors(y, w, found)


class _Tally:
    def __init__(self, n: int, most: int) -> None:
        self.sums, self.counts = np.zeros((2, n, most)), np.zeros((n, 1))

    def add(self, weights: Floats, errors: Floats) -> None:
        samples = np.nonzero(weights == 0)[1]
        for total, part in ((self.sums[0], errors), (self.sums[1], errors**2), (self.counts, 1)):
            np.add.at(total, samples, part)

    def means(self) -> HeldOut:
        return HeldOut(*(self.sums / np.where(self.counts > 0, self.counts, np.nan)))


def cross_validate(recipe: Recipe, folds: Folds) -> HeldOut:
    space, n = recipe.samples.space, len(recipe.y)
    is_plain = recipe.method == "pls" and not recipe.samples.learns_from_rows
    if is_plain and folds.name == "leave-one-out" and isinstance(space, Factors) and n >= _TALL:
        errors = regression.tall_errors(space.table, recipe.y, recipe.most)
        return HeldOut(errors, errors**2)
    tally = _Tally(n, recipe.most)
    for chunk in regression.chunks(len(folds.held_out), space, recipe.most):
        for _, _, weights, _, errors in _fits(recipe, folds.weights(chunk)):
            tally.add(weights, errors)
    return tally.means()


def _squares(
    recipe: Recipe, y: Floats, left_out: np.ndarray
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Each left-out sample's fit, its own number, and its squared errors. `y` has one row, or all.

    The preprocessing is that of all the samples. It never sees the response, so neither the choice
    of components nor a test by scrambling can profit from it.
    """
    space = recipe.samples.space
    for chunk in regression.chunks(len(left_out), space, recipe.most):
        weights = 1.0 - left_out[chunk]
        rows = np.broadcast_to(y, left_out.shape)[chunk]
        found = regression.components(space, rows, weights, recipe.method, recipe.most)
        fit, sample = np.nonzero(left_out[chunk])
        yield chunk.start + fit, sample, regression.held_out_errors(rows, weights, found) ** 2


def nested_squares(recipe: Recipe, folds: Folds, held_out: HeldOut, seed: int) -> Floats:
    """Each sample's squared error, with a number of components that was chosen without it."""
    rng, n = np.random.default_rng([seed, 2]), len(recipe.y)
    blocks = folds.blocks(_ALL_UNITS, _INNER_BLOCKS if n <= 2000 else 5, rng)
    count = int(blocks.max()) + 1
    if count < 3:  # two folds leave nothing to cross-validate with, so each is halved
        blocks, count = 2 * blocks + rng.permutation(n) % 2, 4
    pairs = np.array(list(itertools.combinations(range(count), 2)))
    left_out = (blocks == pairs[:, :1]) | (blocks == pairs[:, 1:])
    usable = ~left_out.all(axis=1)
    inner = np.zeros((count, n, recipe.most))
    for fit, sample, squares in _squares(recipe, recipe.y, left_out[usable]):
        inner[pairs[usable][fit].sum(axis=1) - blocks[sample], sample] = squares
    chosen = np.array([fewest_good(inner[block, blocks != block]) for block in range(count)])
    return held_out.squares[np.arange(n), chosen[blocks] - 1]


def _scrambled(y: Floats, groups: Ints | None, rng: np.random.Generator) -> Floats:
    """Samples of one group are alike, so a group's mean moves as a whole."""
    if groups is None:
        return rng.permutation(y)
    means = np.bincount(groups, y) / np.bincount(groups)
    return rng.permutation(means)[groups] + rng.permutation(y - means[groups])


def scrambling_p(
    recipe: Recipe, folds: Folds, groups: Ints | None, is_fixed: bool, seed: int
) -> float:
    """How often a scrambled response is predicted as well, each at its own best components."""
    rng, n = np.random.default_rng([seed, 3]), len(recipe.y)
    blocks = folds.blocks(_ALL_UNITS, _SCRAMBLED_BLOCKS if n <= 1000 else 3, rng)
    ys = np.array([recipe.y, *(_scrambled(recipe.y, groups, rng) for _ in range(_SCRAMBLES))])
    press = np.zeros((len(ys), recipe.most))
    for block in range(int(blocks.max()) + 1):
        for fit, _, squares in _squares(recipe, ys, np.broadcast_to(blocks == block, ys.shape)):
            np.add.at(press, fit, squares)
    shares = (press[:, -1] if is_fixed else press.min(axis=1)) / ys.var(axis=1)
    return float(np.mean(~(shares > shares[0] * (1 + 1e-9))))


class Bootstrap(NamedTuple):
    rmse: Floats  # of the samples that a resample missed, by number of components
    stderr: Floats | None  # of the coefficients


def bootstrap(
    recipe: Recipe, components: int, count: int, groups: Ints | None, seed: int
) -> Bootstrap:
    rng, n = np.random.default_rng([seed, 4]), len(recipe.y)
    units = np.arange(n) if groups is None else groups
    size = int(units.max()) + 1
    tally, first, sums = _Tally(n, recipe.most), None, np.zeros((2, 1))
    for chunk in regression.chunks(count, recipe.samples.space, 4 * recipe.most):
        draws = rng.multinomial(size, np.full(size, 1 / size), chunk.stop - chunk.start)
        resamples = draws[:, units].astype(float)
        for space, spread, weights, found, errors in _fits(recipe, resamples, True):
            tally.add(weights, errors)
            if space.table is None:
                continue
            used = found.slopes[:, :components], found.duals[:, :components]
            vectors = np.einsum("fh,fhn->fn", *used)
            precisions = space.precisions(weights)
            slopes = space.table.combined(vectors) * (1.0 if precisions is None else precisions)
            slopes = slopes if spread is None else slopes / spread
            first = slopes[0] if first is None else first
            away = slopes - first
            sums = sums + np.array([away.sum(axis=0), (away**2).sum(axis=0)])
    variance = np.maximum(sums[1] - sums[0] ** 2 / count, 0.0) / (count - 1)
    rmse = np.sqrt(np.nanmean(tally.means().squares, axis=0))
    return Bootstrap(rmse, None if first is None else np.sqrt(variance))
