"""`--together`: several records, each inverted alone, and then as the channels of one curve."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.core.threads import in_threads
from steadfit.inversion.analysis import Analysis
from steadfit.inversion.angles import Angles
from steadfit.inversion.problem import Constraint
from steadfit.inversion.together import Together
from steadfit.tools.invert.checks import LazyChecks, Member
from steadfit.tools.invert.found_noise import found_noise
from steadfit.tools.invert.many import Job, with_angles
from steadfit.tools.invert.one_curve import invert_record, particle_settings, result_of
from steadfit.tools.invert.result import Inversion

# What concerns only the shared distribution: options, and warnings of each curve's own.
_OF_THE_WHOLE = (
    *("alpha", "order", "ends", "prior", "total", "peaks"),
    *("basis", "wall", "particle_index"),
)
_SUPERSEDED = ("grid-edge", "oversmoothed", "rule-changed")


def _names(jobs: Sequence[Job]) -> list[str]:
    """The first kind of name that tells the curves apart."""
    angles = [options.angle or record.settings.get("angle") for record, options, *_ in jobs]
    own = [record.name for record, *_ in jobs]
    files = [PurePath(record.table.source).name for record, *_ in jobs]
    both = [f"{file}: {name}" for file, name in zip(files, own, strict=True)]
    by_angle = [f"{angle:g} deg" for angle in angles] if all(angles) else own
    numbered = [f"{name} ({k})" for k, name in enumerate(by_angle, 1)]
    return next((n for n in (by_angle, own, files, both) if len(set(n)) == len(n)), numbered)


def _alone(job: tuple[str, Job]) -> Inversion:
    name, (record, options, choice, *_) = job
    dropped: dict[str, Any] = dict.fromkeys(_OF_THE_WHOLE)
    if options.basis in ("volume", "number") and not options.mass_law:
        dropped["axis"] = options.axis or "radius"
    try:
        return invert_record(record, replace(options, **dropped), choice)
    except InputError as error:
        raise InputError(f"For {name}: {error}") from None


def _own_warnings(names: Sequence[str], alone: Sequence[Inversion]) -> Iterator[Finding]:
    """Those of one kind are said once, in the words of the first."""
    kinds: dict[tuple[str, str], dict[str, Finding]] = {}
    for name, one in zip(names, alone, strict=True):
        for found in (found for found in one.warnings if found.code not in _SUPERSEDED):
            is_particular = found.code in ("file-note", "rows-skipped", "spikes")
            kind = found.code, found.message if is_particular else found.message[:8]
            kinds.setdefault(kind, {}).setdefault(name, found)
    for own in kinds.values():
        (first, found), *rest = own.items()
        where = listing(own, 4) if len(own) < len(names) else "Every curve"
        if any(other != found for _, other in rest):
            where = f"{first}, and likewise {listing((name for name, _ in rest), 4)}"
        yield Finding(found.code, f"{where}: {found.message}")


def _refuse_unlike(names: Sequence[str], alone: Sequence[Inversion]) -> None:
    for name, one in zip(names, alone, strict=True):
        kinds = [f"{o.kernel} over {o.grid_name} {o.grid_unit}".strip() for o in (alone[0], one)]
        if kinds[0] != kinds[1]:
            raise InputError(
                f"--together needs curves of one kind, but {names[0]} gives {kinds[0]}, and "
                f"{name} gives {kinds[1]}. Give them the same settings and units."
            )


def _analysis_of(one: Inversion) -> Analysis:
    assert isinstance(one.checks, LazyChecks)
    return one.checks.analysis


def _shared(values: Sequence[Any]) -> Any:
    """What all curves have, or nearly so, as a thermostat keeps it. Otherwise None."""
    if all(isinstance(value, float) for value in values):
        return float(np.median(values)) if np.ptp(values) <= 0.01 * abs(values[0]) else None
    return values[0] if len(set(values)) == 1 else None


def invert_together(jobs: Sequence[Job], constraints: Sequence[Constraint] = ()) -> Inversion:
    jobs = with_angles(jobs)
    record, options, choice, *_ = jobs[0]
    if len(jobs) == 1:
        return invert_record(record, options, choice, constraints)
    if options.kernel == "cd":
        raise InputError("--together is not for CD spectra. Average them first.")
    names = _names(jobs)
    alone = list(in_threads(_alone, list(zip(names, jobs, strict=True)), choice.threads))
    _refuse_unlike(names, alone)
    members = list(map(_analysis_of, alone))
    whole: dict[str, Any] = {name: getattr(options, name) for name in _OF_THE_WHOLE}
    shared = replace(members[0].application.options, **whole)
    with np.errstate(all="ignore"):
        kind = Angles if alone[0].kernel == "dls" else Together
        analysis = kind(members, names, shared).analysed(constraints)
    settings = {key: _shared([one.settings.get(key) for one in alone]) for key in alone[0].settings}
    settings = {key: value for key, value in settings.items() if value is not None}
    settings |= particle_settings(options)
    noise = found_noise(analysis, record.table, choice, False)
    result = result_of(record, analysis, noise, settings, list(_own_warnings(names, alone)))
    every = [one.points for one in alone]
    starts = np.cumsum([0, *(own.n_rows for own in every)]).tolist()
    has_lines = all(own.lines is not None for own in every)
    points = result.points._replace(
        rows=np.concatenate([own.rows + start for own, start in zip(every, starts, strict=False)]),
        n_rows=starts[-1],
        lines=np.concatenate([own.lines for own in every]) if has_lines else None,
    )
    return replace(
        result,
        curve=f"{len(jobs)} curves together",
        source=listing(dict.fromkeys(one.source for one in alone), 2),
        y_name=_shared([one.y_name for one in alone]) or "signal",
        x_unit=_shared([one.x_unit for one in alone]) or "",
        points=points,
        members=[
            Member(name, one.source, start, one.x_unit)
            for name, one, start in zip(names, alone, starts, strict=False)
        ],
    )
