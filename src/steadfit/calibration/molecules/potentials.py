"""The compiled sums over atoms. Positions come as a row for each of x, y and z."""

import math

from steadfit.core.native import Floats, Ints, kernel, vector_kernel
from steadfit.numerics.linear import dot, fill, subtract_multiple
from steadfit.numerics.vector_math import exp_into

# An sp3 carbon of charge +1, with a dielectric equal to the distance.
_PROBE_RADIUS, _PROBE_DEPTH, _COULOMB = 1.70, 0.107, 332.06
_LEAST_SQUARE = 0.01


@vector_kernel
def _squares(out: Floats, points: Floats, stride: int, n: int, atom: Floats, n_atoms: int) -> None:
    x, y, z = atom[0], atom[n_atoms], atom[2 * n_atoms]
    ys, zs = points[stride:], points[2 * stride :]
    for g in range(n):
        dx, dy, dz = points[g] - x, ys[g] - y, zs[g] - z
        out[g] = dx * dx + dy * dy + dz * dz


@vector_kernel
def _add_energies(
    out: Floats, squares: Floats, n: int, reach: float, depth: float, charge: float
) -> None:
    electric = out[n:]
    for g in range(n):
        inverse = 1.0 / max(squares[g], _LEAST_SQUARE)
        u2 = reach * reach * inverse
        u6 = u2 * u2 * u2
        out[g] += depth * u6 * (u6 - 2.0)
        electric[g] += charge * inverse


@kernel
def probe_energies(
    out: Floats,
    points: Floats,
    n: int,
    atoms: Floats,
    n_atoms: int,
    radii: Floats,
    depths: Floats,
    charges: Floats,
    work: Floats,
) -> None:
    """Adds the steric energy at each point, and after those the electrostatic, in kcal/mol."""
    for i in range(n_atoms):
        _squares(work, points, n, n, atoms[i:], n_atoms)
        depth = math.sqrt(depths[i] * _PROBE_DEPTH)
        _add_energies(out, work, n, radii[i] + _PROBE_RADIUS, depth, _COULOMB * charges[i])


@kernel
def gaussian_sums(
    out: Floats,
    points: Floats,
    stride: int,
    n: int,
    atoms: Floats,
    n_atoms: int,
    weights: Floats,
    count: int,
    alpha: float,
    work: Floats,
) -> None:
    """For `count` rows of weights, the sum of weight * exp(-alpha r^2) at the first n points."""
    fill(out, 0.0, count * stride)
    for i in range(n_atoms):
        _squares(work, points, stride, n, atoms[i:], n_atoms)
        exp_into(work, -alpha, work, n)
        for k in range(count):
            if weights[k * n_atoms + i] != 0.0:
                subtract_multiple(out[k * stride :], -weights[k * n_atoms + i], work, n)


@kernel
def sums_by_molecule(
    out: Floats, values: Floats, weights: Floats, starts: Ints, count: int
) -> None:
    for j in range(count):
        out[j] = dot(values[starts[j] :], weights[starts[j] :], starts[j + 1] - starts[j])
