"""The page's forms, from the options classes, and the check of what comes back from them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from steadfit.calibration.options import PlsOptions, TableOptions
from steadfit.core.errors import InputError
from steadfit.core.options import About, Typed, abouts, checked, flag, names, option
from steadfit.data.plates import PlateOptions
from steadfit.data.points import WEIGHT_KINDS
from steadfit.fitting.options import BatchOptions, Excluded, FitOptions
from steadfit.inversion.options import KERNELS, InvertOptions
from steadfit.io.options import ReadOptions
from steadfit.tools.calibrate.pls import SHARED as PLS_SHARES
from steadfit.tools.invert.run import SHARED as INVERT_SHARES

Given = dict[str, Any]  # as on the command line: a text, a list of texts, or True


@dataclasses.dataclass(frozen=True)
class _Columns:
    """Arguments of the library's calls that are in no options class."""

    x: Any = option(None, names, "COL", "The predictor.", group="Choosing data", repeats=True)
    y: Any = option(None, names, "COL", "The response.", group="Choosing data", repeats=True)


def _some(options: type, only: tuple[str, ...]) -> dict[str, About]:
    return {name: about for name, about in abouts(options).items() if name in only}


_XY = _some(_Columns, ("x", "y"))
# All that each tool's call takes.
OPTIONS = {
    "fit": abouts(_Columns) | abouts(FitOptions) | abouts(BatchOptions) | abouts(PlateOptions),
    "invert": _XY | abouts(InvertOptions) | _some(FitOptions, INVERT_SHARES),
    "pls": _XY | abouts(TableOptions) | abouts(PlsOptions) | _some(FitOptions, PLS_SHARES),
    "read": abouts(ReadOptions),
}
_CLASSES = {
    "fit": (FitOptions, BatchOptions),
    "invert": (InvertOptions,),
    "pls": (PlsOptions,),
}
# Circular dichroism is of no use without its files of reference spectra.
_NEEDS_REFERENCES = OPTIONS["invert"]["reference"].group
# For options that also take a formula or a number.
_SUGGESTIONS = {
    "kernel": [name for name in KERNELS if name != "cd"],
    "weights": WEIGHT_KINDS,
}


def _reaches_out(about: About) -> bool:
    """Whether the value is a path or an address. With COL|FILE, the tool insists on a column."""
    kinds = (about.metavar or "").split("|")
    return any(word in kind for word in ("FILE", "FOLDER", "ADDRESS") for kind in kinds) and (
        "COL" not in kinds
    )


def offered(tool: str) -> dict[str, About]:
    every = OPTIONS[tool] | OPTIONS["read"]
    return {
        name: about
        for name, about in every.items()
        if not _reaches_out(about) and about.group != _NEEDS_REFERENCES
    }


def _choices(about: About) -> list[str]:
    parts = (about.metavar or "").split("|")
    is_closed = len(parts) > 1 and all(part.islower() for part in parts) and not about.repeats
    return parts if is_closed else []


def form_of(tool: str) -> list[dict[str, Any]]:
    defaults = {f.name: f.default for own in _CLASSES[tool] for f in dataclasses.fields(own)}
    return [
        {
            "name": name,
            "help": about.help,
            "example": about.metavar and about.metavar.replace("|FILE", ""),
            "group": about.group,
            "repeats": about.repeats,
            "choices": _choices(about),
            "suggestions": _SUGGESTIONS.get(name, ()),
            "usual": defaults.get(name),
        }
        for name, about in offered(tool).items()
    ]


def given_in(tool: str, values: Mapping[str, Any]) -> Given:
    """Only what a command line could hold, and nothing that names a file or a machine."""
    known = offered(tool)
    for name, value in values.items():
        if name not in known:
            raise InputError(f"The app does not take {flag(name)}. Use the command line for it.")
        about = known[name]
        if about.metavar is None:
            is_right = value is True
        elif about.repeats:
            is_right = isinstance(value, list) and all(isinstance(item, str) for item in value)
        else:
            is_right = isinstance(value, str)
        if not is_right:
            raise InputError(f"{flag(name)} cannot be {value!r}. Reload the page.")
    given = {name: values[name] for name in known if values.get(name)}
    return {name: Typed(v) if isinstance(v, list) else v for name, v in given.items()}


def excluded_in(given: Given) -> Excluded:
    return checked(FitOptions, {"exclude": given.get("exclude")}).exclude or Excluded()


def with_excluded(given: Given, rows: Sequence[int], cells: Mapping[str, Sequence[int]]) -> Given:
    """As few flags as can be: one for the whole rows, and one for each column."""
    items = [",".join(map(str, sorted(set(rows))))] * bool(rows)
    items += [f"{','.join(map(str, own))}:{column}" for column, own in cells.items()]
    return {name: value for name, value in (given | {"exclude": Typed(items)}).items() if value}


def part_of(given: Given, options: type) -> Given:
    return {name: given.get(name) for name in abouts(options)}
