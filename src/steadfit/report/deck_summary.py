"""One data set of a CONTIN deck, for a person to read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from steadfit.core.errors import counted
from steadfit.report.inversion_summary import grid_label, peak_cells
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.numbers import fixed, general, with_error
from steadfit.report.phrases import verdict_lines


@dataclass(frozen=True)
class DeckSummary(Summary):
    entry: dict[str, Any]  # as in the JSON

    def _scan(self) -> Grid:
        rows = [
            [
                *(general(step[key]) for key in ("alpha", "alpha_over_s1")),
                *(general(step[key], 6) for key in ("objective", "variance")),
                *(fixed(step[key], 3) for key in ("dof", "prob1", "prob2")),
                "chosen" if step["alpha"] == self.entry["chosen"]["alpha"] else "",
            ]
            for step in self.entry["scan"]
        ]
        header = ["alpha", "alpha/s1", "objective", "variance", "dof", "PROB1", "PROB2", ""]
        return Grid(header, rows, ">>>>>>><")

    def _solution(self, solution: dict[str, Any], label: str) -> Iterator[Block]:
        yield Line(
            f"alpha {general(solution['alpha'])}, variance {general(solution['variance'], 6)}, "
            f"{solution['dof']:.3f} degrees of freedom, PROB1 {fixed(solution['prob1'], 3)}",
            label=label,
        )
        for value, error in zip(solution["linear"], solution["linear_stderr"], strict=True):
            yield Line(with_error(value, error or None), label="Baseline")
        tests = solution["residual_tests"]
        lags = " ".join(fixed(p, 3) for p in tests["autocorrelation_p"])
        yield Line(f"PRUNS {fixed(tests['runs_p'], 3)}; PUNCOR {lags}", label="Residuals")
        rows = [peak_cells(peak) for peak in solution["peaks"] if peak["mean"] is not None]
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
