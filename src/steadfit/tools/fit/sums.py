"""What options and data decide about a sum of named models: what peaks share, and their count."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.data.binding import Binding
from steadfit.fitting.estimators import least_squares_values
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.fitting.peaks.search import count_peaks
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import data, param, substitute
from steadfit.formula.parser import parse
from steadfit.formula.peaks import peaks_in
from steadfit.models.expression import ExpressionModel
from steadfit.models.sums import MOST_TERMS, Sum, as_named, sum_in
from steadfit.tools.fit.setup import Parameters, Prepared, Setup, parameters_for

_MARGIN = 0.05  # of the span of x
_ANY = (-np.inf, np.inf)


def is_open(model: object) -> bool:
    """Whether the model leaves the count of its peaks to the data."""
    return isinstance(model, str) and (total := sum_in(model)) is not None and total.is_open


def _shared_in(total: Sum, names: Iterable[str]) -> frozenset[str]:
    shared = frozenset(names) & {*total.stems}
    if unshared := shared & {"center", "height", "area"}:
        name = min(unshared)
        raise InputError(
            f"--share {name} would give all peaks one {name}. Peaks share widths or shapes. For "
            f"one value in all curves, number it: --share {name}1,{name}2."
        )
    return shared


def refuse_idle_sharing(model: object, names: Iterable[str]) -> None:
    """For a fit of one curve."""
    total = sum_in(model) if isinstance(model, str) else None
    for name in (name for name in names if total is None or name not in total.stems):
        known = f" Its peaks have {listing(total.stems)}." if total and total.stems else ""
        raise InputError(
            f"share names '{name}', but on one curve only the peaks of a sum such as "
            f"3*gaussian + line can share a parameter.{known} For several curves use fit_many."
        )


def among_curves(together: BatchOptions, curves: Prepared) -> BatchOptions:
    """On one curve, what its peaks share makes no global fit."""
    total = sum_in(curves[0][0].model)
    if total is None or len(curves) > 1 or not together.share:
        return together
    return replace(together, share=[n for n in together.share if n not in total.stems] or None)


def _for_each_peak(given: Mapping[str, Any] | None, total: Sum) -> dict[str, Any] | None:
    """A name without its number stands for that parameter of every peak."""
    if not given:
        return None
    spread = {
        term.names[name]: value
        for name, value in given.items()
        for term in total.terms()
        if name in total.stems and name in term.names
    }
    return spread | {name: value for name, value in given.items() if name not in total.stems}


def summed(
    binding: Binding, options: FitOptions, predictors: tuple[str, ...], x: np.ndarray
) -> tuple[Binding, Parameters]:
    """As `parameters_for`, which is all that it does to any other model."""
    if binding.named is None or (total := sum_in(binding.text)) is None:
        return binding, parameters_for(binding, options, predictors, x)
    if len(binding.predictors) > 1:
        raise InputError("A sum of named models takes no value that changes within a fit.")
    total = total._replace(shared=_shared_in(total, options.share or ()))
    named = as_named(total)
    right = substitute(parse(named.formula).right, {param(n): data(n) for n in binding.predictors})
    binding = binding._replace(right=right, names=tuple(named.parameters), named=named)
    if total.is_open:
        given = [*options.parameters_named(), *(options.bound or ())]
        for name in (
            n for n in given if n not in total.stems and re.sub(r"\d+$", "", n) in total.stems
        ):
            raise InputError(
                f"With n, which peak {name} belongs to is not known before the fit. Write the "
                "count, or leave the number off to mean every peak."
            )
        options = replace(options, derive=None)  # they may name any peak
    keys = "start", "fix", "bound"
    own: dict[str, Any] = {key: _for_each_peak(getattr(options, key), total) for key in keys}
    own |= {key: _for_each_peak(getattr(options, key), total) or {} for key in ("known", "ties")}
    return binding, parameters_for(binding, replace(options, **own), predictors, x)


def _count(setup: Setup, problem: Problem, total: Sum) -> tuple[int, int]:
    """And the most that there was room for."""
    model, first = problem.model, [count for count, _ in total.counts].index(None)
    if not isinstance(model, ExpressionModel) or len(model.predictors) > 1:
        raise InputError(
            f"The count in '{setup.model}' can be chosen only along one x, and without --irf. "
            "Write it as a number."
        )
    term = total.terms()[sum(count or 1 for count, _ in total.counts[:first])]
    peaks = peaks_in(model.root, model.names, model.linear, model.predictors[0])
    own = next((peak for peak in peaks.each if peak.names[1] == term.names["center"]), None)
    if own is None:
        raise InputError(
            f"In '{setup.model}' each peak needs a free height and centre for the count to be "
            "chosen. Leave them out of --fix, or write the count."
        )
    problem = problem.only(problem.curves.sides() == 0)  # a clipped top would pass for two peaks
    room = (problem.n - len(model.order)) // (2 * len(own.names))
    most = 1 + max(0, min(MOST_TERMS - len(total.terms()), room))
    return count_peaks(problem, peaks, own, least_squares_values, most) if most > 1 else 1, most


def _with_count(
    setup: Setup, problem: Problem, total: Sum, found: tuple[int, int], centers: tuple[float, float]
) -> tuple[Setup, Problem]:
    (count, most), model = found, problem.model
    text = total.text_with(count)
    columns = tuple(setup.predictors.values())
    binding = Binding(text, None, (), tuple(setup.predictors), columns, data(setup.response))
    binding = binding._replace(named=as_named(total))
    options = replace(setup.options, bound={"center": centers, **(setup.options.bound or {})})
    binding, parameters = summed(binding, options, model.predictors, problem.curves.given_x)
    message = "The count of peaks was chosen from the data, and the errors take it as known."
    finding = Finding("peak-count", message)
    if count >= most:
        advice = "No more can be fitted here, so some may be missing. Narrow the --range."
        finding = Finding("too-few-peaks", f"{message} {advice}")
    assert binding.named is not None
    setup = setup._replace(
        model=text,
        formula=setup.formula.removesuffix(total.text_with("n")) + binding.named.shown,
        names=binding.names,
        fixed=parameters.fixed,
        derived=parameters.derived,
    )
    return setup.noted([finding]), parameters.problem(problem.curves, problem.noise, problem.seed)


def with_counts(curves: Prepared) -> Prepared:
    """With an open count chosen: one for all these curves, the largest that any asks for."""
    total = sum_in(curves[0][0].model)
    if total is None or not total.is_open:
        return curves
    found = max(_count(setup, problem, total) for setup, problem in curves)
    # A peak that only stands in for a bent baseline would leave the data for ever.
    x = np.concatenate([problem.curves.x[0] for _, problem in curves])
    margin = _MARGIN * float(np.ptp(x)) if len(x) else 0.0
    centers = float(x.min(initial=np.inf)) - margin, float(x.max(initial=-np.inf)) + margin
    return [
        _with_count(setup, problem, total, found, centers if margin else _ANY)
        for setup, problem in curves
    ]
