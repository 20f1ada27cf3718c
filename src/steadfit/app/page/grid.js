// Rows of cells in BokehJS's DataTable, which paints only those in view, with a spreadsheet's keys.

import { element, same } from "./dom.js";

const { Models, Tables } = Bokeh;
const MOVES = { ArrowUp: "navigateUp", ArrowDown: "navigateDown", Enter: "navigateDown", Tab: "navigateRight" };
const STYLE = `
  .slick-cell, .slick-header-column.ui-state-default { font: 12px/20px system-ui, sans-serif; border-color: #e3e7ea; border-style: solid; }
  .slick-row.odd { background: #fff; }
  .slick-cell.selected { background: #eaf3f9; }
  .slick-cell.active { outline: 2px solid #0072b2; outline-offset: -2px; }
  .slick-header-column.ui-state-default { background: #f5f7f9; font-weight: 600; }
  .slick-cell.line-number { background: #f5f7f9; color: #5d666e; }`;

// A column's title is taken as markup.
const escaped = (text) => element("div", {}, text).innerHTML;

// Excel puts quotes around a cell that holds a tab or a line break.
function pastedRows(text) {
  const rows = [[]];
  for (const [, quoted, bare, end] of text.replace(/\r?\n$/, "").matchAll(/(?:"((?:[^"]|"")*)"(?=[\t\r\n]|$)|([^\t\r\n]*))(\t|\r\n?|\n|$)/g)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? bare);
    if (!end) break;
    if (end !== "\t") rows.push([]);
  }
  return rows;
}

export class Grid {
  #showing = Promise.resolve();

  // `onRow` gets the place of a chosen row, and `onCells` a list of row, column and text.
  constructor(node, { onRow, onCells }) {
    Object.assign(this, { node, onRow, onCells });
    this.voice = element("span", { className: "unseen", ariaLive: "polite" });
    node.after(this.voice);
    node.addEventListener("keydown", (event) => this.#press(event), true);
    node.addEventListener("focusin", () => this.cells && !this.cells.getActiveCell() && !node.matches(":hover") && this.cells.setActiveCell(0, this.first));
    node.addEventListener("focusout", ({ relatedTarget }) => relatedTarget && !node.contains(relatedTarget) && this.commit());
    addEventListener("pointerdown", ({ target }) => node.contains(target) || this.commit(), true);
    for (const kind of ["copy", "paste"]) {
      addEventListener(kind, (event) => node.matches(":focus-within") && this.#clipboard(event), true);
    }
  }

  get cells() { return this.view?.grid; }
  get isEditing() { return Boolean(this.cells?.getCellEditor()); }
  commit() { return this.isEditing && this.cells.getEditorLock().commitCurrentEdit(); }

  // `columns` each have a title, a width and values. With `isNumbered`, the first counts the rows.
  show(columns, settings) {
    return (this.#showing = this.#showing.catch(() => {}).then(() => this.#show(columns, settings)));
  }

  async #show(columns, { isEditable = false, isNumbered = false, subject }) {
    const data = Object.fromEntries(columns.map(({ values }, j) => [`c${j}`, values]));
    const build = [columns.map(({ title }) => title), isEditable, subject];
    if (same(build, this.build)) return (this.source.data = data);
    const active = same(subject, this.build?.[2]) && this.node.matches(":focus-within") && this.cells?.getActiveCell();
    this.view?.remove();
    Object.assign(this, { build, isEditable, first: isNumbered ? 1 : 0, source: new Models.ColumnDataSource({ data }), view: null });
    const made = columns.map(({ title, width, isNumber }, j) => new Tables.TableColumn({
      field: `c${j}`, title: escaped(title), width, editor: new Tables.StringEditor(),
      formatter: new Tables.StringFormatter({ text_align: isNumber ? "right" : "left", nan_format: "", null_format: "" }),
    }));
    const table = new Tables.DataTable({
      source: this.source, columns: made, editable: isEditable, sortable: !isNumbered, reorderable: false, index_position: null,
      autosize_mode: "none", sizing_mode: "stretch_both", row_height: 23, margin: 0, stylesheets: [STYLE], scroll_to_selection: false,
    });
    const view = await Bokeh.Plotting.show(table, this.node);
    await view.ready;
    this.view = view;
    this.#connect(isNumbered);
    if (active) this.cells.gotoCell(active.row, active.cell);
  }

  #connect(isNumbered) {
    const { cells } = this;
    if (isNumbered) {
      Object.assign(cells.getColumns()[0], { focusable: false, cssClass: "line-number" });
      cells.invalidate();
    }
    cells.onCellChange.subscribe((_, { row, cell }) => this.onCells([[row, cell - this.first, this.#text(row, cell)]]));
    cells.onActiveCellChanged.subscribe((_, { row, cell }) => {
      if (row === undefined || row === null) return;
      this.voice.textContent = `${this.build[0][cell]}, row ${row + 1}: ${this.#text(row, cell)}`;
      this.onRow?.(this.view.data.index[row]);
    });
  }

  #text(row, cell) {
    const value = this.view.data.getField(row, `c${cell}`);
    return Number.isNaN(value) ? "" : String(value ?? "");
  }

  focus(row, column) {
    this.cells?.gotoCell(row, column + this.first);
  }

  sortBy(column) {
    this.view.shadow_el.querySelectorAll(".slick-header-column")[column]?.click();
  }

  #chosenRows(row) {
    const rows = this.cells.getSelectedRows().toSorted((a, b) => a - b);
    return rows.length > 1 ? rows : [row];
  }

  #clipboard(event) {
    const { row, cell } = this.cells?.getActiveCell() ?? {}, text = event.clipboardData.getData("text");
    if (row === undefined || (this.isEditing && !(event.type === "paste" && /[\t\n]/.test(text.trim())))) return;
    event.preventDefault();
    if (event.type === "copy") {
      const rows = this.#chosenRows(row), across = rows.length > 1 ? [...this.build[0].keys()].slice(this.first) : [cell];
      event.clipboardData.setData("text/plain", rows.map((i) => across.map((j) => this.#text(i, j)).join("\t").trimEnd()).join("\n"));
    } else if (this.isEditable) {
      this.cells.getEditorLock().cancelCurrentEdit();
      this.cells.focus();
      this.onCells(pastedRows(text).flatMap((own, i) => own.map((value, j) => [row + i, cell - this.first + j, value])));
    }
  }

  // Tab moves on while a cell is typed in, and otherwise leaves the grid.
  #press(event) {
    const { cells } = this, { row, cell } = cells?.getActiveCell() ?? {}, { key } = event, isCommand = event.ctrlKey || event.metaKey;
    if (this.isEditing) {
      if (!MOVES[key]) return;
      event.preventDefault();
      this.commit();
      cells.focus();
      cells[key === "Tab" && event.shiftKey ? "navigateLeft" : MOVES[key]]();
    } else if (key === "Tab") {
      const sinks = [...this.view.shadow_el.querySelectorAll("[tabindex='0']")];
      sinks.at(event.shiftKey ? 0 : -1)?.focus({ preventScroll: true });
    } else if (isCommand && "cv".includes(key.toLowerCase())) {
      // The browser's own copy and paste follow.
    } else if (!this.isEditable || row === undefined || (isCommand && !event.altKey)) {
      return;
    } else if (key === "Delete" || key === "Backspace") {
      this.onCells(this.#chosenRows(row).map((i) => [i, cell - this.first, ""]));
    } else if (key.length === 1 || key === "F2") {
      cells.editActiveCell();
    } else return;
    event.stopPropagation();
  }
}
