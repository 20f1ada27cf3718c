"""The options of an inversion, with the named kernels to choose from."""

from dataclasses import dataclass
from typing import Any

from steadfit.core.options import as_given, option
from steadfit.inversion.applications.named import NAMED
from steadfit.inversion.settings import PROBLEM, Settings

KERNELS = tuple(NAMED)


@dataclass(frozen=True)
class InvertOptions(Settings):
    kernel: Any = option(
        None,
        as_given,
        "NAME|FORMULA",
        f"{', '.join(KERNELS)}, or a formula in x and g. An instrument's file implies its own.",
        group=PROBLEM,
    )
