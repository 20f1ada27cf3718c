"""Several curves under each of several models, for `compare`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.data.binding import ModelLike
from steadfit.data.plates import PlateOptions, plate_curves
from steadfit.fitting.global_comparison import rank_together
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.formula.differential import parse_system
from steadfit.formula.scheme import is_scheme
from steadfit.report.plain import plain
from steadfit.tools.curves import Chosen, one_curve, tables_and_columns
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.experiments import Design
from steadfit.tools.fit.row_fits import fit_each_row, needs_own_rows
from steadfit.tools.fit.stack_fits import fits_of, stack_of
from steadfit.tools.fit.table_fits import fit_tables

OwnOptions = Callable[[FitOptions, Sequence[str], set[str]], FitOptions]


def with_own_amounts(models: Sequence[Any], options: FitOptions) -> list[FitOptions]:
    """For each model. A starting amount applies to the schemes that have its species."""
    species = [parse_system(model).species if is_scheme(model) else None for model in models]
    initial, known = options.initial or {}, {name for names in species for name in names or ()}
    if not known:
        return [options] * len(models)
    return [
        replace(options, initial={k: v for k, v in initial.items() if k in names or k not in known})
        if names
        else replace(options, initial=None)
        for names in species
    ]


def _described(
    model: ModelLike, x: Any, y: Any, chosen: Chosen | None, options: FitOptions, by: Sequence[str]
) -> tuple[str, Sequence[str]]:
    """Its text and its parameters."""
    if chosen is None:
        if is_scheme(model) or by:
            raise InputError("With a scheme or with by, give the curves as a table, in data.")
        if x is None or y is None or not np.ndim(y[0]):
            raise InputError("share is for several curves. Give y a row for each, or give data.")
        is_own = np.ndim(x[0]) and len(x) == len(y)
        first = replace(options, sigma=None, out_of=None, sigma_x=None, relative_sigma=False)
        binding = one_curve(model, x[0] if is_own else x, y[0], None, first)[1]
    elif is_scheme(model):
        return (design := Design(str(model), chosen, by, options)).text, design.names
    else:
        binding = plate_curves(model, *chosen, by, options, PlateOptions())[0][0].binding
    return binding.text, binding.names


def _sharing(together: BatchOptions, foreign: Collection[str]) -> BatchOptions:
    share = [name for name in together.share or () if name not in foreign]
    is_apart = together.share and not share
    return replace(together, share=share or None, noise=None if is_apart else together.noise)


def fit_each_model(
    models: Sequence[ModelLike],
    given: tuple[Any, Any, Any],
    options: FitOptions,
    together: BatchOptions,
    own_options: OwnOptions,
) -> dict[str, Batch]:
    """`given` is x, y and the data. Each model shares those of the names that it has."""
    x, y, data = given
    chosen = None if data is None else tables_and_columns(data, x, y)
    each = with_own_amounts(models, options.sharing(together.share))
    described = [
        _described(model, x, y, chosen, own, together.by or ())
        for model, own in zip(models, each, strict=True)
    ]
    all_names, batches = {name for _, names in described for name in names}, dict[str, Batch]()
    for number, (model, own, (text, names)) in enumerate(zip(models, each, described, strict=True)):
        if text in batches and not callable(model):
            raise InputError(f"The model {text} is given twice. Keep one.")
        joint = _sharing(together, all_names - set(names))
        if together.share and not joint.share and is_scheme(model):
            raise InputError(f"{text} has none of {listing(together.share)}. Add to --share.")
        own = replace(own_options(own, names, all_names), share=joint.share)
        if chosen:
            batch = fit_tables(model, chosen, own, joint, PlateOptions())
        elif needs_own_rows(model, y, own):
            batch = Batch(fit_each_row(model, x, y, own, joint, None))
        else:
            batch = Batch(fits_of(stack_of(model, x, y, own), joint, None))
        batches[f"{text} #{number + 1}" if text in batches else text] = batch
    return batches


def ranked_batches(batches: Mapping[str, Batch]) -> dict[str, Any]:
    """The JSON entry, without each model's own fit."""
    names, models = list(batches), [[one.fit for one in batch] for batch in batches.values()]
    if len({tuple(fit.problem.curves.y.tobytes() for fit in fits) for fits in models}) > 1:
        raise InputError(
            "The models are fitted to different readings, so their residuals cannot be compared. "
            "Give all the same left side and the same predictors, and choose the curves with --y."
        )
    every = [fit.problem.curves for fits in models for fit in fits]
    if any(curves.repeats or curves.errors_in_x for curves in every):
        raise InputError(
            "Repeats and errors in x are compared one curve at a time. Choose a curve with --y or "
            "--where, or pool the repeats with --repeat none."
        )
    if any(len({len(fit.solution.values) for fit in fits}) > 1 for fits in models):
        raise InputError("The curves differ in their number of peaks. Give each model one number.")
    with np.errstate(all="ignore"):
        scores, _, kept = rank_together(models)
    weights = [score.weight for score in scores]
    entry = {
        "best": names[int(np.argmax(weights))] if any(weights) else None,
        "n": int(kept.sum()),
        "curves": len(models[0]),
        "n_outliers": int((~kept).sum()),
        "outliers": [],
        "models": [{"model": n, **score._asdict()} for n, score in zip(names, scores, strict=True)],
        "tests": [],
    }
    return dict(plain(entry))
