"""Random quantities as expressions, over columns that the search fills with draws from the data."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from steadfit.formula.graph import Node, Operand, data, exp, less, where

# What a column holds. Values from 0 up stand for the predictors.
UNIFORM = -3
CYCLES = -2  # a likely number of oscillations across the data
RESPONSE = -1
# Which point it is read at. From 2 up, even numbers are random points and odd ones their partners.
FIRST_POINT = 0
LAST_POINT = 1


class Point(NamedTuple):
    """Expressions for the predictors and the response at one point."""

    x: dict[Node, Node]
    y: Node


def point_where(chosen: Node, a: Point, b: Point) -> Point:
    return Point({k: where(chosen, v, b.x[k]) for k, v in a.x.items()}, where(chosen, a.y, b.y))


class Pair(NamedTuple):
    """A random point, and a partner whose distance from it is log-uniform."""

    point: Point
    partner: Point


class Chance:
    """Hands out independent random expressions, and remembers what each column must hold."""

    def __init__(self, predictors: Sequence[str]) -> None:
        self.predictors = [data(name) for name in predictors]
        self.columns: dict[str, tuple[int, int]] = {}
        self._streams = 1
        self.first = self._point(FIRST_POINT)
        self.last = self._point(LAST_POINT)

    def _column(self, source: int, stream: int) -> Node:
        name = f"\0{source}:{stream}"
        self.columns[name] = (source, stream)
        return data(name)

    def _point(self, stream: int) -> Point:
        x = {node: self._column(j, stream) for j, node in enumerate(self.predictors)}
        return Point(x, self._column(RESPONSE, stream))

    def _new_stream(self) -> int:
        self._streams += 1
        return 2 * (self._streams - 1)

    def pair(self) -> Pair:
        stream = self._new_stream()
        return Pair(self._point(stream), self._point(stream + 1))

    def uniform(self, low: Operand = 0.0, high: Operand = 1.0) -> Node:
        return low + (high - low) * self._column(UNIFORM, self._new_stream())

    def cycles(self) -> Node:
        return self._column(CYCLES, self._new_stream())

    def log_uniform(self, low: float, high: float) -> Node:
        return exp(self.uniform(math.log(low), math.log(high)))

    def either(self, probability: float, a: Operand, b: Operand) -> Node:
        return where(less(self.uniform(), probability), a, b)

    def flip(self, probability: float) -> Node:
        return self.either(probability, -1.0, 1.0)

    def point_between(self, pair: Pair) -> Point:
        """The pair's point, moved a little toward its partner, off the measured x."""
        share = self.uniform(0.0, 0.3)
        x = {k: v + share * (pair.partner.x[k] - v) for k, v in pair.point.x.items()}
        return Point(x, pair.point.y)

    def point_beyond(self) -> Point:
        """A point outside the data, from barely to several spans away."""
        distance = self.log_uniform(0.003, 5)
        share = self.either(0.5, -distance, 1 + distance)
        x = {k: v + share * (self.last.x[k] - v) for k, v in self.first.x.items()}
        return Point(x, self.first.y)

    def either_point(self, probability: float, a: Point, b: Point) -> Point:
        return point_where(less(self.uniform(), probability), a, b)
