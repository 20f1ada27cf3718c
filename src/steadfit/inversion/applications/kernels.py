"""The kernels that have names, and the user's own: a formula, a function or a matrix."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, suggestion
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.formula.complex_parts import is_complex
from steadfit.formula.graph import evaluate
from steadfit.formula.parser import parse
from steadfit.formula.spelling import understood
from steadfit.inversion.applications import compact, dichroism, impedance, laplace, light_scattering
from steadfit.inversion.applications.base import Application, Curve
from steadfit.inversion.problem import MOST_GRID_POINTS, Grid
from steadfit.inversion.settings import Settings

# Each application in these modules that sets a `name`. Flags, help and the app take them from here.
NAMED: dict[str, type[Application]] = {
    kind.name: kind
    for module in (laplace, light_scattering, compact, dichroism, impedance)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, Application) and "name" in vars(kind)
}
KERNELS = tuple(NAMED)


class Formula(Application):
    makes_series = True

    def __init__(self, curve: Curve, options: Settings) -> None:
        super().__init__(curve, options)
        self.name = options.kernel
        formula = parse(self.name)
        if len(formula.names) != 2 or not {curve.x_name, "x", "t"} & set(formula.names):
            formula = understood(self.name, [curve.x_name])
        stand_ins = curve.x_name, formula.variable, "x", "t"
        x_names = [name for name in stand_ins if name in formula.right.params]
        others = [name for name in formula.names if name not in x_names[:1]]
        if formula.left is not None or not x_names or len(others) != 1:
            raise InputError(
                f"--kernel is {', '.join(KERNELS)}, or a formula in x and one "
                f"other name, as in exp(-g*x); '{self.name}' is neither."
                f"{suggestion(self.name, KERNELS)}"
            )
        if is_complex(formula.right):
            raise InputError("--kernel must be real. Take its real(...) or its imag(...).")
        self.root, self.x_name, self.grid_name = formula.right, x_names[0], others[0]

    def kernel(self, x: Floats, g: Floats) -> Floats:
        values = {self.x_name: x, self.grid_name: g[:, None]}
        return evaluate(self.root, values) + np.zeros((len(g), len(x)))


class Function(Application):
    """Called as K(x, g) with a column of x and a row of g, or failing that with numbers."""

    makes_series = True

    def __init__(self, curve: Curve, options: Settings) -> None:
        super().__init__(curve, replace(options, kernel=None))
        self.function: Callable[..., Any] = options.kernel
        self.name = f"{getattr(self.function, '__name__', 'K')}(x, g)"

    def __getstate__(self) -> dict[str, Any]:
        """A lambda does not pickle, and a finished inversion has no more need of it."""
        return {key: value for key, value in self.__dict__.items() if key != "function"}

    def kernel(self, x: Floats, g: Floats) -> Floats:
        failure = None
        for function in (self.function, np.vectorize(self.function, otypes=[float])):
            try:
                values = np.asarray(function(x[:, None].copy(), g[None, :].copy()))
            except Exception as error:  # noqa: BLE001 - the user's function may raise anything
                failure = error
                continue
            if values.shape == (len(x), len(g)) and values.dtype.kind in "fiub":
                return np.array(values.T, float)
        raise InputError(
            "The kernel function must give one real number for each x and g, as in "
            f"lambda x, g: np.exp(-g * x).{f' It raised {failure!r}.' if failure else ''}"
        ) from failure


class Matrix(Application):
    """The unknowns are amounts, so there is no quadrature, and a grid only labels them."""

    name = "matrix"
    has_open_ends, makes_series = (False, False), True

    def __init__(self, curve: Curve, options: Settings) -> None:
        super().__init__(curve, options)
        if options.splines:
            raise InputError("--splines needs a kernel that has values between the grid's points.")
        self.columns: Floats = options.matrix[curve.rows].T
        self.grid_name = "column" if options.grid is None else "g"
        if not 2 <= len(self.columns) <= MOST_GRID_POINTS:
            raise InputError(
                f"The matrix needs 2 to {MOST_GRID_POINTS} columns, not {len(self.columns)}."
            )

    @lazy
    def grid(self) -> Grid:
        size, given = len(self.columns), self.options.grid
        labels = self.grid_from(np.arange(1.0, size + 1) if given is None else given)
        if len(labels.points) != size:
            raise InputError(
                f"--grid has {len(labels.points)} points, but the matrix has {size} columns."
            )
        return labels._replace(cells=np.ones(size), is_per_log=False)

    def kernel(self, x: Floats, g: Floats) -> Floats:
        return self.columns.copy()
