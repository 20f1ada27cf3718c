"""What a result has to say about itself."""

from collections.abc import Iterable
from typing import NamedTuple


class Finding(NamedTuple):
    """A warning: a code for programs, and a message with a remedy for people."""

    code: str
    message: str


# Findings with these codes make a result doubtful. The others only inform.
DOUBTS = frozenset(
    {
        "unidentifiable",
        "rival-minimum",
        "at-bound",
        "lack-of-fit",
        "not-converged",
        "rate-jumps",
        "lone-point",
        "few-left",
        "low-counts",
        "natural-mortality",
        "ringing",
        "bell-shaped",
        "wrong-units",
        "poor-median",
        "doubtful-values",
        "unlikely-x",
        "grid-edge",
        "unfinished-decay",
        "spikes",
        "no-signal",
        "no-prediction",
        "weak-prediction",
        "test-worse",
        "replicates",
        "pooled-curves",
        "prior-conflict",
        "few-groups",
        "oversmoothed",
        "unlike-references",
        "too-few-peaks",
        "faint-peak",
        "not-diffusion",
        "too-large",
        "guinier-differs",
    }
)


def status_of(findings: Iterable[Finding]) -> str:
    return "doubtful" if any(finding.code in DOUBTS for finding in findings) else "ok"


def doubts_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: finding.code not in DOUBTS)
