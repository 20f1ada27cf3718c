"""Applies the options that concern points: which rows count, and how much."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted, listing, suggestion
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats, Ints
from steadfit.core.options import flag
from steadfit.core.rows import cells_in
from steadfit.data.binding import Binding
from steadfit.data.censoring import at_limits, refuse_limits, response_limits
from steadfit.data.curves import LARGEST_RESPONSE, Curves, ErrorsInX, Mask, Repeats, in_order
from steadfit.data.exclusions import left_out
from steadfit.data.labels import matching_rows, passed_over
from steadfit.data.options import DataOptions
from steadfit.data.repeats import is_asked_for, repeats_in
from steadfit.data.systematic import systematic_columns, systematic_errors
from steadfit.data.trials import Counts
from steadfit.formula.complex_parts import CHANNEL
from steadfit.formula.graph import Node, evaluate
from steadfit.formula.parser import parse
from steadfit.formula.spelling import in_known_names
from steadfit.io.table import Table, as_floats
from steadfit.models.gaussian import chirp_degree
from steadfit.noise.names import is_formula, named_noise
from steadfit.noise.noise import BINOMIAL, GIVEN_WEIGHTS, KINDS, MODULUS, SIGMAS, UNKNOWN, Noise


class Points(NamedTuple):
    """The usable rows of a table."""

    predictors: tuple[str, ...]  # the rows of x
    curve: Curves
    noise: Noise
    findings: tuple[Finding, ...]
    groupings: Mapping[str, Repeats] = {}  # unused columns that split the rows into curves


def columns_aside(options: DataOptions, table: Table) -> list[str]:
    """Columns that the options give another part than x or y."""
    named = [("where", name) for name in options.where or ()]
    parts: tuple[str, ...] = "sigma", "sigma_x", "out_of", "y_imag"
    parts += ("irf",) if chirp_degree(options.irf) is None else ()
    parts += ("repeat",) if is_asked_for(options, table) else ()
    named += [(option, getattr(options, option)) for option in parts]
    spelled = (table.spelled(name, flag(option)) for option, name in named if isinstance(name, str))
    tied = (name for name in options.columns_in_ties() if name in table.columns)
    return [*spelled, *tied, *systematic_columns(table)]


def columns_named(options: DataOptions, table: Table) -> list[str]:
    """All names in the options that may be columns."""
    in_formula = parse(str(options.weights)).names if is_formula(options.weights) else ()
    return [*columns_aside(options, table), *in_formula]


def unknown_noise(left: Node) -> Noise:
    """Only a plain column may turn out to hold counts, as only it takes --weights poisson."""
    return UNKNOWN if left.name else replace(UNKNOWN, learns=UNKNOWN.learns - {"counts"})


def chosen_rows(
    table: Table, x: Floats, options: DataOptions, binding: Binding | None = None
) -> Mask:
    chosen = np.ones(table.n_rows, bool)
    for column, wanted in (options.where or {}).items():
        chosen &= matching_rows(table, column, wanted, "--where")
    if options.range:
        chosen &= ~((x < options.range[0]) | (x > options.range[1]))
    if options.exclude:
        chosen &= ~left_out(table, options.exclude, binding)
    return chosen


def for_each_row(table: Table, given: Any, name: str) -> Floats:
    """An option that is a column's name, a number or an array."""
    if isinstance(given, str) and (given in table.columns or math.isnan(as_floats([given], "")[0])):
        return table.numbers(given, flag(name))
    values = as_floats(given, name)
    if cells_in(table.lines) and values.shape == (len(set(cells_in(table.lines))),):
        values = np.resize(values, table.n_rows)  # one for each row serves all its replicates
    if values.shape not in ((), (table.n_rows,)) or not np.isfinite(values).any():
        raise InputError(
            f"{name} must be one finite number, or one for each of the {table.n_rows} points, "
            f"not {given if values.size == 1 else f'an array of shape {values.shape}'}."
        )
    return np.broadcast_to(values, table.n_rows)


def _formula_weights(table: Table, text: str, aliases: Mapping[str, Floats]) -> Floats:
    values = {**aliases, **table.columns}
    formula = in_known_names(text, values)
    unknown = [name for name in formula.names if name not in values]
    if unknown or formula.left is not None:
        name = unknown[0] if unknown else text
        raise InputError(
            f"--weights must be {', '.join(KINDS)} or a formula in the columns, and '{name}' is "
            f"none of these.{suggestion(name, [*KINDS, *values])} The columns are "
            f"{listing(map(repr, table.columns))}."
        )
    return np.broadcast_to(evaluate(formula.right, values), table.n_rows)


def _refuse(table: Table, bad: Mask, values: Floats, what: str, advice: str) -> None:
    if bad.any():
        rows = np.flatnonzero(bad)
        raise InputError(
            f"{what}, but it is {values[rows[0]]:g} on {table.name_rows(rows)} of {table.source}. "
            f"{advice}"
        )


def _weights(
    table: Table, binding: Binding, options: DataOptions, x: Floats, y: Floats, usable: Mask
) -> tuple[Floats | None, Noise]:
    """1 / sigma, which is NaN where it is missing, and the noise that the options describe."""
    if options.sigma is not None:
        sigma = for_each_row(table, options.sigma, "sigma")
        advice = "Correct it, or use --exclude."
        _refuse(table, usable & (sigma <= 0), sigma, "Sigma must be above zero", advice)
        weight = np.where(np.isfinite(sigma), 1 / sigma, np.nan)
        return weight, GIVEN_WEIGHTS if options.relative_sigma else SIGMAS
    if options.weights is None:
        return None, unknown_noise(binding.left)
    if noise := named_noise(options.weights):
        if binding.imaginary and not noise.is_even:
            if noise.name != "relative":
                raise InputError(
                    f"--weights {options.weights} is for real readings. For complex ones give "
                    "even, relative (to the modulus) or a formula, in which y is the modulus."
                )
            return None, MODULUS
        if (family := noise.family).is_quadratic:
            return None, noise
        if not binding.left.name:
            raise InputError(
                f"{family.likelihood_name} weights need the counts themselves on the left side, "
                f"not {binding.response}. Move the transformation to the right side."
            )
        cause, advice = family.impossible
        _refuse(table, usable & family.is_impossible(y), y, cause, advice)
        return family.search_weights(y, np.ones(len(y))), noise
    if binding.imaginary:
        y = np.tile(np.hypot(*np.split(np.nan_to_num(y), 2)), 2)
        table = table._replace(columns=table.columns | {binding.response: y})
    aliases = {"x": x, "t": x, "y": y} | {
        name: table.columns[column]
        for name, column in zip(binding.predictors, binding.columns, strict=True)
    }
    weights = _formula_weights(table, options.weights, aliases)
    for name in parse(options.weights).right.params & table.columns.keys():
        usable = usable & np.isfinite(table.columns[name])
    bad = usable & ~((weights > 0) & np.isfinite(weights))
    advice = "Use max(...) to keep it from zero and infinity, or use --exclude."
    rule = f"The weight {options.weights} must be finite and above zero"
    _refuse(table, bad, weights, rule, advice)
    return np.where(usable, np.sqrt(weights), np.nan), GIVEN_WEIGHTS


def _errors_in_x(
    table: Table, binding: Binding, options: DataOptions, usable: Mask
) -> ErrorsInX | None:
    if options.sigma_x is None:
        return None
    if binding.imaginary:
        raise InputError("--sigma-x is for real readings, and these are complex. Leave it out.")
    sigma = np.array(for_each_row(table, options.sigma_x, "sigma_x"))
    advice = "Correct it, or use --exclude."
    _refuse(table, usable & (sigma < 0), sigma, "The sigma of x cannot be below zero", advice)
    return ErrorsInX(sigma, options.sigma is not None)


def _proportions(table: Table, left: Node, out_of: Any, chosen: Mask) -> tuple[Floats, Floats]:
    """With their weights. The left side is the count, or the count over its total."""
    trials, successes = for_each_row(table, out_of, "out_of"), evaluate(left, table.columns)
    if left.op == "div":
        above, below = (evaluate(side, table.columns) for side in left.args)
        if ((below == trials) | np.isnan(below + trials)).all():
            successes = np.where(np.isnan(successes), np.nan, above)  # 0/0 is a gap, as in any fit
    counts = Counts(successes, trials)
    for where, values, rule, advice in counts.faults():
        _refuse(table, chosen & where, values, rule, advice)
    return counts.readings()


def _skipped(table: Table, binding: Binding, skipped: Mask) -> Finding:
    rows = np.flatnonzero(skipped)
    columns = (*binding.columns, *sorted(binding.left.columns))
    texts = {
        table.cells[c][row][:20]: None
        for c in columns
        if c in table.cells
        for row in rows[:1000]
        if not math.isfinite(table.columns[c][row]) and table.cells[c][row]
    }
    cause = f" ({listing(map(repr, texts), 4)})" if texts else ""
    if not binding.left.name:
        cause += f", or no value of {binding.response}"
    message = f"Skipped {counted(len(rows), 'row')} with a gap{cause}: {table.name_rows(rows)}."
    if any(table.limits_of(c).side[rows].any() for c in table.limits.keys() - binding.left.columns):
        message += " A limit counts only in the response."
    elif any(re.fullmatch(r"(?i)n\.?d\.?", text) for text in texts):
        message += " If that means not detected, write the limit in its place, as in <0.1."
    return Finding("rows-skipped", message)


def _earlier_doubts(table: Table, rows: Ints) -> tuple[Finding, ...]:
    """Where the points are the results of other fits, as --out writes them, their verdicts."""
    name = next((name for name in ("fit_status", "status") if name in table.cells), None)
    if name is None or not table.columns.keys() & {"warnings", "fit_warnings"}:
        return ()
    if not (doubted := [row for row in rows.tolist() if table.cells[name][row] == "doubtful"]):
        return ()
    message = (
        f"Of these {len(rows)} values, {len(doubted)} came from a doubtful fit: "
        f"{table.name_rows(doubted)}. The errors here do not count that. See the column of "
        f"warnings, or leave them out with --where {name}=ok."
    )
    return (Finding("doubtful-values" if 4 * len(doubted) >= len(rows) else "file-note", message),)


def _most_varied_first(binding: Binding, x: Floats) -> tuple[tuple[str, ...], Floats]:
    """The fit runs along its first predictor. A Python function needs them as they are."""
    if len(x) == 1 or binding.function:
        return binding.predictors, x
    named = zip(binding.predictors, x, strict=True)
    levels = [0 if name == CHANNEL else len(np.unique(row)) for name, row in named]
    order = np.argsort(np.negative(levels), kind="stable")
    return tuple(binding.predictors[j] for j in order), x[order]


def points_for(table: Table, binding: Binding, options: DataOptions) -> Points:
    x = np.array([table.columns[column] for column in binding.columns])
    y = evaluate(binding.left, table.columns)
    first = x[0]
    predictors, x = _most_varied_first(binding, x)
    chosen = chosen_rows(table, first, options, binding)
    as_read, sides = table, None
    if options.takes_limits and binding.left.columns & table.limits.keys():
        limits, sides = response_limits(table, binding)
        refuse_limits(table, binding, options, chosen & (sides != 0))
        y, table = np.where(sides, limits, y), at_limits(table, binding)
    usable = chosen & np.isfinite(y) & np.isfinite(x).all(axis=0)
    advice = "Rescale it, or leave it out with --exclude."
    is_huge = usable & (np.abs(y) > LARGEST_RESPONSE)
    _refuse(table, is_huge, y, "The response must stay below 1e150", advice)
    with np.errstate(all="ignore"):
        if options.out_of is None:
            weight, noise = _weights(table, binding, options, first, y, usable)
        else:
            (y, weight), noise = _proportions(table, binding.left, options.out_of, chosen), BINOMIAL
    if weight is not None:
        usable &= np.isfinite(weight)
    if errors := _errors_in_x(table, binding, options, usable):
        usable &= np.isfinite(errors.sigma)
    rows = np.flatnonzero(usable).astype(np.int64)
    rows = rows[in_order(x[:, rows], bool(binding.imaginary))]
    skipped = chosen & ~usable
    findings: tuple[Finding, ...] = (_skipped(as_read, binding, skipped),) if skipped.any() else ()
    findings += _earlier_doubts(table, rows)
    findings += tuple(Finding("file-note", note) for note in passed_over(table, options.where))
    weight = None if weight is None else weight[rows]
    used = {*binding.columns, *binding.left.columns, *columns_named(options, table)}
    repeats, groupings, notes = repeats_in(table, binding, used, options, rows, x[0, rows])
    curve = Curves(x[:, rows], y[rows], weight, rows, x, errors_in_x=errors, repeats=repeats)
    systematic, remarks = systematic_errors(table, binding)
    curve, findings = curve._replace(systematic=systematic), (*findings, *notes, *remarks)
    if sides is not None and sides[rows].any():
        curve = curve._replace(censored=sides[rows])
    return Points(predictors, curve, options.shaped(noise), findings, groupings)
