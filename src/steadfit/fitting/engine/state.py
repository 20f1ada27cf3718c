"""The structs that the fitting kernels work on. `workspace.py` allocates them."""

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.models.contract import Evaluator
from steadfit.models.tape_machine import Tape
from steadfit.noise.correlation import Whitener
from steadfit.noise.families import Likelihood
from steadfit.numerics.linear import copy


class Points(Struct):
    """Some or all of a curve's points, in order of the first predictor."""

    n: int
    rows: Ints  # the model's rows, ascending
    y: Floats
    weight: Floats  # 1 / sigma


class Solver(Struct):
    model: Evaluator
    p: int
    n_linear: int
    lower: Floats
    upper: Floats
    longest_move: Floats  # in one step
    slack: Floats  # the share of the usual damping that each parameter gets
    likelihood: Likelihood
    uses_likelihood: int  # 0 while weighted squares are, or stand in for, the cost
    whitener: Whitener
    interrupted: int
    stop: int  # why the last solve ended

    loss: int
    level: float  # the loss's scale
    keep: int  # how many points the trimmed loss counts
    cutoffs: Floats  # each point's biweight cutoff, in units of `level`

    stride: int
    table: Floats  # rows of `stride`: the values, the Jacobian, the working residuals
    residual: Floats  # in units of sigma
    root_weight: Floats  # the root of each point's robust weight
    gain: Floats  # what each row of the Jacobian is multiplied by
    scratch: Floats

    # One step after another asks for the same curve, so `measure` can leave it in the table.
    n_all: int  # the count of the curve's points; 0 unless the kernels alone hold that curve
    n_known: int  # the first rows of the table, which hold for all points at `known_at`
    known_at: Floats

    triangle: Floats  # QR of the Jacobian and the working residuals, each scaled to length 1
    lengths: Floats
    spare: Floats  # room to keep those two
    scaling: Floats
    damping: Floats
    toward: Floats
    step: Floats
    trial: Floats
    work: Floats


class Search(Struct):
    solver: Solver
    seed: int
    predictors: Floats  # rows of `solver.stride`
    n_predictors: int
    has_parts: int  # of complex readings: the last predictor, which only puts one after the other

    recipe: Tape
    sources: Ints  # for each column of the recipe, its source and its stream
    strides: Floats  # for each stream, the step of its quasi-random sequence
    cycles: Floats
    most_cycles: float
    summits: Floats  # cycles that may be aliases of one another, so that each needs a fit
    n_summits: int
    summit: float  # the one that all draws take, or 0
    least_size: Floats  # of each parameter, and the most: beyond them a wave is an alias
    most_size: Floats
    is_location: Ints
    has_folds: int
    groups: Ints  # for each group, whether each parameter is in it
    n_groups: int
    pinned: Floats  # starting values that the user gave, else NaN
    given: Floats  # starts from a search outside the kernels, the best first
    n_given: int

    block: int  # candidates in one round
    patience: int  # fruitless rounds before the search ends
    extra_rounds: int  # where minima abound, and the model is quick
    every_row: Ints
    favoured: Ints
    draws: Floats
    candidate: Floats
    chosen: Floats

    minima: Floats  # the best distinct minima, best first: each its cost and its parameters
    n_minima: int


class Outliers(Struct):
    """The state of the robust start and of the outlier rule."""

    evidence: float  # the largest p value that counts as evidence against a point
    least_scale: float  # of the noise, as far as it is known or other curves show it
    borrowed_dof: int  # of those other curves
    is_smeared: int  # the model is, so it cannot hide an outlier by following it

    least_squares: Floats
    robust_start: Floats
    candidates: Floats  # robust starts: each its cost and its parameters
    n_candidates: int
    rounding: float  # as a share of a reading
    step: float  # residuals below this are rounding or quantization
    resolution: float  # that, or what noise of a known size gives
    n_free: int  # parameters
    model_dof: int  # degrees of freedom that say nothing of the noise
    residual: Floats
    fitted: Floats
    leverage: Floats  # of the points that are left out
    studentized: Floats  # the sizes of their residuals, discounted for leverage

    kept: Ints
    root_weight: Floats  # the root of each point's robust weight
    scale: float
    remarks: int


class Weighting(Struct):
    """The noise that `fit_weighted` alternates with. Its correlation is the solver's."""

    has_law: int
    power: float
    floor: float
    fits_power: int
    fits_floor: int
    fits_rho: int
    is_heavy: int
    tolerance: float  # of the last solve. The weights settle to ten times its root
    unit: float  # the curve's
    side: int
    origin: float
    least: float  # the range of the signal's size
    top: float
    scale: float  # of Student's t
    weight: Floats  # of the kept points: by the law, and the roots of Student's
    roots: Floats


class Job(Struct):
    """One curve, and all the room that any estimator needs for it."""

    solver: Solver
    search: Search
    outliers: Outliers
    weighting: Weighting
    points: Points
    sample: Points  # the points, thinned if there are many
    params: Floats
    cost: float
    start_replaced: int  # the user's start led nowhere, and the answer is the search's
    rivals: Floats  # the minima of the least-squares search, laid out as in `Search`
    n_rivals: int

    # Room that any kernel may overwrite.
    part: Points
    probe: Floats
    spare: Floats  # three sets of parameters
    marks: Ints
    order: Ints
    sizes: Floats


@kernel
def take(target: Points, source: Points, chosen: Ints) -> None:
    """Copy the points whose entry in `chosen` is not zero. It writes one place past them."""
    rows, y, weight, count = source.rows, source.y, source.weight, 0
    new_rows, new_y, new_weight = target.rows, target.y, target.weight
    for i in range(source.n):
        new_rows[count], new_y[count], new_weight[count] = rows[i], y[i], weight[i]
        count += chosen[i] != 0
    target.n = count


@kernel
def take_all(target: Points, source: Points) -> None:
    target.n, rows, new_rows = source.n, source.rows, target.rows
    for i in range(source.n):
        new_rows[i] = rows[i]
    copy(target.y, source.y, source.n)
    copy(target.weight, source.weight, source.n)
