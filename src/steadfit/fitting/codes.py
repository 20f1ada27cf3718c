"""A fit's warnings as bits, in which kernels raise them and batches keep them."""

from collections.abc import Iterable

from steadfit.core.findings import DOUBTS, Finding

# The order is stored, so new codes go at the end. The first eight are the maps' `flags`.
CODES = (
    "failed",
    "unidentifiable",
    "at-bound",
    "not-converged",
    "lack-of-fit",
    "rival-minimum",
    "other-doubt",
    "unequal-noise",
    "ringing",
    "lone-point",
    "low-counts",
    "poor-median",
    "wrong-units",
    "suspect-point",
    "start-replaced",
    "far-origin",
    "open-region",
    "unlikely-x",
    "replicates",
    "doubtful-values",
    "well-left-out",
    "noise-only",
    "name-clash",
    "rows-skipped",
    "file-note",
    "few-left",
    "natural-mortality",
    "bell-shaped",
    "slope-sign",
    "global-misfit",
)
BITS = {code: 1 << place for place, code in enumerate(CODES)}
FAILED, UNIDENTIFIABLE, AT_BOUND = BITS["failed"], BITS["unidentifiable"], BITS["at-bound"]
LACK_OF_FIT, RINGING, LONE_POINT = BITS["lack-of-fit"], BITS["ringing"], BITS["lone-point"]
UNEQUAL_NOISE, SUSPECT_POINT = BITS["unequal-noise"], BITS["suspect-point"]
START_REPLACED, FAR_ORIGIN = BITS["start-replaced"], BITS["far-origin"]
OTHER_DOUBT, FEW_LEFT = BITS["other-doubt"], BITS["few-left"]
SPOILING = FAILED | OTHER_DOUBT | sum(BITS.get(code, 0) for code in DOUBTS)


def codes_in(bits: int) -> list[str]:
    return [code for code, bit in BITS.items() if bits & bit]


def bits_of(findings: Iterable[Finding]) -> int:
    """A doubt that has no bit of its own counts as `other-doubt`."""
    return sum({BITS.get(code, OTHER_DOUBT if code in DOUBTS else 0) for code, _ in findings})
