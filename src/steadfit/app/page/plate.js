// The plate editor: a layout that is painted over a heat map of the readings.

import { NAMES, nextName, painter } from "./brush.js";
import { $, $$, element, fill, newKey, offer, same, short } from "./dom.js";
import { addData } from "./items.js";
import { project, replacing } from "./project.js";

const SERIES = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#882255", "#d55e00", "#6a3d9a"];
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const rowName = (i) => (i < 26 ? "" : "A") + String.fromCharCode(65 + (i % 26));
const wellName = (i, j) => `${rowName(i)}${j + 1}`;
const heat = (share) => `hsl(${55 + 150 * share} ${85 - 25 * share}% ${93 - 45 * share}%)`;

export class Plate {
  from = [0, 0];
  to = [0, 0];

  constructor() {
    const place = (event) => event.target.closest("[data-well]")?.place;
    $("#plate").onpointerdown = (event) => {
      if (!this.plates) return;
      const { place: [i, j] = [] } = event.target.closest("[role$=header]") ?? {}, [height, width] = this.plates.shape;
      if (place(event)) this.#select(event.shiftKey ? this.from : place(event), place(event));
      else if (i !== undefined) this.#select([Math.max(i, 0), Math.max(j, 0)], [i < 0 ? height - 1 : i, j < 0 ? width - 1 : j]);
    };
    $("#plate").onpointerover = (event) => place(event) && (event.buttons ? this.#select(this.from, place(event)) : this.#describe(place(event)));
    $("#plate").onkeydown = (event) => {
      if (!this.plates) return;
      const move = MOVES[event.key], to = move && this.to.map((own, k) => Math.max(0, Math.min(this.plates.shape[k] - 1, own + move[k])));
      if (to) this.#select(event.shiftKey ? this.from : to, to);
      else if (event.key === "Enter") this.#paint();
      else if (event.key === "Delete" || event.key === "Backspace") this.#paint("none");
      else return;
      event.preventDefault();
    };
    $("#brush").onchange = () => this.#showBrush();
    $("#brush").onsubmit = (event) => {
      event.preventDefault();
      if (this.plates) this.#paint();
    };
    $("#which-plate").onchange = () => this.#draw();
    $("#apart input").onchange = ({ target }) => {
      const names = target.checked ? this.plates.reads.map(({ plate }) => plate) : [""];
      this.#store(Object.fromEntries(names.map((name) => [name, this.#wells])), true);
    };
    this.#showBrush();
  }

  #showBrush() {
    const { kind, way } = $("#brush").elements;
    for (const label of $$("#brush [data-for]")) label.hidden = !label.dataset.for.split(" ").includes(kind.value);
    $("#lanes").textContent = kind.value === "sample" ? "wells" : ["right", "left"].includes(way.value) ? "rows" : "columns";
  }

  get #data() { return project.state.data[this.analysis.files?.layout?.[0]]; }
  get #layout() { return (!this.#data?.removed && this.#data?.wells) || this.plates.layout; }
  get #isApart() { return Object.keys(this.#layout).some(Boolean); }
  get #read() { return this.plates.reads[$("#which-plate").value] ?? this.plates.reads[0]; }
  get #wells() { return this.#layout[this.#isApart ? this.#read.plate : ""] ?? {}; }

  // `version` changes with the readings, and with a layout that is a file.
  async show(item, analysis, version) {
    if (item !== this.item) {
      Object.assign(this, { from: [0, 0], to: [0, 0], plates: null });
      $("#brush").reset();
      fill($("#plate"), null, () => []);
    }
    Object.assign(this, { item, analysis });
    if (!same([item, version], this.state)) {
      const state = (this.state = [item, version]), plates = await project.ask({ kind: "plates", item });
      if (state !== this.state) return;
      if (!plates.reads?.length) return ($("#well").textContent = plates.error?.parts[0] ?? "");
      this.plates = plates;
      offer($("#which-plate"), plates.reads.map(({ name }, k) => [k, name]), plates.reads[$("#which-plate").value] ? $("#which-plate").value : 0);
    }
    if (this.plates) this.#draw();
  }

  #cell(i, j, colours, share) {
    const well = wellName(i, j), value = this.#read.wells[well], { sample, ...rest } = this.#wells[well] ?? {};
    const [first = ""] = Object.values(rest), number = parseFloat(rest.concentration ?? first);
    const cell = element("div", { role: "gridcell", id: `well-${well}`, place: [i, j], ariaLabel: this.#about([i, j]) },
      element("span", {}, sample ?? ""), element("span", {}, Number.isNaN(number) || rest.dilution ? first : short(number, 3)));
    cell.dataset.well = well;
    cell.style.background = typeof value === "number" ? heat(share(value)) : "repeating-linear-gradient(45deg, #fff 0 3px, #d8dde2 3px 4px)";
    if (this.#wells[well]) cell.style.borderColor = colours.get(sample);
    return cell;
  }

  #draw() {
    const [height, width] = this.plates.shape, values = Object.values(this.#read.wells).filter((value) => typeof value === "number");
    const low = Math.min(...values), high = Math.max(...values), share = (value) => (value - low) / (high - low || 1);
    const samples = new Set(Object.values(this.#wells).map(({ sample }) => sample));
    const own = [...samples].filter((name) => !Object.values(NAMES).includes(name));
    const colours = new Map([...samples].map((name) => [name, SERIES[own.indexOf(name) % SERIES.length] ?? "#22272b"]));
    $("#heat").textContent = values.length ? `pale is ${short(low, 3)}, dark is ${short(high, 3)}` : "";
    $("#apart").hidden = new Set(this.plates.reads.map(({ plate }) => plate)).size < 2;
    $("#apart input").checked = this.#isApart;
    $("#plate").style.gridTemplate = `16px repeat(${height}, minmax(0, 1fr)) / 20px repeat(${width}, minmax(0, 1fr))`;
    $("#plate").classList.toggle("dense", width > 12);
    const counting = (count) => [...Array(count).keys()], header = (role, text, place) => element("div", { role, place }, text);
    fill($("#plate"), [this.#read, this.#wells], () => [
      element("div", { role: "row" }, header("columnheader", "", [-1, -1]), ...counting(width).map((j) => header("columnheader", j + 1, [-1, j]))),
      ...counting(height).map((i) => element("div", { role: "row" }, header("rowheader", rowName(i), [i, -1]),
        ...counting(width).map((j) => this.#cell(i, j, colours, share))))]);
    const within = (place) => place.map((value, k) => Math.min(value, this.plates.shape[k] - 1));
    this.#select(within(this.from), within(this.to));
  }

  #about(place) {
    const well = wellName(...place), value = this.#read.wells[well] ?? "no reading";
    return [`${well}: ${typeof value === "number" ? short(value) : value}`, ...Object.values(this.#wells[well] ?? {})].join(", ");
  }

  #describe(place) {
    const [top, left, bottom, right] = this.#corners, first = wellName(top, left), last = wellName(bottom, right);
    $("#well").textContent = `${this.#about(place)}. ${first === last ? "Drag over wells to choose them." : `${first} to ${last} are chosen.`}`;
  }

  get #corners() {
    return [Math.min, Math.max].flatMap((end) => [0, 1].map((k) => end(this.from[k], this.to[k])));
  }

  #select(from, to) {
    Object.assign(this, { from, to });
    const [top, left, bottom, right] = this.#corners;
    for (const cell of $$("#plate [data-well]")) {
      const [i, j] = cell.place;
      cell.ariaSelected = String(i >= top && i <= bottom && j >= left && j <= right);
    }
    // A series most likely runs along the longer side.
    const { way } = $("#brush").elements, isTall = bottom - top > right - left;
    if (!same(this.chosen, (this.chosen = this.#corners)) && isTall === ["right", "left"].includes(way.value)) way.value = isTall ? "down" : "right";
    this.#showBrush();
    $("#plate").setAttribute("aria-activedescendant", `well-${wellName(...to)}`);
    this.#describe(to);
  }

  // A layout that came as a file stays as it is, and the painting goes on in a copy.
  #store(wells, isWhole, series = newKey()) {
    if (this.#data?.wells && !this.#data.removed) {
      project.change("data", this.analysis.files.layout[0], { wells: isWhole ? replacing(this.#data.wells, wells) : wells }, series);
    } else {
      const key = addData({ name: "layout.csv", wells: isWhole ? wells : this.#layout }, series);
      if (!isWhole) project.change("data", key, { wells }, series);
      project.change("analyses", this.item, { files: { layout: [key] } }, series);
    }
  }

  // The controls and the standards are put to use as soon as the layout has them.
  #optionsFor(layout) {
    const names = new Set(Object.values(layout).flatMap(Object.values).map((own) => own?.sample)), options = this.analysis.options ?? {};
    const pair = `${NAMES.low}:${NAMES.high}`, isEndpoint = Boolean(this.#read.plate), patch = {};
    if (names.has(NAMES.low) && names.has(NAMES.high) && isEndpoint) patch.normalize = options.normalize ?? pair;
    else if (options.normalize === pair) patch.normalize = null;
    if (names.has(NAMES.standard) && isEndpoint) patch.standards = options.standards ?? [NAMES.standard];
    else if (same(options.standards, [NAMES.standard])) patch.standards = null;
    return patch;
  }

  #paint(kind) {
    const [top, left, bottom, right] = this.#corners, brush = Object.fromEntries(new FormData($("#brush"))), wells = {}, series = newKey();
    try {
      const { paint, count } = painter({ ...brush, kind: kind ?? brush.kind }, bottom - top + 1, right - left + 1);
      for (let i = top; i <= bottom; i++) {
        for (let j = left; j <= right; j++) {
          const own = paint(i - top, j - left);
          wells[wellName(i, j)] = own && replacing(this.#wells[wellName(i, j)], own);
        }
      }
      if (count) $("#brush").elements.sample.value = nextName(brush.sample.trim(), count);
    } catch (error) {
      return ($("#brush-note").textContent = error.message);
    }
    $("#brush-note").textContent = "";
    const before = this.#optionsFor(this.#layout);
    this.#store({ [this.#isApart ? this.#read.plate : ""]: wells }, false, series);
    const options = this.#optionsFor(this.#layout);
    if (!same(options, before)) project.change("analyses", this.item, { options }, series);
  }
}
