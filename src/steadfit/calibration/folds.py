"""Which samples each fit leaves out."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints

_MOST_SUBSETS = 5000
FEWEST_TO_TRAIN = 2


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
