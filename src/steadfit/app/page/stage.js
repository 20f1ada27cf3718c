// The middle of the page: the chart, the data, the plate, the table or the whole figure.

import { Chart, describeKey } from "./chart.js";
import { $, $$, button, element, fill, offer, short } from "./dom.js";
import { dataOf, formOf, goTo, jobOf } from "./items.js";
import { Look } from "./look.js";
import { Picture } from "./picture.js";
import { Plate } from "./plate.js";
import { project } from "./project.js";
import { offerReplicates, showRoles } from "./roles.js";
import { Sheet } from "./sheet.js";
import { Table } from "./table.js";

const FEW_CURVES = 8, MOST_LISTED = 2000;

export class Stage {
  tab = null; // that the user has chosen

  // `view` is the analysis on screen.
  constructor(view) {
    this.view = view;
    this.chart = new Chart($("#chart"), (key, place) => view.toggle([key], place), (label, isHidden) => view.change({ look: { hidden: { [label]: isHidden || null } } }));
    this.look = new Look((look, series) => view.change({ look }, series, Boolean(series)));
    this.table = new Table((place) => view.turnTo(place), () => view.render());
    this.sheet = new Sheet((old, key, series) => (view.open ? view.swap(old, key, series) : goTo(key)), (key, sheet) => {
      const isRead = view.open && dataOf(view.open.analysis)[0] === key && view.open.answer.data.sheets?.includes(sheet);
      if (isRead) view.change({ options: { sheet } });
      return isRead;
    });
    [this.plate, this.picture] = [new Plate(), new Picture()];
    addEventListener("newsheet", ({ detail }) => {
      [this.tab, this.sheet.key, this.sheet.keys] = ["Data", detail, [...dataOf(view.open.analysis), detail]];
      view.render();
    });
    $("#zoom-in").onclick = () => this.chart.zoom(0.5);
    $("#zoom-out").onclick = () => this.chart.zoom(2);
    $("#unzoom").onclick = () => this.chart.zoom(0);
    $("#curve").onchange = () => view.turnTo(Number($("#curve").value));
    $("#previous").onclick = () => view.turnTo(view.place - 1);
    $("#next").onclick = () => view.turnTo(view.place + 1);
    $("#slider").oninput = () => {
      const value = this.stops[$("#slider").value], { option, clears } = this.slider;
      view.change({ options: { ...Object.fromEntries(clears.map((name) => [name, null])), [option]: short(value) } }, `slider ${view.key}`);
    };
    $("#automatic").onclick = () => view.change({ options: { [this.slider.option]: null } });
  }

  #panes(...shown) {
    for (const name of ["sheet", "table", "plate", "picture", "chart"]) $(`#${name}-pane`).hidden = !shown.includes(name);
    $("#chart-pane").classList.toggle("compact", shown.length > 1);
  }

  // Data by themselves, or nothing.
  showData(key, version) {
    for (const id of ["views", "offer", "roles"]) $(`#${id}`).hidden = true;
    this.#panes(...(key ? ["sheet"] : []));
    return key && this.sheet.show([key], {}, version);
  }

  #tabs(analysis, { result, chart, data = {} }) {
    const hasChart = chart?.panels.length > 0, tabs = {
      Chart: hasChart, Data: Object.values(analysis.files ?? {}).flat().length, Plate: data.has_wells, Table: result?.tables.length, "Whole figure": result?.has_figure,
    };
    const names = Object.keys(tabs).filter((name) => tabs[name]);
    const wantsLayout = jobOf(analysis).front.includes("layout") && !result && tabs.Plate;
    const usual = wantsLayout ? "Plate" : result?.names.length > FEW_CURVES && result.tables[0]?.is_by_curve ? "Table"
      : !hasChart && result ? names.find((name) => name === "Whole figure") ?? names.at(-1) : names[0];
    // The first result must not take away the brush, or the cells that are being typed.
    this.tab ??= wantsLayout ? "Plate" : $("#sheet").matches(":focus-within") ? "Data" : null;
    const tab = names.includes(this.tab) ? this.tab : usual;
    const choose = (name) => {
      this.tab = name;
      this.view.render();
    };
    fill($("#tabs"), [names, tab], () => names.map((name) => Object.assign(button(name, () => choose(name)), { ariaPressed: String(name === tab) })));
    return tab;
  }

  #curves({ names = [], statuses = [] } = {}) {
    const { place } = this.view, places = names.length > MOST_LISTED ? [place] : [...names.keys()];
    offer($("#curve"), places.map((k) => [k, names[k] + (statuses[k] && statuses[k] !== "ok" ? ` (${statuses[k]})` : "")]), place);
    $("#stepper").hidden = names.length < 2;
  }

  #slide(slider, options) {
    $("#slide").hidden = !(this.slider = slider);
    if (!slider) return;
    // A result for one chosen value may know fewer stops than the automatic one did.
    const chosen = Number(options[slider.option]), value = chosen || slider.value;
    if (!chosen || this.slid !== this.view.key) [this.stops, this.slid] = [slider.stops, this.view.key];
    const distances = this.stops.map((stop) => Math.abs(Math.log(stop / value)));
    Object.assign($("#slider"), { max: this.stops.length - 1, value: distances.indexOf(Math.min(...distances)) });
    $("#slide label").textContent = slider.caption;
    $("#slide output").textContent = $("#slider").ariaValueText = value < 1e-3 ? value.toExponential(2) : short(value);
    $("#automatic").disabled = !chosen;
  }

  #leftOut({ left_out: points = {}, idle = 0 }) {
    const keys = Object.keys(points), chip = (text, own) => Object.assign(button(text, () => this.view.toggle(own), "small"), { title: own.map(describeKey).join(", ") });
    fill($("#left-out"), [keys, idle], () => [
      idle > 0 && element("span", { className: "faint" }, `${idle} more left out of other curves`),
      ...(keys.length > 1 ? [chip(`Put back all ${keys.length}`, keys)] : keys.map((key) => chip(`Put back ${describeKey(key)}`, [key])))]);
  }

  // `versions` has one for the result, one for the plate, and one for all.
  async show(key, analysis, answer, versions) {
    const { result, data = {} } = answer, options = analysis.options ?? {}, change = (patch) => this.view.change(patch);
    const tab = this.#tabs(analysis, answer), table = tab === "Table" && this.table.choose(result.tables);
    const hasChart = answer.chart?.panels.length > 0 && (["Chart", "Data"].includes(tab) || table?.is_by_curve);
    const pane = { Data: "sheet", Plate: "plate", Table: "table", "Whole figure": "picture" }[tab];
    $("#views").hidden = false;
    this.#panes(...[pane, hasChart && "chart"].filter(Boolean));
    this.#curves(result);
    offerReplicates(analysis, data, change);
    const work = [];
    if (tab === "Data") {
      showRoles(options, formOf(analysis), data, result?.taken ?? {}, change);
      work.push(this.sheet.show([...new Set([...dataOf(analysis), ...Object.values(analysis.files).flat()])].filter((own) => project.state.data[own]), { ...options, sheet: options.sheet ?? data.sheet }, versions.all));
    }
    if (tab === "Plate") work.push(this.plate.show(key, analysis, versions.plate));
    if (table && answer.version === versions.result) work.push(this.table.show(key, versions.result));
    if (pane === "picture" && answer.version === versions.result) work.push(this.picture.show(key, versions.result));
    if (hasChart) {
      const panels = answer.chart.panels.filter((panel) => !pane || !panel.same_x);
      for (const own of $$("[data-chart]")) own.disabled = answer.version !== versions.result;
      this.look.show(analysis.look, answer.chart);
      this.#slide(result?.slider, options);
      this.#leftOut(answer);
      if (this.drawn?.[0] !== answer.chart || this.drawn[1] !== pane) {
        this.drawn = [answer.chart, pane];
        this.drawing = this.chart.show(panels, [key, panels[0].can_share && analysis.look?.together !== false ? 0 : result?.place, answer.scope, analysis.look?.panels, options.x, options.y]);
      }
      work.push(this.drawing);
    }
    await Promise.all(work);
  }
}
