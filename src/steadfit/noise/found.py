"""The noise behind a result, in the user's words."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any


@dataclasses.dataclass(frozen=True, eq=False)
class FoundNoise(Mapping[str, Any]):
    """The noise behind a result, by attribute or by key. A number that it lacks is None."""

    law: str
    tails: str
    correlation: str
    flags: list[str]  # added to the same command, they give the same values
    learned: list[str]  # those of the first three that the data decided
    share: float | None = None  # of the signal, as a standard deviation
    floor: float | None = None  # the standard deviation where there is no signal
    origin: float | None = None  # the level from which the signal counts, where that is not zero
    rho: float | None = None
    dispersion: float | None = None  # the variance of counts, over what counting explains
    limits: int | None = None  # how many readings of this fit, or of the global one, are limits
    drift: float | None = None  # of noise common to all curves: its correlation along x

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))
