"""The default estimator after its robust start: propose, weigh, choose, and fit."""

import math

from steadfit.core.native import Floats, kernel
from steadfit.fitting.engine.least_squares import (
    SAMPLE_SIZE,
    draw_sample,
    is_proper_minimum,
    make_feasible,
)
from steadfit.fitting.engine.losses import SQUARES, measure
from steadfit.fitting.engine.outliers import (
    FRAGILE,
    PATTERN,
    PROTECTED_STRETCH,
    SECOND_CURVE,
    TOO_FEW_POINTS,
    find_outliers,
    judge,
    keep_all,
    mildest_outlier,
    prepare_to_judge,
    take_back,
)
from steadfit.fitting.engine.resolution import grid_step
from steadfit.fitting.engine.reweighting import fit_weighted, write_shape
from steadfit.fitting.engine.robust_start import settle_robustly
from steadfit.fitting.engine.search import find_minima
from steadfit.fitting.engine.solver import ROUGH, project, solve
from steadfit.fitting.engine.state import take
from steadfit.fitting.learning.choice import (
    chance_of,
    choose,
    count_in,
    has_floor,
    likeliest,
    weigh_all,
)
from steadfit.fitting.learning.evidence import total
from steadfit.fitting.learning.ladder import (
    add_set,
    add_start,
    fit_at,
    mark_kept,
    score_set,
    set_weights,
)
from steadfit.fitting.learning.state import (
    COUNTS,
    EVEN,
    LEARN,
    LOW_FLOOR,
    NAMED,
    NORMAL,
    RELATIVE,
    RHO,
    RUNG,
    SET,
    SHAPE,
    SLIGHT,
    SMOOTH,
    STEEP,
    TOP_SD,
    WIDTH,
    Learner,
)
from steadfit.noise.correlation import mark_levels
from steadfit.noise.laws import write_reading_sizes
from steadfit.numerics.linear import copy, fill, multiply
from steadfit.numerics.tails import student_95

_LONE = 2.0  # the variance of the curve of the rest at a point, over that of a reading
_LARGE = 0.12  # of the largest signal
_LARGE_COUNTED = 1.5  # times the noise of counting
_FEW = 50
_RESOLVED = 0.55  # steps of the readings: from this noise on, a density gives a reading's chance


@kernel
def _survey_x(own: Learner) -> None:
    solver, points, search = own.job.solver, own.job.points, own.job.search
    x, n, whitener = search.predictors, points.n, solver.whitener
    mark_levels(whitener, points.rows, x, solver.stride, search.n_predictors, n)
    own.has_replicates = n - whitener.n_levels >= 3 and whitener.n_levels > solver.p
    own.is_along_x = 1
    for j in range(1, search.n_predictors):
        for i in range(n):
            own.is_along_x &= (
                x[j * solver.stride + points.rows[i]] == x[j * solver.stride + points.rows[0]]
            )


@kernel
def survey_y(own: Learner) -> None:
    """Of all readings. The laws' priors are for `set_priors` to give, set by set."""
    y, n, misfits = own.job.points.y, own.job.points.n, 0
    lightest = own.given[0]
    for i in range(1, n):
        lightest = min(lightest, own.given[i])
    grid = grid_step(y, n)
    step = max(own.job.outliers.step / 1.5, grid * lightest)
    own.finest = max(_RESOLVED * step, own.model_error)
    for i in range(n):
        misfits += not (0.0 <= y[i] < 1e15 and y[i] == math.floor(y[i]))
    own.are_counts, own.log_counts = not misfits and grid < 1.5, 0.0
    for i in range(0 if misfits else n):
        own.log_counts -= 0.5 * math.log(y[i] + 1 / 6)


@kernel
def _score_from(own: Learner, first: int) -> None:
    if not first:
        own.n_candidates, own.best = 0, -math.inf
    # The first set with outliers goes first: if it wins by far, little of the other is needed.
    is_swapped = not first and own.n_sets > 1
    while first < own.n_sets and not own.job.solver.interrupted:
        score_set(own, 1 - first if is_swapped and first < 2 else first)
        first += 1


@kernel
def _load(own: Learner, which: int, rung: int, law: int) -> None:
    """One of the fits, and the weights that `law` gives it, as the outlier rule needs them."""
    job, solver, points = own.job, own.job.solver, own.job.points
    copy(job.params, fit_at(own, which, rung), solver.p)
    mark_kept(own, which)
    copy(points.weight, own.given, points.n)
    solver.uses_likelihood = 0
    measure(solver, points, job.params, 0)
    set_weights(own, law)
    if own.named != COUNTS:
        multiply(points.weight, own.weight, points.n)
    elif law != COUNTS:
        copy(points.weight, own.weight, points.n)
    solver.uses_likelihood = law == COUNTS
    job.outliers.least_scale = law == COUNTS or (law == EVEN and own.is_known)
    draw_sample(job, SAMPLE_SIZE, math.inf)
    prepare_to_judge(job)


@kernel
def _add_robust_start(own: Learner) -> None:
    """Among several nonlinear parameters, an outlier can lead least squares to another valley."""
    job = own.job
    if job.solver.p - job.solver.n_linear > 1 and not job.outliers.remarks & TOO_FEW_POINTS:
        add_start(own, job.outliers.robust_start)


@kernel
def _search_unevenly(own: Learner, floor: float) -> None:
    """The small signals hardly count at even weights, so the search may have missed their fit."""
    job, solver, points = own.job, own.job.solver, own.job.points
    top = write_reading_sizes(job.sizes, points.y, points.n)
    write_shape(points.weight, job.sizes, points.n, 1.0, floor, top)
    multiply(points.weight, own.given, points.n)
    solver.uses_likelihood, solver.loss = 0, SQUARES
    draw_sample(job, SAMPLE_SIZE, math.inf)
    cost = solve(solver, job.sample, job.params, ROUGH, 30)
    find_minima(job.search, job.sample)
    if job.search.n_minima and job.search.minima[0] < 0.99 * cost:
        add_start(own, job.search.minima[1:])


@kernel
def _looks_clean(own: Learner, row: Floats) -> int:
    """Of the fit that is loaded. Noise that is large, skewed or flat-topped may be that of a poor
    minimum or of many outliers."""
    job, solver, n = own.job, own.job.solver, own.job.points.n
    size = _LARGE_COUNTED if row[RUNG] == COUNTS else _LARGE * own.top * own.given[0]
    if row[SET] or row[SHAPE] != NORMAL or row[TOP_SD] > size:
        return 0
    copy(job.probe, job.params, solver.p)
    unit = math.sqrt(n / solve(solver, job.points, job.probe, ROUGH, 10))
    skew = kurtosis = 0.0
    for i in range(n):
        z = solver.residual[i] * unit
        skew, kurtosis = skew + z * z * z / n, kurtosis + z * z * z * z / n
    is_normal = n < 20 or (abs(skew) < 0.3 + 3.0 / math.sqrt(n) and kurtosis > 1.9)
    return is_normal and is_proper_minimum(job, job.probe) > 0


@kernel
def _propose_fewer(own: Learner) -> None:
    """Among true outliers, even weights also condemn the good points of large noise. Where points
    are few, those may be all that shows the noise to grow."""
    weigh_all(own, SMOOTH)
    row, first = own.candidates[likeliest(own) * WIDTH :], own.n_sets
    which, may_grow = int(row[SET]), own.priors[RELATIVE] > 0.0
    if may_grow and own.job.points.n <= _FEW and count_in(own, which) > 1:
        _load(own, which, int(row[RUNG]), LOW_FLOOR)
        if take_back(own.job, 1):
            add_set(own, own.job.outliers.kept, own.job.params)
        _score_from(own, first)


@kernel
def _propose_more(own: Learner) -> None:
    """Even weights cannot show the outliers of uneven noise, so judge them under the likeliest."""
    job, solver = own.job, own.job.solver
    for turn in range(2):
        weigh_all(own, SMOOTH)
        row, first = own.candidates[likeliest(own) * WIDTH :], own.n_sets
        which, rung, starts = int(row[SET]), int(row[RUNG]), own.n_other_starts
        is_uneven = chance_of(own, RUNG, EVEN, SLIGHT) < 0.6 and own.named != COUNTS
        if not is_uneven or (turn and not which):
            return
        _load(own, which, rung, rung)
        is_clean = _looks_clean(own, row)
        if settle_robustly(job) < math.inf and judge(job):
            add_set(own, job.outliers.kept, job.params)
        if not turn and not (is_clean and own.n_sets == first):
            copy(job.params, fit_at(own, which, rung), solver.p)
            if find_outliers(job, 0):
                add_set(own, job.outliers.kept, job.params)
            _add_robust_start(own)
            copy(job.params, fit_at(own, which, rung), solver.p)
            if solver.n_linear < solver.p and not own.sides[rung]:
                _search_unevenly(own, min(max(own.floors[rung], 0.003), 0.05))
        solver.uses_likelihood, solver.loss = 0, SQUARES
        _score_from(own, 0 if own.n_other_starts > starts else first)


@kernel
def _choose_and_check(own: Learner) -> None:
    """A point stays if it lies within the noise nearby, or tells what no other point does."""
    job, chosen = own.job, own.chosen
    while True:
        choose(own)
        which = int(chosen[SET])
        if not which:
            return
        _load(own, own.start_set, own.start_rung, int(chosen[RUNG]))
        mark_kept(own, which)
        left_out = take_back(job, 0)
        job.solver.uses_likelihood = 0
        own.remarks |= job.outliers.remarks & PROTECTED_STRETCH
        first = own.n_sets
        smaller = add_set(own, job.outliers.kept, job.params) if left_out else 0
        if smaller == which:
            own.mildest = mildest_outlier(job)
            return
        own.overruled |= 1 << which
        _score_from(own, first)


@kernel
def two_digits(value: float) -> float:
    unit = math.pow(10.0, 1.0 - math.floor(math.log10(value)))
    return math.floor(value * unit + 0.5) / unit


@kernel
def _fit_chosen(own: Learner) -> None:
    """What is learned is rounded, and then held, so that a user can ask for the same fit."""
    job, weighting, whitener, n = (
        own.job,
        own.job.weighting,
        own.job.solver.whitener,
        own.job.points.n,
    )
    which, rung, shape = int(own.chosen[SET]), int(own.chosen[RUNG]), int(own.chosen[SHAPE])
    copy(job.params, fit_at(own, own.start_set, own.start_rung), job.solver.p)
    mark_kept(own, which)
    copy(job.points.weight, own.given, n)
    for i in range(n if rung == COUNTS and own.named != COUNTS else 0):
        job.points.weight[i] = 1.0 / math.sqrt(max(job.points.y[i], 1.0))
    job.solver.uses_likelihood = rung == COUNTS
    weighting.is_heavy, weighting.has_law = own.is_heavy, rung != EVEN and rung != COUNTS
    if rung != NAMED:
        weighting.power, weighting.floor = own.powers[rung], own.chosen_floor
        weighting.fits_power, weighting.fits_floor = rung == STEEP, own.is_floor_sharp
        weighting.side = own.sides[rung]
    whitener.kind, whitener.rho = shape, own.chosen[RHO]
    is_learned = own.correlation == LEARN
    weighting.fits_rho = (
        own.is_rho_sharp if is_learned else whitener.kind and own.held_rho != own.held_rho
    )
    if own.is_floor_sharp or (is_learned and own.is_rho_sharp):
        fit_weighted(job)
    if has_floor(rung):
        weighting.floor, weighting.fits_floor = two_digits(weighting.floor), 0
    if is_learned and whitener.kind:
        whitener.rho, weighting.fits_rho = 1.0 - two_digits(1.0 - whitener.rho), 0
    fit_weighted(job)


@kernel
def _drops_a_lone_end(own: Learner, dof: int) -> int:
    """Where the rest say little, a wrong model explains a point as well as a blunder does."""
    job, y, kept, n = own.job, own.job.points.y, own.job.outliers.kept, own.job.points.n
    levels, rows, largest = job.solver.whitener.levels, job.points.rows, 0.0
    for i in range(n):
        largest = max(largest, abs(y[i]) * kept[i])
    for i in range(0, n if own.is_along_x else 0, n - 1):
        inner = 1 if i == 0 else i - 1
        is_alone = not (kept[i] or (kept[inner] and levels[rows[inner]] == levels[rows[i]]))
        if (
            is_alone
            and abs(y[i]) < 5.0 * largest
            and (dof < 15 or job.outliers.leverage[i] > _LONE)
        ):
            return 1
    return 0


@kernel
def _remarks_on_outliers(own: Learner) -> int:
    job, solver, part, outliers = own.job, own.job.solver, own.job.part, own.job.outliers
    n, p, m, remarks = job.points.n, solver.p, job.part.n, 0
    scale = max(outliers.scale, own.finest if int(own.chosen[RUNG]) == EVEN else 0.0)
    dof, stop, kind = m - outliers.model_dof, solver.stop, solver.whitener.kind
    moved = measure(solver, part, own.starts, 0) - measure(solver, part, job.params, 0)
    is_slender = dof < min(n - m + 2, 5) or (n - m == 1 and _drops_a_lone_end(own, dof))
    if is_slender and not moved < 4.0 * (student_95(dof) * scale) ** 2:
        remarks |= FRAGILE
    if (6 if own.has_replicates else 4) * (n - m) >= n and n - m >= p + 3:
        for i in range(n):
            job.marks[i] = 1 - outliers.kept[i]
        take(part, job.points, job.marks)
        copy(job.probe, job.params, p)
        solver.whitener.kind = 0
        # Spikes of one height lie on a curve too, but only replicates would make that a sample.
        squares = measure(solver, part, job.probe, 0)
        spread = squares - total(solver.residual, n - m) ** 2 / (n - m)
        is_shifted = not own.has_replicates and spread < 6.0 * (n - m) * scale * scale
        if solver.uses_likelihood:
            make_feasible(job, job.probe)
            take(part, job.points, job.marks)
        else:
            project(solver, part, job.probe, part.weight)
        squares = solve(solver, part, job.probe, 1e-4, 50)
        if squares < 6.0 * (n - m - p) * scale * scale and not is_shifted:
            remarks |= SECOND_CURVE
    solver.stop, solver.whitener.kind = stop, kind
    return remarks


@kernel
def learn(own: Learner) -> None:
    """After `find_outliers` at the given weights. It ends as `fit_weighted` does.

    Where the noise is plain and no point is left out, the least-squares fit stays as it is.
    """
    job, solver, outliers, n = own.job, own.job.solver, own.job.outliers, own.job.points.n
    stop, cost, own.remarks = solver.stop, job.cost, outliers.remarks
    solver.loss, solver.uses_likelihood = SQUARES, 0
    copy(own.given, job.points.weight, n)
    _survey_x(own)
    survey_y(own)
    own.n_sets = own.overruled = own.n_other_starts = own.has_doubt = own.has_pattern = 0
    for i in range(n):
        own.outs[i], job.marks[i] = 0, 1
    add_set(own, job.marks, outliers.least_squares)
    add_set(own, outliers.kept, job.params)
    _add_robust_start(own)
    _score_from(own, 0)
    if own.n_candidates:
        _propose_fewer(own)
        _propose_more(own)
    fill(own.chosen, 0.0, WIDTH)
    own.chosen[RUNG], own.is_heavy = COUNTS if own.named == COUNTS else EVEN, 0
    if own.n_candidates:
        _choose_and_check(own)
    which, rung, shape = int(own.chosen[SET]), int(own.chosen[RUNG]), int(own.chosen[SHAPE])
    is_as_given = rung == EVEN or (rung == COUNTS and own.named == COUNTS)
    if is_as_given and not which and not own.is_heavy and shape == NORMAL:
        copy(job.params, own.starts, solver.p)
        copy(job.points.weight, own.given, n)
        fill(outliers.root_weight, 1.0, n)
        solver.stop, job.cost, solver.uses_likelihood = stop, cost, rung == COUNTS
        job.weighting.has_law = job.weighting.is_heavy = 0
        keep_all(job)
    else:
        _fit_chosen(own)
    remarks = own.remarks & (TOO_FEW_POINTS | (PROTECTED_STRETCH if is_as_given else 0))
    remarks |= PATTERN if own.has_pattern else 0
    outliers.remarks = remarks | (_remarks_on_outliers(own) if which else 0)
