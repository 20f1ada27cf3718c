"""Replicates that nobody named, found from the predictors."""

import numpy as np

from steadfit.calibration.spaces import Gram, Space
from steadfit.core.native import Floats, Ints, Mask
from steadfit.noise.noise import robust_sd

_MOST_TO_COMPARE, _MOST_TWINS = 3000, 12
_FALSE_PAIRS = 0.01  # the share of the pairs found that may be chance
_PLAIN_PAIR, _PLAIN_LAYOUT, _PLAIN_EDGES = 8.0, 4.5, 2.0  # standard errors
_MOST_READINGS = 30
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


def _correlations(gram: Floats, codes: Ints, width: int) -> Floats:
    """Between the samples, about their classes' means. The strongest few directions are damped,
    since a baseline may differ more between readings than all else does between samples."""
    same = codes == codes[:, None]
    away = np.eye(len(codes)) - same / same.sum(axis=0)
    values, vectors = np.linalg.eigh(away @ gram @ away)
    within = (
        vectors * np.minimum(values, values[-1 - min(len(codes) // 12, width // 4, 5)])
    ) @ vectors.T
    roots = np.sqrt(np.maximum(np.diag(within), 1e-12))
    return within / roots / roots[:, None]


def _partial_correlations(gram: Floats) -> Floats:
    """The weight of one sample in a regression's prediction of another. No baseline hides it."""
    values, vectors = np.linalg.eigh(gram)
    ridge = max(_RIDGE * float(np.median(values)), 1e-9 * values[-1])
    precision = (vectors / (np.maximum(values, 0) + ridge)) @ vectors.T - 1 / (len(gram) * ridge)
    roots = np.sqrt(np.maximum(np.diag(precision), 1e-12))
    return -precision / roots / roots[:, None]


def _standardized(likeness: Floats, codes: Ints) -> Floats:
    """Within each class and between them, since a class is alike without being replicates."""
    is_pair = ~np.eye(len(codes), dtype=bool)
    kinds, scores = np.where(codes == codes[:, None], codes, -1), np.zeros(likeness.shape)
    least = robust_sd(likeness[is_pair] - np.median(likeness[is_pair])) + 1e-6
    for kind in np.unique(kinds[is_pair]):
        own = is_pair & (kinds == kind)
        away = likeness[own] - np.median(likeness[own])
        scores[own] = away / max(robust_sd(away), least)
    return scores


def _by_pairs(scores: Floats) -> Ints:
    """The pairs that stand out, by Benjamini and Hochberg's rule."""
    from scipy.special import ndtr

    falling = -np.sort(-scores[np.triu_indices(len(scores), 1)])
    passes = ndtr(-falling) <= _FALSE_PAIRS * np.arange(1, len(falling) + 1) / len(falling)
    links = scores >= falling[passes].min(initial=np.inf)
    # Skewed predictors give a few chance pairs, and so few would hardly flatter a model.
    return _joined(links if links.any(axis=0).mean() > 0.3 else scores > _PLAIN_PAIR)


def _by_layout(scores: Floats, codes: Ints) -> Ints | None:
    """Replicates are usually listed one after the other, or round by round. Together, the pairs
    of such a layout show a likeness that no single pair does."""
    n, sizes = len(codes), np.bincount(codes)
    places = np.empty(n, np.int64)
    places[np.argsort(codes, kind="stable")] = np.concatenate([np.arange(size) for size in sizes])
    first, second = np.nonzero(np.triu(codes == codes[:, None], 1))
    own, lags = scores[first, second], places[second] - places[first]
    # A drift makes all neighbours alike. Only replicates end sharply at the edges of their runs.
    beyond_drift = own - (np.bincount(lags, own) / np.maximum(np.bincount(lags), 1))[lags]
    best, most = None, _PLAIN_EDGES
    for readings in range(2, min(_MOST_READINGS, sizes.max() // 3) + 1):
        layouts = [(places // readings, beyond_drift)]
        if not (sizes % readings).any():
            layouts.append((places % (sizes // readings)[codes], own))
        for groups, sharp in layouts:
            pairs = groups[first] == groups[second]
            root = np.sqrt(pairs.sum())
            if own[pairs].sum() / root > _PLAIN_LAYOUT and sharp[pairs].sum() / root > most:
                best, most = n * codes + groups, sharp[pairs].sum() / root
    return None if best is None else np.unique(best, return_inverse=True)[1]


def _without_whole_classes(groups: Ints, codes: Ints) -> Mask:
    """As links. A cluster that is much of a class is that class, or a kind of it."""
    counts = np.zeros((groups.max() + 1, codes.max() + 1))
    np.add.at(counts, (groups, codes), 1)
    sizes = counts.sum(axis=0)
    is_small = (counts <= np.maximum(np.minimum(_MOST_TWINS, 2 * sizes / 3), sizes / 4)).all(axis=1)
    return (groups == groups[:, None]) & is_small[groups]


def replicates_among(space: Space, codes: Ints) -> Ints | None:
    """A group for each sample of these classes, or None if no two are twins."""
    width = space.n if space.table is None else space.table.m
    if width < 3 or (gram := _gram(space)) is None or not gram.any():
        return None
    views = [_correlations(gram, codes, width)]
    if 2 * width > space.n:  # else no one sample has much weight
        views.append(_partial_correlations(gram))
    found = [_by_distance(gram)]
    for scores in (_standardized(view, codes) for view in views):
        found += [_by_pairs(scores), _by_layout(scores, codes)]
    links = np.zeros(gram.shape, bool)
    for groups in (own for own in found if own is not None):
        merged = _joined(links | _without_whole_classes(groups, codes))
        links |= _without_whole_classes(merged, codes)
    groups = _joined(links)
    return groups if 3 <= groups.max() + 1 < space.n else None
