// The controls of a chart's look: axes, labels, means, and the names and colours of its series.

import { $, button, element, fill } from "./dom.js";
import { typedInto } from "./fields.js";

const TEXTS = { title: "Title", x_label: "x label", y_label: "y label" };
const LIMITS = { x_from: "x from", x_to: "to", y_from: "y from", y_to: "to" };

export class Look {
  place = 0; // of the panel whose axes the controls are for
  shows = [];

  // `change` takes a patch of the look.
  constructor(change) {
    this.change = change;
    $("#format").onclick = () => {
      $("#format").ariaExpanded = String(!($("#look").hidden = !$("#look").hidden));
      this.show(this.look, this.chart);
    };
    $("#means").onchange = () => change({ means: $("#means").value || null });
    for (const name of ["log_x", "log_y"]) $(`#${name}`).onchange = () => this.#ofPanel({ [name]: $(`#${name}`).checked });
  }

  #ofPanel(patch, series) {
    this.change({ panels: { [this.place]: patch } }, series);
  }

  // `value` gives what the control should hold.
  #input(caption, properties, value, take) {
    const control = element("input", properties), key = properties.type === "checkbox" ? "checked" : "value";
    typedInto(control, (series) => take(control[key], key === "value" ? series : ""));
    this.shows.push(() => control.matches(":focus") || (control[key] = value()));
    return element("label", {}, ...(key === "value" ? [caption, control] : [control, caption]));
  }

  #controls(panels, series) {
    const own = () => this.look.panels?.[this.place] ?? {}, shown = () => this.chart.panels.find(({ place }) => place === this.place);
    const chooser = element("select", { ariaLabel: "Panel" }, ...panels.map(({ place }, k) => new Option(`Panel ${k + 1}`, place)));
    chooser.value = this.place;
    chooser.onchange = () => {
      this.place = Number(chooser.value);
      this.show(this.look, this.chart);
    };
    const switches = { bands: this.chart.has_bands, residuals: this.chart.has_residuals, together: shown().can_share };
    const captions = { bands: "bands", residuals: "residuals", together: "curves together" };
    this.shows = [];
    return [
      panels.length > 1 && chooser,
      ...Object.entries(TEXTS).map(([name, caption]) => this.#input(caption, { className: "text" },
        () => own()[name] ?? shown()[name], (text, key) => this.#ofPanel({ [name]: text }, key))),
      ...Object.entries(LIMITS).map(([name, caption]) => this.#input(caption, { type: "number", step: "any", placeholder: "auto", ariaLabel: name.replace("_", " ") },
        () => own()[name] ?? "", (text, key) => this.#ofPanel({ [name]: text === "" ? null : Number(text) }, key))),
      ...Object.keys(switches).filter((name) => switches[name]).map((name) => this.#input(captions[name], { type: "checkbox" },
        () => this.look[name] ?? true, (isOn) => this.change({ [name]: isOn }))),
      ...series.map(([label, colour]) => element("span", {},
        this.#input("", { type: "color", ariaLabel: `Colour of ${label || "the points"}` }, () => this.look.colours?.[colour] ?? colour,
          (text, key) => this.change({ colours: { [colour]: text } }, key)),
        label ? this.#input("", { className: "text", ariaLabel: `Name of ${label}` }, () => this.look.names?.[label] ?? label,
          (text, key) => this.change({ names: { [label]: text } }, key)) : "points")),
      button("Back to the usual look", () => this.change(null), "small"),
    ];
  }

  show(look = {}, chart = undefined) {
    Object.assign(this, { look, chart });
    const panels = chart?.panels.filter((panel) => !panel.same_x) ?? [];
    const panel = panels.find(({ place }) => place === this.place) ?? panels[0];
    if (!panel) return;
    this.place = panel.place;
    for (const name of ["log_x", "log_y"]) $(`#${name}`).checked = look.panels?.[this.place]?.[name] ?? panel[name];
    Object.assign($("#means"), { hidden: !chart.has_replicates, value: look.means ?? "" });
    if ($("#look").hidden) return;
    const named = panel.marks.filter((mark) => mark.label || mark.role === "data");
    const series = [...new Map(named.map((mark) => [mark.label, mark.usual_colour]))];
    const shows = [panels.length, this.place, series, chart.has_bands, chart.has_residuals, panel.can_share];
    fill($("#look"), shows, () => this.#controls(panels, series));
    for (const show of this.shows) show();
  }
}
