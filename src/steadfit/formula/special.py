"""Special functions, as SciPy defines them: their values, their slopes and their likenesses."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from steadfit.formula.graph import ZERO, Node, Operand, Special, apply, exp, less, log, walk, where

_ROOT_PI = math.sqrt(math.pi)
_FAR = 50.0  # beyond it, a slope that is a difference would lose over four digits
_ORDER_STEP = 2.0**-7


class _Named(Special):
    """One that has a name, by which another process finds it."""

    def __new__(
        cls,
        name: str,
        values: Callable[..., Any],
        slopes: Callable[..., Sequence[Node]],
        like: Callable[..., Node],
    ) -> "_Named":
        self = _BY_NAME[name] = super().__new__(cls, name)
        self.values, self.slopes, self.like = values, slopes, like
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (str(self),)

    @property
    def of(self) -> Callable[..., Node]:
        """What a formula calls. It has as many arguments as the likeness."""
        return functools.wraps(self.like)(lambda *args: apply(self, *args))


_BY_NAME: dict[str, _Named] = {}


def _named(name: str) -> _Named:
    return _BY_NAME[name]


def _call(name: str, *args: Operand) -> Node:
    return apply(_BY_NAME[name], *args)


def _scipy(name: str) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return function


def _lambertw(a: Any) -> Any:
    """The principal branch, where it is real."""
    value = np.where(np.equal(a, -math.exp(-1)), -1.0, _scipy("lambertw")(a).real)
    return np.where(np.less(a, -math.exp(-1)), np.nan, value)


def _tail(q: Node) -> Node:
    """The asymptotic series that the slopes of erfcx and of Dawson's integral share."""
    return q * (1 + 3 * q * (1 + 5 * q * (1 + 7 * q * (1 + 9 * q))))


def _erfcx_slope(value: Node, a: Node) -> list[Node]:
    far = 2 / _ROOT_PI * _tail(-0.5 / (a * a))
    return [where(less(_FAR, a), far, 2 * a * value - 2 / _ROOT_PI)]


def _dawson_slope(value: Node, a: Node) -> list[Node]:
    return [where(less(_FAR, abs(a)), -_tail(0.5 / (a * a)), 1 - 2 * a * value)]


def _sinc_slope(value: Node, a: Node) -> list[Node]:
    q = (math.pi * a) ** 2
    near = -(math.pi**2) / 3 * a * (1 - q / 10 * (1 - q / 28 * (1 - q / 54)))
    return [where(less(q, 0.003), near, (apply("cos", math.pi * a) - value) / a)]


def _by_order(name: str, order: Node, a: Node) -> Node:
    """This slope has no closed form. Differences of the sixth order give some eleven digits."""
    steps = (
        weight * (_call(name, order + k * _ORDER_STEP, a) - _call(name, order - k * _ORDER_STEP, a))
        for k, weight in ((1, 45), (2, -9), (3, 1))
    )
    return sum(steps, ZERO) / (60 * _ORDER_STEP)


def _bessel(name: str, scipy: str, below: int, above: int, like: Callable[[Node], Node]) -> _Named:
    """`below` and `above` are the signs that the neighbouring orders have in the slope."""

    def slopes(value: Node, order: Node, a: Node) -> list[Node]:
        slope = above * _call(name, order + 1, a)
        if not order.is_number(0):
            slope = (slope + below * _call(name, order - 1, a)) / 2
        return [_by_order(name, order, a) if order.op != "const" else ZERO, slope]

    return _Named(name, _scipy(scipy), slopes, lambda order, a: like(a) / (1 + order * order))


def _voigt_values(order: int, is_by_gamma: bool) -> Callable[..., Any]:
    """A derivative of the profile, which is the real part of an analytic F(x + i gamma)."""

    def values(x: Any, sigma: Any, gamma: Any) -> Any:
        at, variance = x + 1j * np.abs(gamma), np.square(sigma)
        root = np.sqrt(2 * variance)
        value = _scipy("wofz")(at / root) / (root * _ROOT_PI)
        first = (1j / math.pi - at * value) / variance
        near = first if order == 1 else -(at * first + value) / variance
        q = variance / at**2
        series = sum(
            math.prod(range(1, 2 * n, 2)) * math.perm(2 * n + order, order) * q**n
            for n in range(14)
        )
        found = np.where(np.abs(q) < 1 / 162, 1j / math.pi / at * series / (-at) ** order, near)
        return np.where(np.less(gamma, 0), 1, -1) * found.imag if is_by_gamma else found.real

    return values


# The profile, and its derivatives by x and gamma. A kernel works them out together.
VOIGT_PARTS = ("voigt", "voigt_x", "voigt_g", "voigt_xx", "voigt_xg")


def _voigt_part(order: int, is_by_gamma: bool, x: Node, sigma: Node, gamma: Node) -> Node:
    """The derivative of this order: by x alone, or once by gamma and else by x."""
    if order <= 2:
        return _call(VOIGT_PARTS[max(2 * order - 1, 0) + is_by_gamma], x, sigma, gamma)
    same, other, lower = (
        _voigt_part(order - back, kind, x, sigma, gamma)
        for back, kind in ((1, is_by_gamma), (1, not is_by_gamma), (2, is_by_gamma))
    )
    return -(x * same + (-gamma if is_by_gamma else gamma) * other + (order - 1) * lower) / sigma**2


def _voigt(order: int, is_by_gamma: bool) -> _Named:
    def slopes(value: Node, x: Node, sigma: Node, gamma: Node) -> list[Node]:
        # The profile obeys the heat equation in sigma, and Laplace's in x and gamma.
        by_gamma = _voigt_part(order + 1, not is_by_gamma, x, sigma, gamma)
        return [
            _voigt_part(order + 1, is_by_gamma, x, sigma, gamma),
            sigma * _voigt_part(order + 2, is_by_gamma, x, sigma, gamma),
            -by_gamma if is_by_gamma else by_gamma,
        ]

    def profile(x: Any, sigma: Any, gamma: Any) -> Any:
        return _scipy("voigt_profile")(x, np.abs(sigma), np.abs(gamma))

    def like(x: Node, sigma: Node, gamma: Node) -> Node:
        return exp(-0.5 * (x / sigma) ** 2) / (1 + (x / gamma) ** 2) / (sigma + gamma)

    name = VOIGT_PARTS[max(2 * order - 1, 0) + is_by_gamma]
    return _Named(name, _voigt_values(order, is_by_gamma) if order else profile, slopes, like)


def _unary(
    name: str,
    values: Callable[[Any], Any],
    slope: Callable[[Node, Node], Node],
    like: Callable[[Node], Node],
) -> _Named:
    return _Named(name, values, lambda value, a: [slope(value, a)], like)


def _softplus(a: Node) -> Node:
    return log(1 + exp(a))


def _saturating(a: Node) -> Node:
    return log(1 + a)


_PUBLIC = (
    _unary("asinh", np.arcsinh, lambda _, a: (1 + a * a) ** -0.5, lambda a: apply("atan", a)),
    _unary("acosh", np.arccosh, lambda _, a: (a * a - 1) ** -0.5, lambda a: _saturating(a - 1)),
    _unary("atanh", np.arctanh, lambda _, a: 1 / (1 - a * a), lambda a: log((1 + a) / (1 - a))),
    _Named("sinc", np.sinc, _sinc_slope, lambda a: 1 / (1 + a**2)),
    _Named("erfcx", _scipy("erfcx"), _erfcx_slope, lambda a: exp(-a)),
    _Named("dawson", _scipy("dawsn"), _dawson_slope, lambda a: a * exp(-(a**2))),
    _unary("expi", _scipy("expi"), lambda _, a: exp(a) / a, exp),
    _unary("gamma", _scipy("gamma"), lambda v, a: v * _call("digamma", a), lambda a: 1 + a**2),
    _unary("lgamma", _scipy("gammaln"), lambda _, a: _call("digamma", a), _saturating),
    _unary("digamma", _scipy("psi"), lambda _, a: _call("polygamma", 1, a), _saturating),
    _unary("lambertw", _lambertw, lambda v, a: exp(-v) / (1 + v), _saturating),
    _unary("wrightomega", _scipy("wrightomega"), lambda v, a: v / (1 + v), _softplus),
    _bessel("besselj", "jv", 1, -1, lambda a: apply("cos", a)),
    _bessel("bessely", "yv", 1, -1, lambda a: apply("sin", a)),
    _bessel("besseli", "iv", 1, 1, exp),
    _bessel("besselk", "kv", -1, -1, lambda a: exp(-a)),
    _voigt(0, False),
)
_SLOPES_ONLY = (
    _Named(
        "polygamma",
        lambda order, a: _scipy("polygamma")(np.asarray(order, int), a),
        lambda value, order, a: [ZERO, _call("polygamma", order + 1, a)],
        lambda order, a: 1 / a,
    ),
    *(_voigt(order, is_by_gamma) for order in (1, 2) for is_by_gamma in (False, True)),
)
SPECIAL = {str(function): function for function in _PUBLIC}


def likeness(root: Node) -> Node:
    """With each special function replaced by an elementary one of like scales and units.

    The recipe for starts reads this, and so needs no rule for any of them.
    """
    new: dict[Node, Node] = {}
    for node in walk([root]):
        args = [new[arg] for arg in node.args]
        if isinstance(node.op, Special):
            new[node] = node.op.like(*args)
        else:
            new[node] = apply(node.op, *args) if args else node
    return new[root]
