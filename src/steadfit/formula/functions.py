"""The functions that a formula may call, and what other programs call them."""

import functools
import math
import operator
from collections.abc import Callable

from steadfit.formula.complex_parts import angle, conjugate, modulus, parts_of
from steadfit.formula.graph import FUNCTIONS, ONE, Node, apply, const, less, where
from steadfit.formula.integral import integral
from steadfit.formula.special import SPECIAL
from steadfit.formula.syntax import Term, call, chain, group


def _is_zero(a: Node) -> Node:
    return apply("equal", a, 0)


def _all(*conditions: Node) -> Node:
    return functools.reduce(operator.mul, (1 - _is_zero(a) for a in conditions), ONE)


CALLS: dict[str, Callable[..., Node]] = {
    **FUNCTIONS,
    **{name: function.of for name, function in SPECIAL.items()},
    "normcdf": lambda a: apply("erfc", a * -math.sqrt(0.5)) / 2,
    "coth": lambda a: 1 / apply("tanh", a),
    "sech": lambda a: 1 / FUNCTIONS["cosh"](a),
    "cot": lambda a: 1 / apply("tan", a),
    "sign": lambda a: where(less(a, 0), -1, less(const(0), a)),
    "heaviside": lambda a: 1 - less(a, 0),
    "expit": lambda a: 1 / (1 + apply("exp", -a)),
    "integral": integral,
    "abs": modulus,
    "real": lambda z: parts_of(z).real,
    "imag": lambda z: parts_of(z).imag,
    "angle": angle,
    "conj": conjugate,
    "all": _all,
    "any": lambda *conditions: 1 - _all(*map(_is_zero, conditions)),
}
_SYNONYMS = {
    "where": "if ifelse if_else iif",
    "all": "and",
    "any": "or",
    "abs": "fabs absolute",
    "min": "minimum pmin fmin",
    "max": "maximum pmax fmax",
    "sign": "sgn",
    "conj": "conjugate",
    "heaviside": "unitstep heavisidetheta",
    "expit": "plogis logisticsigmoid",
    "normcdf": "pnorm ndtr normsdist",
    "lgamma": "gammaln loggamma",
    "digamma": "psi",
    "besselj": "jv jn",
    "bessely": "yv yn",
    "besseli": "iv",
    "besselk": "kv kn",
    "lambertw": "productlog",
    "expi": "expintegralei",
    "dawson": "dawsn dawsonf",
    "voigt": "voigt_profile",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_NAMES = {other: name for name, others in _SYNONYMS.items() for other in others.split()}
_NAMES |= dict.fromkeys(("pow", "power", "sqr", "square"), "^")


def function_named(written: str) -> str | None:
    """Our name for it, in whatever letter case it is written."""
    name = written.lower()
    return name if name in CALLS else _NAMES.get(name)


def _enclosed(term: Term) -> Term:
    return term if term.kind in ("call", "group") else group(term)


def spelled_call(written: Term, *, is_mathematica: bool) -> Term:
    """The call in our spelling, and with its arguments in our order."""
    name, parts = str(function_named(written.text)), written.parts
    if name == "^":
        parts += (Term("number", "2"),) * written.text.lower().startswith("sq")
        if len(parts) == 2:
            return Term("power", "", tuple(map(_enclosed, parts)), written.position)
    if name == "log" and len(parts) == 2:
        value, base = parts[::-1] if is_mathematica else parts
        return chain([call("ln", value), call("ln", base)], ["/"])
    if name == "sinc" and is_mathematica:
        parts = (chain([_enclosed(parts[0]), Term("constant", "pi")], ["/"]), *parts[1:])
    # Excel's BESSELJ and R's besselJ take the order last.
    if name.startswith("bessel") and written.text in (name.upper(), name[:-1] + name[-1].upper()):
        parts = parts[::-1]
    return call(written.text if name == "^" else name, *parts, position=written.position)
