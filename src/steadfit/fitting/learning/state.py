"""What the learner weighs, how much each is believed beforehand, and the room that it works in.

A candidate is a set of outliers, a law, and a shape of the noise: normal, heavy-tailed or
correlated. The laws that are tried form a ladder, from even noise down to noise in proportion.
"""

import math
from collections.abc import Callable

from steadfit.core.native import Floats, Ints, Struct
from steadfit.fitting.engine.state import Job
from steadfit.models.contract import Context

# Each rung's power, floor and prior. One is for a law that the user names. The last six count the
# signal from the curve's lowest value and from its highest, as for a curve on an offset.
RUNGS = (
    (0.0, 0.0, 0.35),
    (1.0, 1.0, 0.03),
    (1.0, 0.3, 0.08),
    (1.0, 0.1, 0.1),
    (1.0, 0.03, 0.07),
    (1.0, 0.01, 0.04),
    (1.0, 3e-3, 0.02),
    (1.0, 1e-3, 0.02),
    (1.0, 2e-4, 0.01),
    (1.0, 2e-5, 0.01),
    (1.0, 0.0, 0.22),
    (1.6, 0.0, 0.002),
    (0.5, 0.0, 0.08),
    (0.5, 0.0, 0.15),
    (0.0, 0.0, 0.0),
    *[(1.0, floor, 0.008) for floor in (0.3, 0.1, 0.03)] * 2,
)
N_RUNGS = len(RUNGS)
EVEN, SLIGHT = 0, 1  # the second is so near to even that its errors are much the same
RELATIVE, STEEP, ROOT, COUNTS, NAMED, FROM_LOW = range(10, 16)
LOW_FLOOR = 4
FROM_HIGH = FROM_LOW + 3
NAMED_ODDS = 30.0  # on the law that the user names, against all others together

# Shapes. The first three are the codes of the correlations. The last three mean a wrong model.
NORMAL, SERIAL, SHARED, HEAVY, LONG_SERIAL, LARGE_SHARED, SMOOTH = range(7)
LEARN = -1
# Against independent normal noise.
HEAVY_ODDS = math.log(0.25)
SERIAL_ODDS = math.log(0.25)
SHARED_ODDS = math.log(0.4)
SMOOTH_ODDS = math.log(0.05)
BEND_ODDS = math.log(0.05)
OUTLIER_ODDS = math.log(0.2)  # of one outlier among up to 16 points; more among more
EACH_FURTHER = math.log(0.1)
MANY_OUTLIERS = math.log(3e-4)  # over their count, where that is more
ARTEFACT_ODDS = math.log(0.003)  # of a short run of them, over its length

MAX_SETS = 12
MAX_OTHER_STARTS = 3
MAX_CANDIDATES = 400
# A candidate's row. TOP_SD is the noise at the largest signal, in units of the given sigmas.
SET, RUNG, SHAPE, RHO, TOP_SD, DOF, LOG_ODDS, CHANCE, WIDTH = range(9)
NEGLIGIBLE, WORTH_A_FIT = 7.0, 3.5  # in log odds below the best
SURE = 0.95  # the chance from which the errors are those of the chosen noise alone
SURE_IF_NAMED = 0.5


class Linearized(Struct):
    """The model as a linear one about some fit, in which other noise takes one small solve."""

    job: Job
    base: Floats  # the weights for which the basis is orthonormal
    basis: Floats  # rows of the solver's stride; after the last come the kept points' residuals
    rank: int
    spent: int  # degrees of freedom: the rank, unless there are several curves
    places: Ints  # the parameter behind each row
    root: Floats  # R of the weighted Jacobian, whose columns have these lengths
    lengths: Floats
    leverage: Floats
    residual: Floats  # of all points, at the base weights
    is_in: Floats  # 1 for a kept point, else 0
    gain: Floats  # on each row, for the next solve
    is_local: int  # its smooth pattern lies where the leverage does, as where a curve bends

    # What that solve leaves.
    columns: Floats
    triangle: Floats
    sizes: Floats  # of the columns
    step: Floats
    squares: float
    half_log_det: float  # of the information
    scale: float
    work: Floats

    # For the curves of a global fit, a solve of their own. It takes `columns` and `basis`, and
    # leaves the residuals in the first column, and `squares` and `half_log_det` in `work`.
    is_coupled: int
    n_curves: int
    solve_coupled: Callable[[Context, Floats, Floats, Floats], None]
    blocks: Context


class Learner(Struct):
    job: Job
    linear: Linearized
    powers: Floats  # by rung
    floors: Floats
    sides: Ints
    priors: Floats
    named: int  # the rung that the values must come from, or LEARN
    tails: int  # NORMAL, HEAVY or LEARN
    correlation: int  # a code, or LEARN
    held_rho: float  # NaN unless it was given
    is_known: int  # the size of the noise is
    model_error: float

    # Of the readings.
    given: Floats  # their weights
    log_priors: Floats  # by rung, for these readings
    finest: float  # noise below this is lost in their rounding
    are_counts: int
    log_counts: float  # the part of the counts' likelihood that no curve changes
    has_replicates: int
    is_along_x: int
    stop: int  # with `cost`, of their least-squares fit
    cost: float

    outs: Ints  # for each point, a bit for each set that leaves it out
    n_sets: int
    overruled: int  # a bit for each set from which the outlier rule took a point back
    starts: Floats  # by set
    fits: Floats  # by set and rung
    other_starts: Floats  # robust ones, and minima that only uneven weights lead to
    n_other_starts: int
    forecasts: Floats  # three numbers for each rung
    promises: Floats  # for each point, the log odds that leaving it out too might reach

    # Of the fit at hand.
    set: int
    rung: int
    n_out: int
    largest: float  # of the kept readings
    dof: int
    weight: Floats  # the law's, as multiples of that at the largest signal
    top: float
    log_weight: float  # their mean logarithm
    heaviest: float
    squares: float  # with the next, what the solve for plain noise left
    half_log_det: float
    plain: float  # the log odds of independent normal noise, and those on the rung before
    last_plain: float
    offset: float  # the part of the log odds that all shapes share

    candidates: Floats
    n_candidates: int
    best: float

    # The outcome.
    chosen: Floats  # a candidate's row, whose shape is the correlation's code
    is_heavy: int
    has_pattern: int
    chosen_floor: float
    is_floor_sharp: int  # the rungs are too far apart for so many points
    is_rho_sharp: int
    start_set: int  # with `start_rung`, the fit that is nearest to it
    start_rung: int
    remarks: int
    mildest: float  # of the outliers, in standard deviations
    mixture: Floats
    has_doubt: int
    doubt: Floats  # as `Doubt`: the root by rows, then the largest signal and the three terms
