"""What the parameters of a dose-response model mean, and the doses of other effects than half."""

import math
import re
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats

MOST_LOG = 15.0  # a larger x is a dose, and no log10 of one
_EFFECTIVE_DOSE = re.compile(r"(?<![\w.])[ei]c\(([^()]*)\)", re.IGNORECASE)


class DoseResponse(NamedTuple):
    """The names of the parameters of a logistic curve in the logarithm of the dose."""

    potency: str = "ec50"
    slope: str = "hill"
    top: str = "top"
    bottom: str = "bottom"  # empty if the curve starts from zero
    asymmetry: str = ""
    is_log: bool = False  # whether x and the potency are log10 of doses

    def to_log(self, x: Floats) -> Floats:
        """The natural logarithm of the dose."""
        with np.errstate(all="ignore"):
            return x * math.log(10) if self.is_log else np.log(x)

    def from_log(self, log_dose: Floats) -> Floats:
        return log_dose / math.log(10) if self.is_log else np.exp(log_dose)

    def effective_dose(self, share: float) -> str:
        """The formula of the dose that has this share of the whole effect."""
        half = f"10^{self.potency}" if self.is_log else self.potency
        slope, power = self.slope, f"(1/{self.asymmetry})"
        if not self.asymmetry:
            return f"({half}*{share / (1 - share)!r}^(1/abs({slope})))"
        height = f"where({slope} > 0, {share!r}, {1 - share!r})"
        return f"({half}*((2^{power} - 1)/({height}^(-{power}) - 1))^(1/{slope}))"


def with_effective_doses(formula: str, roles: DoseResponse | None) -> str:
    """With each `ec(90)` written out."""

    def written(call: re.Match[str]) -> str:
        if roles is None:
            raise InputError(f"{call[0]} needs a named dose-response model, such as 4pl.")
        if not re.fullmatch(r"\s*\d*\.?\d+\s*", call[1]) or not 0 < float(call[1]) < 100:
            raise InputError(f"{call[0]} needs a percentage between 0 and 100, as in ec(90).")
        return roles.effective_dose(float(call[1]) / 100)

    return _EFFECTIVE_DOSE.sub(written, formula)
