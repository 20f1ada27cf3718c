"""Folds, cross-validation, its nested form, scrambled responses and the bootstrap."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.calibration import regression
from steadfit.calibration.responses import HeldOut, Response
from steadfit.calibration.samples import Samples
from steadfit.calibration.spaces import Factors, Space, unit_of
from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints, Mask

_MOST_SUBSETS = 5000
FEWEST_TO_TRAIN = 2
_SCRAMBLES = 199
_ALL_UNITS, _INNER_BLOCKS, _SCRAMBLED_BLOCKS = 40, 20, 10
_TALL = 100  # samples, from which the eigenbasis pays
_ERRORS_AT_ONCE = 2**22
# Above these counts, the default is ten folds: where each fold costs a fit of its own, and at all.
_MOST_FOR_COSTLY_LOO, _MOST_FOR_WIDE_LOO = 300, 3000


def _dealt(units: Ints, strata: Ints | None, count: int, rng: np.random.Generator) -> Ints:
    """Each sample's block. The units are dealt at random, and each class as evenly as can be."""
    order = rng.permutation(int(units.max()) + 1)
    if strata is not None:
        classes = strata[np.unique(units, return_index=True)[1]]
        order = np.argsort(np.lexsort((order, classes)))
    return (order % count)[units]


class Folds(NamedTuple):
    name: str
    held_out: Sequence[Ints] | Ints
    units: Ints  # for each sample, the number of the unit that it is left out with
    is_grouped: bool = False
    strata: Ints | None = None  # each sample's class

    def weights(self, fits: slice) -> Floats:
        chosen = self.held_out[fits]
        weights = np.ones((len(chosen), len(self.units)))
        for row, samples in zip(weights, chosen, strict=True):
            row[samples] = 0.0
        return weights

    def blocks(self, most: int, count: int, rng: np.random.Generator) -> Ints:
        """The units, dealt at random into `count` blocks if there are more than `most`."""
        return (
            self.units if self.units.max() < most else _dealt(self.units, self.strata, count, rng)
        )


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


def usual_scheme(samples: Samples, groups: Ints | None, is_costly: bool) -> tuple[str, int]:
    n = samples.space.n
    if samples.learns_from_rows or is_costly or groups is not None:
        is_slow = (n if groups is None else int(groups.max()) + 1) > _MOST_FOR_COSTLY_LOO
    else:
        is_slow = len(samples.frame.mean) >= n > _MOST_FOR_WIDE_LOO
    return ("folds", 10) if is_slow else ("leave", 1)


def folds_for(
    n: int, kind: str, number: int, groups: Ints | None, seed: int, strata: Ints | None = None
) -> Folds:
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
        units = _dealt(np.arange(n) if groups is None else groups, strata, number, rng)
        name = f"{number}-fold{'' if groups is None else ' by groups'}"
        folds = _by_unit(name, units, groups is not None)
    elif groups is not None:
        folds = _by_unit(f"leaving out each of {n_units} groups", groups, True)
    elif number == 1:
        return Folds("leave-one-out", np.arange(n)[:, None], np.arange(n), False, strata)
    else:
        folds = _subsets(n, min(number, n), rng)
    if n - max(map(len, folds.held_out)) < FEWEST_TO_TRAIN:
        raise InputError(
            f"A fold leaves fewer than {FEWEST_TO_TRAIN} of the {n} samples to fit. Leave out "
            "fewer at a time, as with --cv loo."
        )
    return folds._replace(strata=strata)


class Recipe(NamedTuple):
    samples: Samples
    response: Response
    method: str
    most: int


class Trial(NamedTuple):
    """One preprocessing, cross-validated."""

    recipe: Recipe
    held_out: HeldOut


def fewest_good(squares: Floats) -> int:
    """The fewest components whose mean squared error is within a standard error of the least."""
    squares = squares / unit_of(squares)
    means = squares.mean(axis=0)
    best = int(np.argmin(means))
    margin = squares[:, best].std(ddof=1) / math.sqrt(len(squares))
    return 1 + int(np.argmax(means <= means[best] + margin + 1e-24 * means[0]))


def _allowed(response: Response, losses: Floats, is_fixed: bool) -> slice:
    """The numbers of components to choose among, less one."""
    most = losses.shape[-1]
    return slice(most - 1 if is_fixed else min(response.fewest, most) - 1, most)


def least_loss(response: Response, losses: Floats, is_fixed: bool) -> Floats:
    return losses[..., _allowed(response, losses, is_fixed)].mean(axis=-2).min(axis=-1)


def choose(response: Response, losses: Sequence[Floats], is_fixed: bool) -> tuple[int, int]:
    """The first of the trials that do best, and its number of components."""
    least = np.array([least_loss(response, own, is_fixed) for own in losses])
    best = int(np.argmax(least <= least.min() * (1 + 1e-9)))
    allowed = _allowed(response, losses[best], is_fixed)
    return best, allowed.start + fewest_good(losses[best][:, allowed])


def _for_each(y: Floats, fits: int) -> Floats:
    return np.broadcast_to(y[..., None, :], (*y.shape[:-1], fits, y.shape[-1]))


def _fits(
    recipe: Recipe, weights: Floats, with_duals: bool = False
) -> Iterator[tuple[Space, Floats | None, Floats, regression.Components, Floats]]:
    """With the preprocessing learnt by each fit from its own samples."""
    for space, fits, spread in recipe.samples.spaces(weights):
        w = weights[fits]
        y = _for_each(recipe.response.y, len(w))
        found = regression.components(space, y, w, recipe.method, recipe.most, with_duals)
        yield space, spread, w, found, regression.held_out_errors(y, w, found)


class _Tally:
    def __init__(self, recipe: Recipe) -> None:
        shape = recipe.response.y.shape
        self.sums, self.counts = np.zeros((2, *shape, recipe.most)), np.zeros((shape[-1], 1))

    def add(self, weights: Floats, errors: Floats) -> None:
        samples = np.nonzero(weights == 0)[1]
        for total, part in ((self.sums[0], errors), (self.sums[1], errors**2), (self.counts, 1)):
            np.add.at(np.moveaxis(total, -2, 0), samples, np.moveaxis(np.atleast_2d(part), -2, 0))

    def means(self) -> HeldOut:
        return HeldOut(*(self.sums / np.where(self.counts > 0, self.counts, np.nan)))


def cross_validate(recipe: Recipe, folds: Folds) -> HeldOut:
    space, y = recipe.samples.space, recipe.response.y
    is_plain = recipe.method == "pls" and y.ndim == 1 and not recipe.samples.learns_from_rows
    if (
        is_plain
        and folds.name == "leave-one-out"
        and isinstance(space, Factors)
        and len(y) >= _TALL
    ):
        errors = regression.tall_errors(space.table, y, recipe.most)
        return HeldOut.of(errors)
    tally = _Tally(recipe)
    for chunk in regression.chunks(len(folds.held_out), space, recipe.most):
        for _, _, weights, _, errors in _fits(recipe, folds.weights(chunk)):
            tally.add(weights, errors)
    return tally.means()


def _errors(recipe: Recipe, y: Floats, left_out: Mask) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Each left-out sample's fit, its own number, and its errors. `y` has a row for each fit.

    The preprocessing is that of all the samples. It never sees the response, so neither the choice
    of components nor a test by scrambling can profit from it.
    """
    space = recipe.samples.space
    for chunk in regression.chunks(len(left_out), space, recipe.most):
        weights, rows = np.where(left_out[chunk], 0.0, 1.0), y[..., chunk, :]
        found = regression.components(space, rows, weights, recipe.method, recipe.most)
        fit, sample = np.nonzero(left_out[chunk])
        yield chunk.start + fit, sample, regression.held_out_errors(rows, weights, found)


class Round(NamedTuple):
    """Of nested cross-validation: some samples, and what was chosen without them."""

    left_out: Mask
    trial: Trial
    components: int
    inner: HeldOut  # of the other samples, in that trial


def nested(
    trials: Sequence[Trial], folds: Folds, groups: Ints | None, is_fixed: bool, seed: int
) -> list[Round]:
    rng, n = np.random.default_rng([seed, 2]), len(folds.units)
    response = trials[0].recipe.response
    y, blocks = response.y, folds.blocks(_ALL_UNITS, _INNER_BLOCKS if n <= 2000 else 5, rng)
    if blocks.max() < 2:  # two folds leave nothing to cross-validate with, so each is halved
        strata = None if folds.strata is None else 2 * folds.strata + blocks
        blocks = 2 * blocks + _dealt(np.arange(n) if groups is None else groups, strata, 2, rng)
    count = int(blocks.max()) + 1
    pairs = np.array(list(itertools.combinations(range(count), 2)))
    left_out = (blocks == pairs[:, :1]) | (blocks == pairs[:, 1:])
    usable = ~left_out.all(axis=1)
    pairs, left_out, by_trial = pairs[usable], left_out[usable], []
    for recipe, _ in trials:
        by_trial.append(inner := np.zeros((*y.shape[:-1], count, n, recipe.most)))
        for fit, sample, errors in _errors(recipe, _for_each(y, len(pairs)), left_out):
            inner[..., pairs[fit].sum(axis=1) - blocks[sample], sample, :] = errors
    rounds = []
    for block in np.unique(blocks):
        rest = blocks != block
        found = [HeldOut.of(inner[..., block, rest, :]) for inner in by_trial]
        losses = [response.losses(y[..., rest], own) for own in found]
        best, used = choose(response, losses, is_fixed)
        rounds.append(Round(~rest, trials[best], used, found[best]))
    return rounds


def _losses(recipe: Recipe, ys: Floats, blocks: Ints) -> Floats:
    """By response, sample and number of components."""
    found = np.empty((*ys.shape, recipe.most))
    for block in range(int(blocks.max()) + 1):
        left_out = np.broadcast_to(blocks == block, ys.shape[-2:])
        for fit, sample, errors in _errors(recipe, ys, left_out):
            found[..., fit, sample, :] = errors
    return recipe.response.losses(ys, HeldOut.of(found))


def scrambling_p(
    trials: Sequence[Trial], folds: Folds, groups: Ints | None, is_fixed: bool, seed: int
) -> float:
    """How often a scrambled response is predicted as well, each with its own best choices."""
    rng, n = np.random.default_rng([seed, 3]), len(folds.units)
    response = trials[0].recipe.response
    if folds.strata is not None:  # blocks that suit the true classes would give those an edge
        folds = folds._replace(units=np.arange(n) if groups is None else groups, strata=None)
    blocks = folds.blocks(_ALL_UNITS, _SCRAMBLED_BLOCKS if n <= 1000 else 3, rng)
    ys = np.stack([response.y, *(response.scrambled(groups, rng) for _ in range(_SCRAMBLES))], -2)
    least = np.full(1 + _SCRAMBLES, np.inf)
    for recipe, _ in trials:
        step = max(1, _ERRORS_AT_ONCE // (response.y.size * recipe.most))
        for part in (slice(start, start + step) for start in range(0, len(least), step)):
            losses = _losses(recipe, ys[..., part, :], blocks)
            least[part] = np.minimum(least[part], least_loss(response, losses, is_fixed))
    shares = least / response.chance(ys)
    return float(np.mean(~(shares > shares[0] * (1 + 1e-9))))


class Bootstrap(NamedTuple):
    rmse: Floats  # of the samples that a resample missed, by number of components
    stderr: Floats | None  # of the coefficients


def bootstrap(
    recipe: Recipe, components: int, count: int, groups: Ints | None, seed: int
) -> Bootstrap:
    rng, n = np.random.default_rng([seed, 4]), recipe.samples.space.n
    units = np.arange(n) if groups is None else groups
    size = int(units.max()) + 1
    tally, first, sums = _Tally(recipe), None, np.zeros((2, 1))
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
