"""Correlation functions among count rates and histograms: ConfoCor, Flex and PyCorrFit."""

import re

import numpy as np

from steadfit.io.instruments.curves import Column, assemble, finished, passed_over
from steadfit.io.instruments.export import Export, Format, marked_by, number
from steadfit.io.table import Table

_ONLY_CORRELATIONS = "Only the correlation is read, and not the count rates or histograms."
_CONFOCOR_ENTRY = re.compile(r"\s*(Channel|Repetition|CorrelationArray) = (.*)")


def _confocor(export: Export) -> list[Table]:
    """Zeiss: nested sections, with an entry for each channel of each repetition."""
    opened, closed = (re.findall(rf"(?m)^\t*{word}\b", export.text) for word in ("BEGIN", "END"))
    export.require_count(len(closed), len(opened), "closing marks")
    tables, entry = [], {"Channel": "", "Repetition": ""}
    for line, text in enumerate(export.lines, 1):
        if not (found := _CONFOCOR_ENTRY.match(text)):
            continue
        if found[1] in entry:
            entry[found[1]] = found[2].strip()
        elif (declared := number(found[2].partition(" ")[0])) > 0:
            (lag, g, *_), lines = export.block(line, 2, r"\s*[A-Z]")
            export.require_count(len(lag), declared)
            # The mean of the repetitions is numbered -1.
            count = number(entry["Repetition"]) + 1
            name = f"{entry['Channel']}, {f'run {count:g}' if count else 'mean'}"
            columns = {"lag": lag, "G": g}
            tables.append(export.table(columns, lines, {}, name=name, units={"lag": "s"}))
    return finished(export, tables, [_ONLY_CORRELATIONS])


def _flex(export: Export) -> list[Table]:
    """From correlator.com (.sin): sections in brackets, and a column for each correlation."""
    start = export.after(r"\[CorrelationFunction\]", "correlation function")
    (lag, *channels), lines = export.block(start, 2, r"\s*(\[|$)")
    if not export.goes_on_after(lines[-1]):
        raise export.damaged(f"it ends on line {lines[-1]}, before its count rates")
    # Lags that are too short or too long for the run hold zeros.
    filled = np.flatnonzero(np.any(channels, axis=0))
    used = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
    names = ["G"] if len(channels) == 1 else [f"G {k + 1}" for k in range(len(channels))]
    columns = {"lag": lag[used]} | {name: g[used] for name, g in zip(names, channels, strict=True)}
    notes = [_ONLY_CORRELATIONS, *passed_over(len(lag) - len(lag[used]), "unused channel")]
    return finished(export, [export.table(columns, lines[used], {}, units={"lag": "s"})], notes)


def _pycorrfit(export: Export) -> list[Table]:
    """The correlation beside its fit, then perhaps the count rates."""
    top = export.after(r"# *(Lag time|Channel \(tau\b)", "names of columns")
    stop = export.find("#", top) or len(export.lines)
    rows = {i + 1: export.lines[i].split() for i in range(top, stop) if export.lines[i].strip()}
    names = [name.strip() for name in export.lines[top - 1].strip("# \t").split("\t")]
    lag, *others = export.columns(rows, len(names))
    columns = [Column(names[0], lag, "s")]
    columns += [Column(names[k], y, is_auxiliary=k > 1) for k, y in enumerate(others, 1)]
    notes = [_ONLY_CORRELATIONS] if export.goes_on_after(stop) else []
    return finished(export, [assemble(export, columns, list(rows))], notes)


FORMATS = [
    Format("Flex correlator", marked_by(r"\AFLXA\b"), _flex),
    Format("PyCorrFit", marked_by(r"\A# This file was created using PyCorrFit"), _pycorrfit),
    Format("Zeiss ConfoCor", marked_by(r"\ACarl Zeiss ConfoCor"), _confocor),
]
