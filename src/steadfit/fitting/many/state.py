"""What the loop's kernels work on, and what they say of each curve."""

from steadfit.core.native import Floats, Struct
from steadfit.fitting.engine.checks import Checks
from steadfit.fitting.engine.forms import Symmetries
from steadfit.fitting.engine.least_absolute import Vertex
from steadfit.fitting.engine.profile import Walk
from steadfit.fitting.engine.state import Job
from steadfit.fitting.many.start_table import Starts

# A curve's row of results holds these figures, of which the last is for Student's t. Then come p
# each of values, standard errors, lower and upper ends and column lengths, and the roots of up to
# three covariances.
FIGURES = ("codes", "n", "outliers", "rss", "scale", "dof")
CODES, N_POINTS, N_OUTLIERS, RSS, SCALE, DOF, VALUES = range(len(FIGURES) + 1)
ERRORS, LOW, HIGH, LENGTHS, ROOTS = range(1, 6)  # in units of p after VALUES
N_ROOTS = 3

# What becomes of a curve.
REPORTED = 0
UNSURE = 1  # the short cut does not settle it
NEEDS_REFITS = 2  # its solution stands, but only its `Fit` can judge it
NEEDS_PYTHON = 3  # it must be fitted alone


def row_width(p: int) -> int:
    return VALUES + p * (ROOTS + N_ROOTS * p)


class LoopState(Struct):
    job: Job
    checks: Checks
    walk: Walk
    no_vertex: Vertex
    starts: Starts
    symmetries: Symmetries
    n: int  # the places in a curve, gaps included
    width: int  # of a row
    precision: float  # the model's
    has_all_starts: int
    widens: int  # the errors allow for what the checks find
    is_judged: int  # by the outlier rule
    always_biweight: int
    ignored_codes: int
    wants_ends: int
    quantiles: Floats  # for those, Student's t by degrees of freedom
    n_own_inputs: int  # where each curve has its own x: the model's inputs, then the predictors
    inputs: Floats  # the model's own
    filled: Floats  # the curve without gaps
    extremes: Floats  # each parameter's least and greatest value along the vague ones' profiles

    searches: int  # the curves for which no short cut would do
    fate: int  # of the last curve
    stop: int  # why its solve ended
