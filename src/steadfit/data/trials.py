"""Counts out of a total, as the binomial family takes them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steadfit.core.kernel_source import Floats
from steadfit.data.curves import Mask

_MOST_TRIALS = 1e14  # so that the square of their root still rounds to them


def is_count(values: Floats) -> Mask:
    """A proportion times its total may be a rounding error away from one."""
    whole = np.rint(values)
    return np.asarray((whole >= 0) & (np.abs(values - whole) <= 1e-13 * np.maximum(whole, 1)))


class Fault(NamedTuple):
    where: Mask
    values: Floats
    rule: str
    advice: str


class Counts(NamedTuple):
    """NaN in either is a gap."""

    successes: Floats
    trials: Floats

    def faults(self) -> Iterator[Fault]:
        successes, trials = self
        is_given, mend = ~np.isnan(successes + trials), "Correct it, or use --exclude."
        is_total = is_count(trials) & (trials > 0.5) & (trials < _MOST_TRIALS)
        yield Fault(is_given & ~is_total, trials, "A total must be a whole number above zero", mend)
        advice = "Give the count itself, and neither a proportion nor a percentage."
        rule = "A count must be a whole number, and not negative"
        yield Fault(is_given & ~is_count(successes), successes, rule, advice)
        yield Fault(successes > trials + 0.5, successes, "A count cannot exceed its total", mend)

    def readings(self) -> tuple[Floats, Floats]:
        """The proportions, and their weights."""
        successes, trials = np.rint(self.successes), np.rint(self.trials)
        return successes / trials, np.sqrt(trials)
