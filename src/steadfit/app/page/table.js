// A result's tables, to sort. Where the rows are curves, choosing a row shows its curve.

import { $, offer, same } from "./dom.js";
import { Grid } from "./grid.js";
import { project } from "./project.js";

function column(title, cells) {
  const isNumber = cells.some((cell) => typeof cell === "number") && cells.every((cell) => cell === null || typeof cell === "number");
  const rounded = (cell) => (Number.isInteger(cell) ? cell : Number(cell.toPrecision(5)));
  const values = cells.map((cell) => (isNumber ? (cell === null ? NaN : rounded(cell)) : String(cell ?? "")));
  const longest = values.slice(0, 200).reduce((most, value) => Math.max(most, Math.min(isNumber ? 10 : 99, String(value).length)), title.length + 2);
  const isTiny = isNumber && values.some((value) => value) && values.every((value) => !(Math.abs(value) >= 0.01));
  return { title, values, isNumber, isTiny, width: Math.min(260, 7.2 * longest + 14) };
}

export class Table {
  constructor(onCurve, onChange) {
    this.grid = new Grid($("#table"), "Table of results", { onRow: (row) => this.chosen.is_by_curve && onCurve(row) });
    $("#table-name").onchange = onChange;
    $("#table-sort").onchange = () => {
      this.grid.sortBy($("#table-sort").value);
      $("#table-sort").value = "";
    };
  }

  choose(tables) {
    this.chosen = tables.find(({ title }) => title === $("#table-name").value) ?? tables[0];
    offer($("#table-name"), tables.map(({ title }) => [title, title]), this.chosen?.title);
    return this.chosen;
  }

  // `version` changes with anything that the result depends on.
  async show(item, version) {
    const state = [item, this.chosen.title, version];
    if (same(state, this.state)) return;
    this.state = state;
    $("#table-note").textContent = "Working…";
    const { header = [], rows = [], is_cut: isCut, error } = await project.ask({ kind: "table", item, name: state[1] });
    if (state !== this.state) return;
    if (!header.length) this.state = null;
    const use = this.chosen.is_by_curve && rows.length > 1 ? "Click a header to sort, or a row to see its curve." : "Click a header to sort.";
    $("#table-note").textContent = error?.parts[0] ?? (isCut ? `The first ${rows.length} rows. The file has all.` : use);
    offer($("#table-sort"), [["", "Sort by…"], ...header.map((title, j) => [j, title])], "");
    await this.grid.show(header.map((title, j) => column(String(title), rows.map((row) => row[j]))), { subject: state.slice(0, 2) });
  }
}
