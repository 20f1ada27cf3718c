// Rows of cells in BokehJS's DataTable, which paints only those in view and sorts them.
// The keys go to one input that lies over the cursor, so none is lost while the table is redrawn.

import { element, same } from "./dom.js";

const { Models, Tables } = Bokeh;
const PAGE = 15, FAR = 1e9;
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1], PageUp: [-PAGE, 0], PageDown: [PAGE, 0], Home: [0, -FAR], End: [0, FAR] };
const STYLE = `
  .slick-cell, .slick-header-column.ui-state-default { font: 12px/20px system-ui, sans-serif; border-color: #e3e7ea; border-style: solid; }
  .slick-cell { user-select: none; cursor: cell; }
  .slick-row.odd { background: #fff; }
  .slick-cell.chosen { background: #dcecf6; }
  .slick-cell.cursor { outline: 2px solid #0072b2; outline-offset: -2px; }
  .slick-header-column.ui-state-default { background: #f5f7f9; font-weight: 600; }
  .grid-canvas-left .slick-cell:not(.chosen) { background: #f5f7f9; }`;

// A column's title is taken as markup.
const escaped = (text) => element("div", {}, text).innerHTML;
const between = (one, other) => Array.from({ length: Math.abs(one - other) + 1 }, (_, k) => Math.min(one, other) + k);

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

function tableOf(columns, source, isSorted) {
  const made = columns.map(({ title, width, isNumber, isTiny }, j) => new Tables.TableColumn({
    field: `c${j}`, title: escaped(title), width,
    formatter: new Tables[isTiny ? "ScientificFormatter" : "StringFormatter"]({
      text_align: isNumber ? "right" : "left", nan_format: "", null_format: "", ...(isTiny && { precision: 4, power_limit_low: -2 }),
    }),
  }));
  return new Tables.DataTable({
    source, columns: made, selectable: false, sortable: isSorted, reorderable: false, index_position: null, frozen_columns: 1,
    autosize_mode: "none", sizing_mode: "stretch_both", row_height: 23, margin: 0, stylesheets: [STYLE],
  });
}

export class Grid {
  columns = [];
  #showing = Promise.resolve();

  // `onRow` gets the place of a chosen row, and `onCells` a list of row, column and text.
  constructor(node, name, { onRow, onCells }) {
    const input = element("input", { className: "entry", autocomplete: "off", spellcheck: false });
    input.ariaLabel = `${name}. Arrows move. To leave, press Escape and then Tab.`;
    Object.assign(this, { node, onRow, onCells, input, voice: element("span", { className: "unseen", ariaLive: "polite" }) });
    node.append(input, this.voice);
    input.onkeydown = (event) => this.#press(event);
    input.oninput = () => this.#edit(input.value);
    input.oncopy = input.oncut = input.onpaste = (event) => this.#clipboard(event);
    input.onblur = () => {
      this.commit();
      this.keepsTab = false;
    };
    node.onmousedown = (event) => {
      const place = event.target !== input && this.#placeOf(event);
      if (!place) return;
      event.preventDefault();
      this.commit();
      input.focus({ preventScroll: true });
      [this.keepsTab, this.firstOfRow] = [true, null];
      this.#goTo(place, event.shiftKey);
      if (place[1] < this.first) this.#goTo([place[0], FAR], true, false);
      if (event.detail === 2) this.#edit(this.#text(...this.cursor), true);
    };
    // The table would take the focus for itself.
    node.addEventListener("click", (event) => event.composedPath().some((own) => own.classList?.contains("grid-canvas")) && event.stopPropagation(), true);
    node.onmousemove = (event) => {
      const place = event.buttons && this.keepsTab && !this.isEditing && this.#placeOf(event);
      if (place && !same(place, this.corner)) this.#goTo(place, true);
    };
  }

  get cells() { return this.view?.grid; }

  // `columns` each have a title, a width and values. With `isNumbered`, the first counts the rows.
  show(columns, { isEditable = false, isNumbered = false, subject }) {
    if (!same(subject, this.subject)) [this.cursor, this.corner] = [[0, Number(isNumbered)], [0, Number(isNumbered)]];
    Object.assign(this, { columns, subject, first: Number(isNumbered) });
    this.input.readOnly = !isEditable;
    return (this.#showing = this.#showing.catch(() => {}).then(() => columns === this.columns && this.#draw()));
  }

  async #draw() {
    const { columns } = this, data = Object.fromEntries(columns.map(({ values }, j) => [`c${j}`, values]));
    if (!columns.length) {
      this.build = null;
      return this.holder?.setAttribute("hidden", "");
    }
    const build = [columns.map(({ title }) => title), this.subject];
    if (same(build, this.build)) {
      this.source.data = data;
      this.view.updateGrid();
    } else {
      const [old, holder] = [this.view, element("div", { className: "table" })];
      Object.assign(this, { build, source: new Models.ColumnDataSource({ data }), view: null });
      this.node.prepend(holder);
      const view = await Bokeh.Plotting.show(tableOf(columns, this.source, !this.first), holder);
      await view.ready;
      old?.remove();
      this.holder?.remove();
      Object.assign(this, { view, holder });
      for (const stop of view.shadow_el.querySelectorAll("[tabindex], .slick-viewport")) stop.tabIndex = -1;
      for (const event of [view.grid.onScroll, view.grid.onRendered]) event.subscribe(() => requestAnimationFrame(() => this.#mark()));
      if (this.cursor[0] || this.cursor[1] > 1) view.grid.scrollCellIntoView(...this.cursor);
    }
    this.#mark();
  }

  focus(row, column) {
    this.input.focus();
    this.keepsTab = true;
    this.#goTo([row, column + this.first]);
  }

  sortBy(column) {
    this.view.shadow_el.querySelectorAll(".slick-header-column")[column]?.click();
  }

  #index = (row) => (this.first ? row : this.view?.data.index[row] ?? row);

  #text(row, column) {
    const value = this.columns[column]?.values[this.#index(row)];
    return Number.isNaN(value) ? "" : String(value ?? "");
  }

  #placeOf(event) {
    const cell = event.composedPath().find((own) => own.classList?.contains("slick-cell"));
    const found = cell && this.cells?.getCellFromEvent({ target: cell });
    return found && [found.row, found.cell];
  }

  // With `isRange`, the cursor stays, and the far corner of the chosen cells moves.
  #goTo([row, column], isRange = false, scrolls = true) {
    const within = (value, least, count) => Math.max(least, Math.min(value, count - 1));
    this.corner = [within(row, 0, this.columns[0]?.values.length ?? 1), within(column, this.first, this.columns.length)];
    if (!isRange) this.cursor = this.corner;
    if (scrolls) this.cells?.scrollCellIntoView(...this.corner);
    this.voice.textContent = `${this.columns[this.corner[1]]?.title}, row ${this.corner[0] + 1}: ${this.#text(...this.corner)}`;
    this.#mark();
    if (!isRange) this.onRow?.(this.#index(this.cursor[0]));
  }

  get #chosen() {
    return [0, 1].map((k) => between(this.cursor[k], this.corner[k]));
  }

  #mark() {
    const { cells } = this;
    if (!cells) return;
    const { top, bottom } = cells.getRenderedRange(), ids = cells.getColumns().map(({ id }) => id), [rows, columns] = this.#chosen;
    const chosen = Object.fromEntries([0, ...(this.onRow ? ids.keys() : columns)].map((j) => [ids[j], "chosen"]));
    cells.setCellCssStyles("chosen", Object.fromEntries(rows.filter((i) => i >= top && i <= bottom).map((i) => [i, chosen])));
    cells.setCellCssStyles("cursor", { [this.cursor[0]]: { [ids[this.cursor[1]]]: "cursor" } });
    const box = cells.getCellNode(...this.cursor)?.getBoundingClientRect(), outer = this.node.getBoundingClientRect();
    const isInView = box && box.bottom < outer.bottom + 10 && box.right < outer.right + 40;
    if (isInView) Object.assign(this.input.style, { left: `${box.left - outer.left - 1}px`, top: `${box.top - outer.top - 1}px`, width: `${box.width}px` });
  }

  // After a double click or F2, the arrows move in the text.
  #edit(text, isAmending = false) {
    if (this.input.readOnly) return;
    if (!this.isEditing) Object.assign(this, { isEditing: true, isAmending, keepsTab: true });
    if (this.input.value !== text) this.input.value = text;
    this.input.classList.add("editing");
    this.#mark();
  }

  #stopEditing() {
    [this.isEditing, this.input.value] = [false, ""];
    this.input.classList.remove("editing");
  }

  commit() {
    const cells = this.isEditing && [[this.cursor[0], this.cursor[1] - this.first, this.input.value]];
    this.#stopEditing();
    if (cells) this.onCells(cells);
  }

  #clear() {
    const [rows, columns] = this.#chosen;
    if (!this.input.readOnly) this.onCells(rows.flatMap((i) => columns.map((j) => [i, j - this.first, ""])));
  }

  #clipboard(event) {
    const text = event.clipboardData.getData("text"), [rows, columns] = this.#chosen;
    if (this.isEditing && !(event.type === "paste" && /[\t\n]/.test(text.trim()))) return;
    event.preventDefault();
    if (event.type !== "paste") {
      event.clipboardData.setData("text/plain", rows.map((i) => columns.map((j) => this.#text(i, j)).join("\t")).join("\n"));
      if (event.type === "cut") this.#clear();
    } else if (!this.input.readOnly) {
      this.#stopEditing();
      this.onCells(pastedRows(text).flatMap((own, i) => own.map((value, j) => [rows[0] + i, columns[0] - this.first + j, value])));
    }
  }

  // As in a spreadsheet, Enter after some Tabs goes to the start of the next row.
  #press(event) {
    const { key, shiftKey } = event, isCommand = event.ctrlKey || event.metaKey, [row, column] = this.cursor ?? [], step = shiftKey ? -1 : 1;
    if (event.isComposing || !this.cursor) return;
    if (key === "Escape") {
      this.keepsTab = this.isEditing;
      this.#stopEditing();
    } else if (key === "Enter" || (key === "Tab" && this.keepsTab && !this.input.readOnly)) {
      this.commit();
      this.#goTo(key === "Tab" ? [row, column + step] : [row + step, this.firstOfRow ?? column]);
      this.firstOfRow = key === "Tab" ? this.firstOfRow ?? column : null;
    } else if (key in MOVES && !(this.isEditing && this.isAmending && !MOVES[key][0])) {
      this.commit();
      const from = shiftKey ? this.corner : this.cursor;
      this.#goTo(from.map((own, k) => own + MOVES[key][k] * (isCommand ? FAR : 1)), shiftKey);
      [this.keepsTab, this.firstOfRow] = [true, null];
    } else if (this.isEditing) return;
    else if (key === "F2") this.#edit(this.#text(row, column), true);
    else if (key === "Delete" || key === "Backspace") this.#clear();
    else if (isCommand && key === "a") {
      this.#goTo([0, 0], false, false);
      this.#goTo([FAR, FAR], true, false);
    } else return;
    event.preventDefault();
  }
}
