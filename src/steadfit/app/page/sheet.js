// The data sheet: a file's cells, in which a row's number is its line.

import { stored } from "./adding.js";
import { $, newKey, offer, refuse, same, save } from "./dom.js";
import { Grid } from "./grid.js";
import { project } from "./project.js";

const SPARE_ROWS = 40, SPARE_COLUMNS = 6, MOST_COLUMNS = 2000;
const letters = (j) => (j < 26 ? "" : letters(Math.floor(j / 26) - 1)) + String.fromCharCode(65 + (j % 26));

export class Sheet {
  place = null; // of the sheet, where the user has chosen one

  // `onCopy` gets the key of data that are to stand in for others. `onSheet` may take over the choice of a sheet.
  constructor(onCopy, onSheet) {
    this.grid = new Grid($("#sheet"), "Data sheet", { onCells: (cells) => this.#write(cells) });
    $("#sheet-file").onchange = () => this.show(this.keys, this.options, this.version, $("#sheet-file").value);
    $("#sheet-name").onchange = () => {
      if (onSheet(this.key, this.shown.names[$("#sheet-name").value])) return;
      this.place = Number($("#sheet-name").value);
      this.show(this.keys, this.options, this.version);
    };
    $("#sheet-revert").onclick = () => project.change("data", this.key, { cells: null, separator: null, encoding: null });
    $("#sheet-save").onclick = async () => {
      const { blob, error } = await project.ask({ kind: "data", item: this.key });
      if (blob) save(blob, this.shown.file ?? project.state.data[this.key].name);
      else if (error) refuse(error.parts[0]);
    };
    $("#sheet-copy").onclick = async () => {
      const text = this.shown.rows.map((row) => `${row.join("\t")}\n`).join(""), series = newKey();
      const [key] = await stored([new File([text], `${project.state.data[this.key].name.replace(/\.[^.]*$/, "")}.txt`)], series, "");
      if (key) onCopy(this.key, key, series);
    };
  }

  #question() {
    const { separator, encoding, sheet } = this.key === this.keys[0] ? this.options : {};
    return { kind: "sheet", item: this.key, place: this.place ?? 0, name: this.place === null ? sheet ?? "" : "", options: { separator, encoding } };
  }

  #state() {
    const data = project.state.data[this.key];
    return [this.#question(), data, data?.source && this.version];
  }

  // `version` changes with anything that a result's table depends on.
  async show(keys, options, version, key = keys.includes(this.key) && keys[0] === this.keys?.[0] ? this.key : keys[0]) {
    if (key !== this.key || options.sheet !== this.options?.sheet) this.place = null;
    Object.assign(this, { keys, options, version, key });
    offer($("#sheet-file"), keys.map((own) => [own, project.state.data[own]?.name]), key);
    $("#sheet-file").hidden = keys.length < 2;
    $("#sheet-revert").hidden = !project.state.data[key]?.blob || !project.state.data[key].cells;
    const state = this.#state();
    if (this.isWriting && !this.isAsking) this.state = state; // the cells on screen are already right
    if (same(state, this.state)) return;
    this.state = state;
    if (this.shownKey !== key) this.grid.show([], { subject: null }); // so that nothing is typed into the wrong file
    this.isAsking = true;
    const shown = await project.ask(state[0]);
    if (state !== this.state) return;
    this.isAsking = false;
    if (shown.mayPass || shown.cancelled) return (this.state = null);
    this.shownKey = key;
    this.shown = shown.rows ? shown : { rows: [], names: [], is_fixed: true };
    const { names, place, is_fixed: isFixed, is_cut: isCut, rows } = this.shown;
    offer($("#sheet-name"), names.map((name, k) => [k, name || `table ${k + 1}`]), place);
    $("#sheet-name").hidden = names.length < 2;
    $("#sheet-copy").hidden = !isFixed || isCut || !rows.length;
    $("#sheet-note").textContent = shown.error?.parts[0] ?? (isCut ? `The first ${rows.length} lines. All are used.`
      : isFixed ? "These cells cannot be changed here." : "Type or paste into any cell. Your own file is not changed.");
    await this.#draw();
    if (!project.state.data[key]?.blob && rows.length < 2 && !isFixed && this.begun !== key) this.grid.focus(rows[0]?.[0] ? 1 : 0, 0);
    this.begun = key;
  }

  #draw() {
    const { rows, is_fixed: isFixed, is_cut: isCut, place } = this.shown;
    const used = rows.reduce((most, row) => Math.max(most, row.length), 0);
    const width = isFixed ? used : SPARE_COLUMNS * (1 + Math.ceil(Math.max(used, 1) / SPARE_COLUMNS));
    const length = rows.length + (isFixed || isCut ? 0 : SPARE_ROWS), sample = rows.slice(0, 200);
    const columns = Array.from({ length: Math.min(width, MOST_COLUMNS) }, (_, j) => ({
      title: letters(j),
      values: Array.from({ length }, (_, i) => rows[i]?.[j] ?? ""),
      width: Math.min(170, Math.max(72, ...sample.map((row) => 7 * (row[j]?.length ?? 0) + 14))),
    }));
    const lines = { title: "", values: Array.from({ length }, (_, i) => i + 1), width: 18 + 8 * String(length).length, isNumber: true };
    return this.grid.show([lines, ...columns], { isEditable: !isFixed, isNumbered: true, subject: [this.key, place] });
  }

  #write(cells) {
    const { rows, place, separator, encoding } = this.shown, changes = {};
    for (const [i, j, text] of cells.filter(([i, j, text]) => (rows[i]?.[j] ?? "") !== text)) {
      while (rows.length <= i) rows.push([]);
      rows[i][j] = changes[`${i},${j}`] = text;
    }
    if (!Object.keys(changes).length) return;
    this.#draw();
    this.isWriting = true;
    project.change("data", this.key, { separator, encoding, cells: { [place]: changes } }, newKey());
    this.isWriting = false;
  }
}
