"""What the reports of fits and of comparisons hold."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from steadfit.report import methods_text
from steadfit.report.answers import DifferenceSummary, UnknownsSummary
from steadfit.report.fit_figure import MOST_WITH_RESIDUALS
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import with_errors
from steadfit.report.page import Report, Section, verdict_first
from steadfit.report.sections import MOST_IN_FULL, MOST_ROWS, flagged, methods, title_of
from steadfit.tools.fit.batch import MOST_PANELS, Batch
from steadfit.tools.fit.compare import Comparison
from steadfit.tools.fit.drawing import draw_fits
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.tables import Rows, point_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SEARCHED = 400  # curves, for their outliers
_MOST_DRAWN = 6
_ANSWER_COLUMNS = 4


def _outlier_rows(results: Sequence[FitResult]) -> Rows:
    return [row for row in point_rows(results) if row.get("fit_outlier", row["outlier"])]


def answer_and_estimators(result: FitResult) -> tuple[list[Block], list[Block]]:
    """A fit's answer, and its estimators side by side."""
    answer, others = verdict_first(result.describe().blocks()), []
    for i, block in enumerate(answer):
        if isinstance(block, Grid) and len(block.header) > _ANSWER_COLUMNS:
            answer[i] = Grid(
                block.header[:_ANSWER_COLUMNS],
                [row[:_ANSWER_COLUMNS] for row in block.rows],
                block.align[:_ANSWER_COLUMNS],
            )
            rows = [[row[0], *row[_ANSWER_COLUMNS:]] for row in block.rows if row[-1]]
            header = [result.setup.response, *block.header[_ANSWER_COLUMNS:]]
            others.append(Grid(header, rows, "<" + block.align[_ANSWER_COLUMNS:]))
    return answer, list(others)


def _side_by_side(grids: Sequence[Block]) -> Section:
    note = (
        "ls is least squares, lad is least absolute deviations, and mm is the robust biweight. "
        "Where they agree, outliers do not decide the answer."
    )
    return Section("Estimators side by side", [*grids, Line(note, "faint")] * bool(grids))


def _facts(first: FitResult, batch: Batch | None = None) -> methods_text.FitFacts:
    setup, options = first.setup, first.setup.options
    return methods_text.FitFacts(
        setup.formula if batch is None else batch.formula,
        setup.predictors,
        1 if batch is None else len(batch),
        first.n if batch is None else int(batch.n.sum()),
        len(first.outliers) if batch is None else int(batch.n_outliers.sum()),
        options.method,
        first.fit.problem.noise,
        options.ci,
        first.level,
        setup.fixed,
        () if batch is None else batch.fits.shared,
        {name: getattr(options, name) for name in ("range", "where", "exclude", "irf")}
        | ({"window": batch.wells.window, "blank": batch.wells.has_blank} if batch else {}),
    )


def _worst_first(batch: Batch) -> list[int]:
    return list(np.argsort(batch.ok.ravel(), kind="stable")[:MOST_ROWS].tolist())


def _overview(batch: Batch) -> Section:
    places = _worst_first(batch)
    names = [n for n in batch.setup.names if n not in (*batch.setup.fixed, *batch.fits.shared)]
    header, status, outliers = ["curve", "verdict"], batch.status.ravel(), batch.n_outliers.ravel()
    rows = [[batch.name_at(i), str(status[i])] for i in places]
    for name in names:
        header += [name, f"± {name}"]
        values, errors = (kind[name].ravel()[places] for kind in (batch.values, batch.stderr))
        for row, texts in zip(
            rows, with_errors(list(zip(values, errors, strict=True))), strict=True
        ):
            row += texts
    for row, i in zip(rows, places, strict=True):
        row += [str(outliers[i]), " ".join(batch.codes_at(i))]
    grid = Grid([*header, "outliers", "warnings"], rows, f"<<{'>>' * len(names)}><", True)
    cut = f" These are the first {MOST_ROWS}; --out writes all." * (len(batch) > MOST_ROWS)
    note = Line(f"Doubtful and failed curves come first. Click a header to sort.{cut}", "faint")
    return Section("Each curve", [note, grid])


def fit_plot(batch: Batch, answers: Sequence[Summary], path: str | None) -> "Figure":
    """The batch's figure, with any unknowns on their standard curves."""
    unknowns = [e for a in answers if isinstance(a, UnknownsSummary) for e in a.entries]
    if not unknowns or len(batch) > MOST_PANELS:
        return batch.plot(path)
    names = [batch.name_at(i) for i in range(len(batch))]
    each = [[entry for entry in unknowns if entry["curve"] == name] for name in names]
    return draw_fits(list(batch), path, names * (len(batch) > 1), unknowns=each)


def fit_report(batch: Batch, answers: Sequence[Summary] = ()) -> Report:
    """`answers` are those to further questions, such as tests."""
    first, is_few = batch[0], len(batch) <= MOST_IN_FULL and not batch.shared
    asked = [block for answer in (*batch.remarks(), *answers) for block in answer.blocks()]
    has_fit = (batch.status != "failed").any()
    figures = [Section("Figure", [fit_plot(batch, answers, None)] if has_fit or is_few else [])]
    if is_few:
        answer, others = (
            list(itertools.chain(*p)) for p in zip(*map(answer_and_estimators, batch), strict=True)
        )
        sections = [Section("", answer + asked), *figures, _side_by_side(others)]
    else:
        blocks = batch.describe().blocks()  # its list of curves gives way to the sortable one
        answer = verdict_first(
            b for b in blocks if not (isinstance(b, Grid) and b.header[0] == "curve")
        )
        doubted = [i for i in _worst_first(batch)[:_MOST_DRAWN] if not batch.ok.flat[i]]
        if doubted and (len(batch) > MOST_WITH_RESIDUALS or len(batch.shape) > 1):
            titles = [batch.name_at(i) for i in doubted]
            results = [batch[i] for i in doubted]
            drawn = draw_fits(results, None, titles, apart=True)
            figures.append(Section("The first curves in doubt", [drawn]))
        sections = [Section("", answer + asked), *figures, _overview(batch)]
    if has_fit and len(batch) <= _MOST_SEARCHED and not batch.wells.window:
        sections.append(flagged(_outlier_rows(list(batch))))
    sentences = methods_text.fit_sentences(_facts(first, batch))
    tested = [a.entry["parameter"] for a in answers if isinstance(a, DifferenceSummary)]
    has_unknowns = any(isinstance(answer, UnknownsSummary) for answer in answers)
    sentences += methods_text.answer_sentences(tested, has_unknowns)
    sections.append(methods(sentences * bool(has_fit)))
    source = batch.setup.source
    sources = [label.get("file") or source for label in batch.curve_labels or [{}]]
    return Report(title_of("Fit", sources), sections)


def comparison_report(comparison: Comparison) -> Report:
    fits = comparison.fits
    sections = [
        Section("", list(comparison.describe().blocks())),
        Section("Figure", [comparison.plot()]),
    ]
    sentences = methods_text.comparison_sentences(comparison.to_dict())
    if comparison.best:
        best = fits[comparison.best]
        sections.append(flagged(_outlier_rows([best])))
        sentences += methods_text.fit_sentences(_facts(best))
    sources = [fit.setup.source for fit in fits.values()]
    return Report(title_of("Models", sources), [*sections, methods(sentences)])
