"""What there is to say of repeats: those that were fitted as such, and those that were pooled."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding, chance
from steadfit.core.native import Floats, Ints
from steadfit.data.curves import Repeats
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.repeats.errors import PopulationCovariance
from steadfit.fitting.verdicts.fit_quality import REMEDY
from steadfit.noise.noise import robust_sd
from steadfit.numerics.tails import log_f_tail

_CLEAR, _APART = math.log(2e-3), math.log(5e-3)
_FEWEST_TO_STAND_OUT = 5  # repeats
_ODD = 1e-3  # the chance, over all repeats and parameters


def one_repeat(column: str, name: str) -> str:
    return (
        f"There is only one repeat, {column}={name}, so nothing shows how repeats differ. Give two "
        "or more, or leave out --repeat for errors that count this one's points alone."
    )


def _odd_repeats(covariance: PopulationCovariance) -> Iterator[Finding]:
    """By Grubbs's test, against the scatter of the others."""
    from scipy.special import stdtr

    own, optimum = covariance.population, covariance.optimum
    count, varying = len(own.values), np.flatnonzero(own.between).tolist()
    for j in varying if count >= _FEWEST_TO_STAND_OUT else ():
        values = np.log(np.abs(own.values[:, j])) if own.is_log[j] else own.values[:, j]
        k = int(np.argmax(np.abs(values - np.median(values))))
        others = np.delete(values, k)
        size = max(others.std(ddof=1), robust_sd(values - np.median(values)))
        distance = abs(values[k] - others.mean()) / (size * math.sqrt(count / (count - 1)))
        if 2 * stdtr(count - 2, -distance) * count * len(varying) < _ODD:
            name = optimum.problem.model.order[j]
            yield Finding(
                "odd-repeat",
                f"The repeat {own.names[k]} stands far from the others, with {name} = "
                f"{own.values[k, j]:.3g}. It counts like the rest, and widens the errors. If that "
                "experiment went wrong, leave it out.",
            )
            return


def check(covariance: PopulationCovariance) -> Iterator[Finding]:
    from scipy.special import chdtrc

    own, optimum = covariance.population, covariance.optimum
    if own.misfit < _CLEAR:
        message = f"All repeats miss their curves in the same way ({chance(own.misfit)})."
        yield Finding("lack-of-fit", f"{message} {REMEDY}")
    elif optimum.noise.is_known and own.dispersion == 1 and own.dof >= 1:
        squares = float(np.sum(optimum.residual[optimum.kept] ** 2))
        if squares > 1.5 * own.dof and math.log(chdtrc(own.dof, squares) + 1e-300) < _CLEAR:
            yield Finding(
                "lack-of-fit",
                f"Within the repeats, the points scatter {math.sqrt(squares / own.dof):.2g} times "
                "as much as their known noise would explain. Check the model and the noise.",
            )
    is_refuted = own.is_shared & (covariance.errors(np.eye(optimum.p)).chance < 0.01)
    if names := listing(np.array(optimum.problem.model.order)[is_refuted].tolist()):
        yield Finding(
            "shared-differs",
            f"The repeats differ in {names}, in spite of --share. The errors allow for that.",
        )
    yield from _odd_repeats(covariance)


def _left_by(slopes: Floats, residual: Floats) -> tuple[float, int]:
    """The squares that one linear step leaves, and their degrees of freedom."""
    step, _, rank, _ = np.linalg.lstsq(slopes, residual, 1e-8)
    left = residual - slopes @ step
    return float(left @ left), len(residual) - int(rank)


def _left_with_own(slopes: Floats, residual: Floats, owners: Ints, j: int) -> tuple[float, int]:
    """As `_left_by`, where each label has its own parameter j."""
    own, columns = slopes[:, j], np.column_stack([np.delete(slopes, j, axis=1), residual])
    sizes = np.bincount(owners, own**2)
    steps = np.array([np.bincount(owners, own * column) for column in columns.T]).T
    columns = columns - own[:, None] * (steps / np.maximum(sizes, 1e-300)[:, None])[owners]
    left, dof = _left_by(columns[:, :-1], columns[:, -1])
    return left, dof - int(np.count_nonzero(sizes))


def _log_chance_of_one_curve(optimum: Optimum, slopes: Floats, owners: Ints) -> float:
    """By F tests in the linearized model: of all parameters, as by Chow, and of each alone."""
    owners, residual = owners[optimum.kept], optimum.residual[optimum.kept]
    whole, whole_dof = _left_by(slopes, residual)
    if whole <= len(residual) * optimum.rounding**2:
        return 0.0
    order = np.argsort(owners, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    rests = [np.sum([_left_by(slopes[rows], residual[rows]) for rows in parts], axis=0)]
    rests += [_left_with_own(slopes, residual, owners, j) for j in range(slopes.shape[1])]
    chances = [
        log_f_tail(max(whole - left, 0.0), int(whole_dof - dof), left + 1e-9 * whole, int(dof))
        for left, dof in rests
        if 2 <= dof < whole_dof
    ]
    return min(chances) + math.log(len(chances)) if chances else 0.0


def pooled_curves(optimum: Optimum, groupings: Mapping[str, Repeats]) -> Iterator[Finding]:
    """`groupings` are unused columns that split the rows into curves."""
    curves, model = optimum.curves, optimum.problem.model
    slopes = model.curve(optimum.solution.values, curves.given_x)[1][:, curves.rows]
    slopes = (slopes * optimum.weight).T[optimum.kept]
    slopes = slopes / np.maximum(np.hypot.reduce(np.abs(slopes), axis=0), 1e-300)
    if not np.isfinite(slopes).all():
        return
    log_p, name = min(
        (_log_chance_of_one_curve(optimum, slopes, own.owners[curves.rows]), name)
        for name, own in groupings.items()
    )
    if log_p + math.log(len(groupings)) < _APART:
        yield Finding(
            "pooled-curves",
            f"The column '{name}' splits the rows into curves that differ ({chance(log_p)}), but "
            f"they were fitted as one, so the errors are too small. If they are independent "
            f"repeats, add --repeat '{name}'. To fit each apart, add --by '{name}'.",
        )
