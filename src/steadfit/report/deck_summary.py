"""One data set of a CONTIN deck, for a person to read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadfit.core.errors import counted
from steadfit.report.fit_summary import verdict_lines
from steadfit.report.inversion_summary import grid_label
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import general, with_error


def _chance(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


@dataclass(frozen=True)
class DeckSummary(Summary):
    entry: dict[str, Any]  # as in the JSON

    def _scan(self) -> Grid:
        rows = [
            [
                *(general(step[key]) for key in ("alpha", "alpha_over_s1")),
                *(general(step[key], 6) for key in ("objective", "variance")),
                *(_chance(step[key]) for key in ("dof", "prob1", "prob2")),
                "chosen" * (step["alpha"] == self.entry["chosen"]["alpha"]),
            ]
            for step in self.entry["scan"]
        ]
        header = ["alpha", "alpha/s1", "objective", "variance", "dof", "PROB1", "PROB2", ""]
        return Grid(header, rows, ">>>>>>><")

    def _solution(self, solution: dict[str, Any], label: str) -> Iterator[Block]:
        yield Line(
            f"alpha {general(solution['alpha'])}, variance {general(solution['variance'], 6)}, "
            f"{solution['dof']:.3f} degrees of freedom, PROB1 {_chance(solution['prob1'])}",
            label=label,
        )
        for value, error in zip(solution["linear"], solution["linear_stderr"], strict=True):
            yield Line(with_error(value, error or None), label="Baseline")
        tests = solution["residual_tests"]
        lags = " ".join(map(_chance, tests["autocorrelation_p"]))
        yield Line(f"PRUNS {_chance(tests['runs_p'])}; PUNCOR {lags}", label="Residuals")
        rows = [
            [
                with_error(peak["mean"], peak["mean_stderr"]),
                general(peak["width"], 2),
                with_error(peak["area"], peak["area_stderr"]),
                f"{peak['fraction']:.1%}",
            ]
            for peak in solution["peaks"]
            if peak["mean"] is not None
        ]
        if rows:
            yield Grid([f"mean {grid_label(self.entry)}", "width", "area", "share"], rows, ">>>>")

    def blocks(self) -> Iterator[Block]:
        entry, grid = self.entry, self.entry["chosen"]["grid"]
        points = counted(entry["n"], "point" if entry["simulated_y"] is None else "simulated point")
        yield Line(entry["title"] or "CONTIN", "heading")
        yield Line(
            f"{points}; a grid of {len(grid)} from {general(grid[0])} to {general(grid[-1])}"
        )
        yield self._scan()
        yield from self._solution(entry["chosen"], "Chosen")
        for solution in entry["peak_constrained"]:
            yield from self._solution(solution, "Constrained")
        yield from verdict_lines(entry)
