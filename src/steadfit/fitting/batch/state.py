"""What the batch kernels work on, and what they say of each curve."""

from steadfit.core.native import Floats, Struct
from steadfit.fitting.batch.starts import Starts
from steadfit.fitting.engine.forms import Symmetries
from steadfit.fitting.engine.state import Job

# A curve's warnings are bits, in this order. All before `unequal-noise` spoil its status.
MESSAGES = {
    "failed": "No fit was found, there are no more points than parameters, or a count is negative.",
    "unidentifiable": "The data hardly determine some parameter.",
    "at-bound": "A parameter rests on a bound.",
    "not-converged": "The solver ran out of steps.",
    "lack-of-fit": "The residuals show a pattern that the model misses.",
    "rival-minimum": "Another minimum fits about as well.",
    "other-doubt": "The curve's full result says what is in doubt.",
    "unequal-noise": "The noise varies along the curve.",
}
CODES = tuple(MESSAGES)
FAILED, UNIDENTIFIABLE, AT_BOUND, NOT_CONVERGED, LACK_OF_FIT, RIVAL, OTHER_DOUBT, UNEQUAL_NOISE = (
    1 << bit for bit in range(len(CODES))
)
SPOILING = UNEQUAL_NOISE - 1
# A curve's row of results: these, then the values, their standard errors, and p rows of p that
# give their correlations once each has length 1.
FIGURES = ("flags", "n", "outliers", "rss", "scale")
FLAGS, N_POINTS, N_OUTLIERS, RSS, SCALE, VALUES = range(len(FIGURES) + 1)


class Batch(Struct):
    job: Job
    starts: Starts
    symmetries: Symmetries
    n: int  # the places in a curve, gaps included
    has_all_starts: int
    has_shapes: int  # a parameter other than a rate lets the curve follow noise anywhere
    widens: int  # the errors allow for uneven noise
    searches: int  # the curves for which no short cut would do
    is_biweight: int  # of the curve in hand
    always_biweight: int
    even_noise: int
    n_own_inputs: int  # where each curve has its own x: the model's inputs, then the predictors
    inputs: Floats  # the model's own
    filled: Floats  # the curve without gaps
    pulls: Floats  # room for p by p
