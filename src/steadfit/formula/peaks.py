"""The terms of a formula that are peaks, however they are spelled.

A peak has a height and a centre of its own, and dies away on both sides. What its other parameters
do is found by trying them, so no list of shapes is needed.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.formula.graph import Node, data, evaluate, param, substitute, walk
from steadfit.formula.structure import terms, total

HEIGHT, CENTER = "\0height", "\0center"
_MOST_SHAPING = 4
_DISTANCES = np.geomspace(1e-18, 1e18, 1441)
_OFFSETS = np.concatenate([-_DISTANCES[::-1], _DISTANCES])


class Shape(NamedTuple):
    """A peak's term, with names that are the same for all peaks like it."""

    term: Node
    own: tuple[str, ...]  # the height, the centre, and the rest that no other term has
    powers: dict[str, int]  # all but the first two, and the power of x in the unit of each
    width: float  # in full at half height, where these are all 1


class Peak(NamedTuple):
    shape: Shape
    names: tuple[str, ...]  # of `shape.own`, in the formula


class Peaks(NamedTuple):
    each: tuple[Peak, ...]
    background: Node  # all other terms


def _profile(term: Node, values: dict[str, float], offsets: np.ndarray) -> np.ndarray:
    """With a top of 1."""
    (x,) = term.columns
    found = evaluate(term, {**values, HEIGHT: 1.0, CENTER: 0.0, x: offsets})
    found = np.where(np.isfinite(found), found, 0.0)
    return np.asarray(found / (found[np.argmax(np.abs(found))] or 1.0))


def _width(term: Node, values: dict[str, float]) -> float:
    """NaN unless the term is a peak."""
    profile = _profile(term, values, _OFFSETS)
    upper = _OFFSETS[profile > 0.5]
    if not len(upper) or not upper[0] < 0 < upper[-1] or profile.min() < -0.3:
        return np.nan
    width = float(upper[-1] - upper[0])
    tails = profile[np.abs(_OFFSETS) > 100 * width]
    return width if len(tails) and np.abs(tails).max() < 0.02 else np.nan


def _powers(term: Node, ones: dict[str, float], width: float) -> dict[str, int]:
    """Those under which a wider peak keeps its shape. A width that is held allows none."""
    offsets = width * np.linspace(-2, 2, 8)
    plain = _profile(term, ones, offsets)
    for powers in itertools.product((1, 0, -1, 2, -2), repeat=len(ones)):
        wider = {name: 1.5**power for name, power in zip(ones, powers, strict=True)}
        if np.allclose(_profile(term, wider, 1.5 * offsets), plain, 0, 1e-7):
            return dict(zip(ones, powers, strict=True))
    return {name: int(_width(term, ones | {name: 1e3 * width}) > 30 * width) for name in ones}


@functools.lru_cache(maxsize=128)
def _shape(term: Node, own: tuple[str, ...]) -> Shape | None:
    ones = dict.fromkeys(sorted(term.params - {HEIGHT, CENTER}), 1.0)
    if len(ones) > _MOST_SHAPING or np.isnan(width := _width(term, ones)):
        return None
    return Shape(term, own, _powers(term, ones, width), width)


def _peak(term: Node, own: frozenset[str], linear: frozenset[str], x: Node) -> Peak | None:
    nodes = walk([term])
    shifts = [node for node in nodes if x in node.args]
    centers = {arg.name for node in shifts for arg in node.args if arg is not x}
    heights = term.params & linear
    if len(heights) != 1 or len(centers) != 1 or not heights | centers <= own or heights & centers:
        return None
    if any(node.op != "sub" for node in shifts):
        return None
    names = tuple(dict.fromkeys([*heights, *centers, *(n.name for n in nodes if n.name in own)]))
    general = (HEIGHT, CENTER, *(f"\0{k}" for k in range(len(names) - 2)))
    renamed = {param(a): param(b) for a, b in zip(names, general, strict=True)}
    shape = _shape(substitute(term, renamed), general)
    return shape and Peak(shape, names)


def peaks_in(root: Node, names: Sequence[str], linear: Sequence[str], predictor: str) -> Peaks:
    """In the order of `names`."""
    parts = terms(root)
    uses = Counter(name for term in parts for name in term.params)
    own = frozenset(name for name, count in uses.items() if count == 1)
    found = [_peak(term, own, frozenset(linear), data(predictor)) for term in parts]
    each = sorted(filter(None, found), key=lambda peak: names.index(peak.names[1]))
    rest = [term for term, peak in zip(parts, found, strict=True) if peak is None]
    return Peaks(tuple(each), total(rest))
