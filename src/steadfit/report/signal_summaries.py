"""Simulations and spectra, for a person to read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadfit.core.errors import counted, listing
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import general, rounded
from steadfit.report.phrases import finding_lines

SPECTRUM_NAMES = {"fft": "Fourier", "burg": "Burg", "lomb-scargle": "Lomb-Scargle"}


@dataclass(frozen=True)
class SimulationSummary(Summary):
    formula: str
    truth: dict[str, float]
    n: int
    n_spikes: int

    def blocks(self) -> Iterator[Block]:
        yield Line(self.formula, "heading")
        values = listing(f"{name} = {general(value, 6)}" for name, value in self.truth.items())
        spikes = f", {self.n_spikes} of them with a spike," if self.n_spikes else ""
        yield Line(f"{counted(self.n, 'simulated point')}{spikes} for {values}.")


@dataclass(frozen=True)
class StudySummary(Summary):
    entry: dict[str, Any]

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        weights = f", fitted with --weights {entry['weights']}" if entry["weights"] else ""
        yield Line(entry["formula"], "heading")
        yield Line(f"{entry['trials']} simulated data sets{weights}")
        rows, last = [], None
        for row in entry["table"]:
            label = (
                [row["parameter"], general(row["truth"], 6)]
                if row["parameter"] != last
                else ["", ""]
            )
            last = row["parameter"]
            numbers = [
                rounded(row[key], row["spread"], row["truth"])
                for key in ("median", "bias", "spread")
            ]
            failed = f"{row['failed']} failed" if row["failed"] else ""
            rows.append([*label, row["method"], *numbers, f"{100 * row['coverage']:.1f}%", failed])
        yield Grid(
            ["", "truth", "method", "median", "bias", "spread", "coverage", ""], rows, "<><>>>><"
        )
        margin = 200 * (entry["level"] * (1 - entry["level"]) / entry["trials"]) ** 0.5
        yield Line(
            "Bias is the mean error, and spread the standard deviation. Coverage is how often the "
            f"{100 * entry['level']:g}% {entry['ci']} interval held the truth, give or take "
            f"{margin:.1f}.",
            "faint",
        )


def spectrum_title(entry: dict[str, Any]) -> str:
    subject = f"the residuals of {entry['model']}" if entry["model"] else entry["curve"]
    order = f" (order {entry['order']})" if entry["order"] else ""
    return f"{SPECTRUM_NAMES[entry['method']]} spectrum{order} of {subject}"


@dataclass(frozen=True)
class SpectrumSummary(Summary):
    entry: dict[str, Any]

    def blocks(self) -> Iterator[Block]:
        entry = self.entry
        yield Line(spectrum_title(entry), "heading")
        yield Line(
            f"{counted(entry['n'], 'point')}; frequencies up to "
            f"{general(entry['highest_frequency'])} cycles per unit of {entry['x']}"
        )
        keys = ("frequency", "period", "amplitude")
        rows = [
            [general(peak[key], 3 if key == "amplitude" else 5) for key in keys]
            for peak in entry["peaks"]
        ]
        yield Grid(keys, rows, ">>>") if rows else Line("")
        count = sum(peak["significant"] for peak in entry["peaks"])
        verdict = (
            f"{counted(count, 'peak')} above what white noise would give."
            if count
            else "No peak stands above white noise."
        )
        yield Line(verdict, label="Verdict")
        yield from finding_lines(entry["warnings"])
