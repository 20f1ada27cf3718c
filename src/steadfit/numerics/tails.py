"""Tail probabilities for kernels, as logarithms, since they go far below 1e-308."""

import math

from steadfit.core.native import kernel


@kernel
def log_gamma(x: float) -> float:
    """For x > 0, by Stirling's series. The C library's version writes to a global variable."""
    product = 1.0
    while x < 10.0:
        product *= x
        x += 1.0
    z = 1.0 / (x * x)
    series = (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680)))) / x
    return (x - 0.5) * math.log(x) - x + math.log(2.5066282746310002 / product) + series


@kernel
def log_choose(n: int, k: int) -> float:
    return log_gamma(n + 1.0) - log_gamma(k + 1.0) - log_gamma(n - k + 1.0)


@kernel
def log_beta_tail(x: float, a: float, b: float) -> float:
    """The logarithm of the regularized incomplete beta function; 0 above the mean, a / (a + b)."""
    if not x < a / (a + b):
        return 0.0
    # The hypergeometric series of DLMF 8.17.8, whose terms all shrink in this range.
    term = 1.0
    total = 1.0
    k = 0.0
    while term > 1e-12 * total:
        term *= x * (a + b + k) / (a + 1.0 + k)
        total += term
        k += 1.0
    log_beta = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
    return a * math.log(x) + b * math.log(1.0 - x) + math.log(total / a) - log_beta


@kernel
def log_f_tail(gained: float, extra: int, left: float, dof: int) -> float:
    """The F test's log p for `extra` parameters that lower the squares; 0 unless F is above 1."""
    if extra < 1 or dof < 1 or not gained > 0.0:
        return 0.0
    return log_beta_tail(max(left, 0.0) / (left + gained), 0.5 * dof, 0.5 * extra)


@kernel
def student_95(dof: float) -> float:
    """Student's t for a 95% interval, to within 2% from above."""
    return 1.96 + (2.37 + (2.82 + (2.6 + 3.0 / dof) / dof) / dof) / dof


@kernel
def chi_square_tail(squares: float, dof: int) -> float:
    """The chance of a larger value, to within 1e-10, by the series of DLMF 8.7.1."""
    a, x = 0.5 * dof, 0.5 * squares
    if x > a + 10.0 * math.sqrt(a) + 30.0:
        return 0.0
    term = total = k = 1.0
    while term > 1e-12 * total:
        term *= x / (a + k)
        total += term
        k += 1.0
    return 1.0 - total * math.exp(a * math.log(x) - x - log_gamma(a + 1.0))
