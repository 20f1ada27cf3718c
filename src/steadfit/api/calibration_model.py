"""A calibration as all that predictions need: what is saved, and what `load` gives back."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from steadfit.api.fit import as_table
from steadfit.api.molecule_sets import MoleculeReader
from steadfit.calibration.model import Model, Prediction
from steadfit.calibration.samples import Columns, Relations
from steadfit.core.errors import InputError, counted, listing, suggestion
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.core.options import confidence_level
from steadfit.io.table import Table, as_floats

SELF = "self"  # the column with each new sample's similarity to itself


class NewSamples(NamedTuple):
    x: Floats
    own: Floats | None = None
    table: Table | None = None
    findings: Sequence[Finding] = ()


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationModel:
    """`predictors` are columns, or for distances and similarities the training samples."""

    __module__ = "steadfit"

    predictors: Sequence[str]
    status: str
    warnings: Sequence[Finding]
    _has_names: bool
    _frame: Columns | Relations
    _models: Sequence[Model]
    _reader: MoleculeReader | None

    @property
    def responses(self) -> list[str]:
        return [model.response for model in self._models]

    def __repr__(self) -> str:
        kind = "molecular fields" if self._reader else counted(len(self.predictors), "predictor")
        return f"A calibration of {listing(self.responses)} from {kind}; {self.status}."

    def _from_table(self, table: Table) -> NewSamples:
        names = list(self.predictors)
        absent = [name for name in names if name not in table.columns]
        if absent and not (self._has_names and isinstance(self._frame, Columns)):
            numeric = [name for name in table.numeric_names() if name != SELF]
            if len(numeric) == len(names) and (len(absent) == len(names) or not self._has_names):
                names, absent = numeric, []
        if absent:
            what = "predictor" if isinstance(self._frame, Columns) else "training sample"
            raise InputError(
                f"{table.source} has no column for the model's {what}{'s' * (len(absent) > 1)} "
                f"{listing(map(repr, absent), 5)}.{suggestion(absent[0], table.columns)} "
                "Columns are matched by name."
            )
        notes = [Finding("file-note", note) for note in table.notes]
        return NewSamples(
            np.array([table.columns[name] for name in names]).T,
            table.columns.get(SELF),
            table,
            notes,
        )

    def _samples(self, new: Any) -> NewSamples:
        if self._reader:
            return NewSamples(*self._reader.read(new))
        if isinstance(new, str | os.PathLike | dict) or hasattr(new, "columns"):
            return self._from_table(as_table(new))
        x, count = as_floats(new, "X"), len(self.predictors)
        x = x.reshape(-1, count) if x.ndim < 2 and (count == 1 or x.size == count) else x
        if x.ndim != 2 or x.shape[1] != count:
            raise InputError(
                f"X needs a row of {counted(count, 'value')} for each sample, not the shape "
                f"{x.shape}."
            )
        return NewSamples(x)

    def _placed(self, samples: NewSamples) -> tuple[Floats, Floats]:
        x = np.where(np.abs(samples.x) < 1e100, samples.x, np.nan)
        gaps = np.asarray(np.isnan(x).any(axis=1))
        z, squares = self._frame.place(
            np.where(gaps[:, None], np.arange(x.shape[1]), x), samples.own
        )
        z[gaps] = np.nan
        return z, squares

    def _predictions(self, samples: NewSamples, level: float) -> list[Prediction]:
        placed = self._placed(samples)
        return [model.predict(*placed, confidence_level(level, "level")) for model in self._models]

    @staticmethod
    def _stacked(parts: Sequence[Any]) -> Any:
        return parts[0] if len(parts) == 1 else np.stack(parts, axis=-1)

    def predict(self, new: Any, *, components: int | None = None) -> Floats:
        """For rows of predictors, a table, or the path of one; with a column for each response.

        A model of distances takes a row of distances to the training samples for each new one, and
        a model of molecules the path of an SD file.
        """
        most = min(len(model.slopes) for model in self._models)
        if components is not None and components not in range(1, most + 1):
            raise InputError(f"components must be from 1 to {most}, not {components!r}.")
        z = self._placed(self._samples(new))[0]
        values: Floats = self._stacked([model.values(z, components) for model in self._models])
        return values

    def interval(self, new: Any, *, level: float = 0.95) -> tuple[Floats, Floats]:
        """The low and the high ends, for a new measurement."""
        found = self._predictions(self._samples(new), level)
        return self._stacked([p.low for p in found]), self._stacked([p.high for p in found])

    def outside(self, new: Any) -> Any:
        """Whether each sample is unlike the training set, so that its interval may not hold."""
        return self._stacked([p.outside for p in self._predictions(self._samples(new), 0.95)])
