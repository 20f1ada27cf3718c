"""From the log odds of all candidates to the one that the values come from."""

import math

from steadfit.core.native import kernel, vector_kernel
from steadfit.fitting.learning.evidence import length
from steadfit.fitting.learning.state import (
    CHANCE,
    COUNTS,
    EVEN,
    FROM_HIGH,
    FROM_LOW,
    HEAVY,
    LARGE_SHARED,
    LEARN,
    LOG_ODDS,
    LONG_SERIAL,
    NORMAL,
    RELATIVE,
    RHO,
    ROOT,
    RUNG,
    SERIAL,
    SET,
    SHAPE,
    SHARED,
    SMOOTH,
    WIDTH,
    Learner,
)
from steadfit.numerics.linear import copy

# The chances from which each is taken as true.
_HEAVY = 0.6
_OUTLIER = 0.6
UNEVEN = 0.905
_SIMPLER = 2.0  # how much a law without a floor counts
_SLIGHT = 3.0  # times the noise: a pattern up to this size leaves its law plain to see
_WRONG, _WRONG_IF_PLAIN = 0.4, 0.7  # the model, where the noise is else correlated, and where not
_CORRELATED = 0.8
_REFUTED = 0.01  # times the chance of another set


@kernel
def has_floor(rung: int) -> int:
    return EVEN < rung < RELATIVE or rung >= FROM_LOW


@kernel
def _narrow(own: Learner, column: int, least: float, most: float, wanted: int) -> None:
    """Go on as if the column were known to lie in this range, or with `wanted` 0 outside it."""
    best, is_in_range = -math.inf, 0
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        if row[CHANCE] >= 0.0 and (least <= row[column] <= most) == (wanted != 0):
            best, is_in_range = max(best, row[LOG_ODDS]), is_in_range | (row[CHANCE] > 1e-6)
    if best == -math.inf:
        return
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        is_left = row[CHANCE] >= 0.0 and (least <= row[column] <= most) == (wanted != 0)
        if not is_left:
            row[CHANCE] = -1.0
        elif not is_in_range:  # only their ratios count, so they can mostly stay
            row[CHANCE] = math.exp(row[LOG_ODDS] - best)


@kernel
def chance_of(own: Learner, column: int, least: float, most: float) -> float:
    """That the column lies in this range, among the candidates that are left."""
    inside = whole = 0.0
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        whole += max(row[CHANCE], 0.0)
        inside += max(row[CHANCE], 0.0) if least <= row[column] <= most else 0.0
    return inside / whole


@kernel
def weigh_all(own: Learner, highest_shape: int) -> None:
    for c in range(own.n_candidates):
        own.candidates[c * WIDTH + CHANCE] = 0.0
    _narrow(own, SHAPE, NORMAL, highest_shape, 1)


@kernel
def likeliest(own: Learner) -> int:
    best = 0
    for c in range(own.n_candidates):
        is_better = own.candidates[c * WIDTH + CHANCE] > own.candidates[best * WIDTH + CHANCE]
        best = c if is_better else best
    return best


@kernel
def _is_heavy(own: Learner) -> int:
    return own.tails == HEAVY or chance_of(own, SHAPE, HEAVY, HEAVY) > _HEAVY


@vector_kernel
def count_in(own: Learner, which: int) -> int:
    count = 0
    for i in range(own.job.points.n):
        count += own.outs[i] >> which & 1
    return count


@kernel
def _choose_set(own: Learner) -> int:
    """The largest of those whose every point is likely an outlier, over all kinds of noise."""
    n, chances = own.job.points.n, own.linear.work
    if own.n_sets == 1:
        return 0
    for which in range(own.n_sets):
        chances[which] = chance_of(own, SET, which, which)
    spared = 0
    for i in range(n):
        chance = 0.0
        for which in range(own.n_sets if own.outs[i] else 0):
            chance += chances[which] * (own.outs[i] >> which & 1)
        spared |= own.outs[i] if chance < _OUTLIER else 0
    chosen = most = 0
    for which in range(1, own.n_sets):
        count = count_in(own, which)
        if count > most and not (spared | own.overruled) >> which & 1:
            chosen, most = which, count
    # Sets that differ in one mild point must not rule each other out, and so keep every spike in.
    likeliest_set = chosen
    for which in range(own.n_sets):
        if chances[which] > chances[likeliest_set] and not own.overruled >> which & 1:
            likeliest_set = which
    return likeliest_set if chances[chosen] < _REFUTED * chances[likeliest_set] else chosen


@kernel
def _artefact_or(own: Learner, which: int) -> int:
    """A misfit in a run of points at one end is better left out. The fit is doubtful either way."""
    weigh_all(own, HEAVY)
    other, n, runs = _choose_set(own), own.job.points.n, 0
    for i in range(1, n):
        runs += (own.outs[i] ^ own.outs[i - 1]) >> other & 1
    which = other if runs == 1 and 1 < count_in(own, other) <= n >> 3 else which
    weigh_all(own, SMOOTH)
    _narrow(own, SET, which, which, 1)
    return which


@kernel
def _mean_floor(own: Learner) -> float:
    """Noise in proportion counts as a floor one step below the lowest that was tried."""
    logs, lowest, whole = 0.0, 1.0, chance_of(own, RUNG, 1, RELATIVE)
    for rung in range(1, RELATIVE):
        chance = chance_of(own, RUNG, rung, rung)
        logs += chance * math.log(own.floors[rung])
        lowest = own.floors[rung] if chance else lowest
    logs += chance_of(own, RUNG, RELATIVE, RELATIVE) * math.log(lowest / 3)
    return math.exp(logs / whole)


@kernel
def misfit_dominates(own: Learner) -> int:
    """Then the residuals say where the model is wrong, and not how large the noise is there."""
    far = whole = 0.0
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        is_far = row[SHAPE] == LONG_SERIAL or (row[SHAPE] == SMOOTH and row[RHO] > _SLIGHT)
        far, whole = far + max(row[CHANCE], 0.0) * is_far, whole + max(row[CHANCE], 0.0)
    return far > 0.6 * whole


@kernel
def _chance_of_uneven(own: Learner) -> float:
    """A pattern that is not believed has little say: under even noise it can mimic any law."""
    uneven = whole = 0.0
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        chance = max(row[CHANCE], 0.0) * (0.1 if row[SHAPE] == SMOOTH else 1.0)
        uneven, whole = uneven + chance * (row[RUNG] != EVEN), whole + chance
    return uneven / whole


@kernel
def _choose_rung(own: Learner) -> int:
    """The likeliest kind of law, and the likeliest rung of that kind."""
    if own.named != LEARN:
        return own.named
    if not _chance_of_uneven(own) > UNEVEN or misfit_dominates(own):
        return EVEN
    least, most, best = 1, RELATIVE - 1, chance_of(own, RUNG, 1, RELATIVE - 1)
    for rung in range(RELATIVE, COUNTS):
        last = COUNTS if rung == ROOT else rung
        if _SIMPLER * chance_of(own, RUNG, rung, last) > best:
            least, most, best = rung, last, _SIMPLER * chance_of(own, RUNG, rung, last)
    for rung in range(FROM_LOW, FROM_HIGH + 1, 3):
        if chance_of(own, RUNG, rung, rung + 2) > best:
            least, most, best = rung, rung + 2, chance_of(own, RUNG, rung, rung + 2)
    own.chosen_floor = _mean_floor(own)
    _narrow(own, RUNG, least, most, 1)
    return int(own.candidates[likeliest(own) * WIDTH + RUNG])


@kernel
def _mean_rho(own: Learner) -> float:
    mean = whole = 0.0
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        if row[CHANCE] > 0.0:
            mean, whole = mean + row[CHANCE] * math.atanh(row[RHO]), whole + row[CHANCE]
    return math.tanh(mean / whole)


@kernel
def _choose_shape(own: Learner) -> int:
    """Where the model is wrong, a correlation would only bend the curve away from the points."""
    serial, shared = chance_of(own, SHAPE, SERIAL, SERIAL), chance_of(own, SHAPE, SHARED, SHARED)
    long = chance_of(own, SHAPE, LONG_SERIAL, LONG_SERIAL)
    large = chance_of(own, SHAPE, LARGE_SHARED, LARGE_SHARED)
    wrong = long + large + chance_of(own, SHAPE, SMOOTH, SMOOTH)
    least = _WRONG if 2.0 * (serial + shared) + wrong > 1.0 else _WRONG_IF_PLAIN
    # Many points tell drift from a pattern, so a fainter sign of one is heeded.
    if serial > max(shared, 0.25):
        least *= min(max(30.0 / length(own), 0.3), 1.0)
    own.has_pattern = wrong > least
    if own.correlation != LEARN:
        return own.correlation
    if own.has_pattern or not serial + shared + wrong > _CORRELATED:
        return NORMAL
    return SERIAL if serial + long > shared + large else SHARED


@kernel
def choose(own: Learner) -> None:
    """Into `chosen`, one question after another, each given the answers so far."""
    chosen = own.chosen
    weigh_all(own, SMOOTH)
    is_heavy = _is_heavy(own)
    _narrow(own, SHAPE, HEAVY, HEAVY, 0)
    which = _choose_set(own)
    weigh_all(own, SMOOTH)
    _narrow(own, SET, which, which, 1)
    # One far point is an outlier rather than a heavy tail, if the rest look normal.
    if is_heavy and (count_in(own, which) != 1 or _is_heavy(own)):
        weigh_all(own, SMOOTH)
        _narrow(own, SHAPE, HEAVY, HEAVY, 1)
        which = _choose_set(own)
        weigh_all(own, SMOOTH)
        _narrow(own, SET, which, which, 1)
    if chance_of(own, SHAPE, SMOOTH, SMOOTH) > 0.5:
        which = _artefact_or(own, which)
    is_heavy = _is_heavy(own)
    _narrow(own, SHAPE, HEAVY, HEAVY, is_heavy)
    rung = _choose_rung(own)
    own.chosen_floor = own.chosen_floor if EVEN < rung < RELATIVE else own.floors[rung]
    is_mixed = has_floor(rung)
    own.is_floor_sharp = is_mixed and chance_of(own, RUNG, rung, rung) > 0.9
    if not is_mixed and own.named == LEARN:
        _narrow(own, RUNG, ROOT if rung >= ROOT else rung, COUNTS if rung >= ROOT else rung, 1)
    shape, rho = _choose_shape(own), 0.0
    own.is_rho_sharp = 0
    if own.correlation != LEARN:
        rho = own.held_rho if own.held_rho == own.held_rho else 0.0
    elif shape != NORMAL:
        _narrow(own, SHAPE, shape, shape, 1)
        rho = own.candidates[likeliest(own) * WIDTH + RHO]
        own.is_rho_sharp = chance_of(own, RHO, rho, rho) > 0.9
        rho = _mean_rho(own)
    copy(chosen, own.candidates[likeliest(own) * WIDTH :], WIDTH)
    own.start_set, own.start_rung = int(chosen[SET]), int(chosen[RUNG])
    if rung == COUNTS and (is_heavy or shape != NORMAL):
        rung = ROOT
    own.is_heavy = is_heavy
    chosen[SET], chosen[RUNG], chosen[SHAPE], chosen[RHO] = which, rung, shape, rho
