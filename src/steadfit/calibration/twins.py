"""Replicates that nobody named, found from the predictors."""

import numpy as np

from steadfit.calibration.spaces import Gram, Space
from steadfit.core.native import Floats, Ints, Mask
from steadfit.noise.noise import robust_sd

_MOST_TO_COMPARE, _MOST_TWINS = 3000, 12
_FALSE_PAIRS = 0.01  # expected in a set without twins
_RIDGE = 0.1  # of the median eigenvalue


def _gram(space: Space) -> Floats | None:
    if not 6 <= space.n <= _MOST_TO_COMPARE:
        return None
    gram = space.matrix if isinstance(space, Gram) else space.table.gram()
    return gram / (np.abs(gram).max() or 1.0)


def _joined(links: Mask) -> Ints:
    from scipy.sparse.csgraph import connected_components

    return connected_components(links, directed=False)[1].astype(np.int64)


def _by_distance(gram: Floats) -> Ints | None:
    own, n = np.diag(gram), len(gram)
    squares = np.maximum(own + own[:, None] - 2 * gram, 1e-12 * own.mean())
    nearest = np.sort(squares, axis=1)[:, 1 : min(_MOST_TWINS, n // 2) + 1]
    jumps = nearest[:, 1:] / nearest[:, :-1]
    reach = np.where(jumps.max(axis=1) > 4, nearest[range(n), jumps.argmax(axis=1)], 0.0)
    groups = _joined(squares <= np.minimum(reach, reach[:, None]))
    return groups if 3 <= groups.max() + 1 <= 0.7 * n else None


def near_twins(space: Space) -> Ints | None:
    """A group for each sample, if most have a few neighbours that are far nearer than the next."""
    return None if (gram := _gram(space)) is None else _by_distance(gram)


def _leaning(gram: Floats, codes: Ints) -> Mask:
    """Pairs whose partial correlation stands out. That is the weight of one's response in a
    regression's prediction of the other, and a baseline or much noise does not hide it."""
    from scipy.special import ndtri

    n = len(gram)
    values, vectors = np.linalg.eigh(gram)
    ridge = max(_RIDGE * float(np.median(values)), 1e-9 * values[-1])
    precision = (vectors / (np.maximum(values, 0) + ridge)) @ vectors.T - 1 / (n * ridge)
    roots = np.sqrt(np.diag(precision))
    partial, is_pair = -precision / roots / roots[:, None], ~np.eye(n, dtype=bool)
    kinds = np.where(codes == codes[:, None], codes, -1)
    for kind in np.unique(kinds[is_pair]):  # a class is alike without being replicates
        partial[kinds == kind] -= np.median(partial[is_pair & (kinds == kind)])
    return partial > -ndtri(2 * _FALSE_PAIRS / n**2) * robust_sd(partial[is_pair]) + 1e-6


def _without_whole_classes(groups: Ints, codes: Ints) -> Mask:
    """As links. A cluster that is much of a class is that class, or a kind of it."""
    counts = np.zeros((groups.max() + 1, codes.max() + 1))
    np.add.at(counts, (groups, codes), 1)
    sizes = counts.sum(axis=0)
    is_small = (counts <= np.maximum(np.minimum(_MOST_TWINS, 2 * sizes / 3), sizes / 4)).all(axis=1)
    return (groups == groups[:, None]) & is_small[groups]


def replicates_among(space: Space, codes: Ints) -> Ints | None:
    """A group for each sample of these classes, or None if no two are twins."""
    if (gram := _gram(space)) is None or not gram.any():
        return None
    found = [_by_distance(gram)]
    if space.table is None or 2 * space.table.m > space.n:  # else no sample has much weight
        found.append(_joined(_leaning(gram, codes)))
    links = np.zeros(gram.shape, bool)
    for groups in (own for own in found if own is not None):
        links |= _without_whole_classes(
            _joined(links | _without_whole_classes(groups, codes)), codes
        )
    groups = _joined(links)
    return groups if 3 <= groups.max() + 1 < space.n else None
