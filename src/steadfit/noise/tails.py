"""Heavy tails: Student's t, as weights on the squares."""

import math

from steadfit.core.native import Floats, kernel, summing_kernel

TAILS = ("normal", "heavy")
# Lange, Little and Taylor's choice (J. Am. Stat. Assoc. 84 (1989) 881). Data seldom decide it.
STUDENT_DOF = 4.0
# The logarithm of its density at zero over that of the normal one.
LOG_PEAK = math.log(0.375 * math.sqrt(math.tau))
SD_PER_SCALE = math.sqrt(STUDENT_DOF / (STUDENT_DOF - 2))
INFORMATION = (STUDENT_DOF + 1) / (STUDENT_DOF + 3)  # on the curve, as a share of normal noise's


@summing_kernel
def student_roots(out: Floats, residual: Floats, n: int, scale: float, dof: float) -> float:
    """The roots of the weights at this scale. Gives the scale that they in turn imply."""
    total, unit = 0.0, 1.0 / scale
    for i in range(n):
        square = (residual[i] * unit) * (residual[i] * unit)
        weight = (STUDENT_DOF + 1.0) / (STUDENT_DOF + square)
        out[i] = math.sqrt(weight)
        total += weight * square
    return scale * math.sqrt(total / dof)


@kernel
def student_factor(root: Floats, n: int, scale: float, dof: float) -> float:
    """Huber's error factor for least squares at these weights, of which those of zero are out."""
    count = pulls = slopes = squares = total = 0.0
    for i in range(n):
        weight = root[i] * root[i]
        square = (STUDENT_DOF + 1.0) / weight - STUDENT_DOF if weight else 0.0
        slope = weight * (STUDENT_DOF - square) / (STUDENT_DOF + square)
        count, pulls, total = (
            count + (weight > 0.0),
            pulls + weight * weight * square,
            total + weight,
        )
        slopes, squares = slopes + slope, squares + slope * slope
    slope = max(slopes / count, 0.3)
    correction = 1.0 + (count - dof) / count * max(squares / (count * slope * slope) - 1.0, 0.0)
    return scale * correction * math.sqrt(pulls / dof * total / count) / slope
