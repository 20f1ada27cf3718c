// The settings, built from the server's description of the options. Values are the command line's.

import { $, element } from "./dom.js";

// What is shown without unfolding, and under which word.
const IN_FRONT = {
  fit: { x: "x", y: "y", by: "Split by", method: "Estimator", weights: "Weights" },
  invert: { kernel: "Kernel", x: "x", y: "y", baseline: "Baseline", method: "Estimator" },
  pls: { y: "Response", x: "Predictors", preprocess: "Preprocess", scale: "Scale", method: "Method" },
};

export class Form {
  constructor(fields, tool, options, onChange) {
    Object.assign(this, { options, onChange, controls: new Map(), columnLists: [] });
    const front = IN_FRONT[tool], groups = new Map();
    $("#main-options").replaceChildren(...Object.keys(front).map((name) =>
      this.field(fields.find((field) => field.name === name), front[name], tool)));
    for (const field of fields.filter(({ name }) => !(name in front))) {
      if (!groups.has(field.group)) {
        groups.set(field.group, element("details", {}, element("summary", {}, field.group)));
      }
      groups.get(field.group).append(this.field(field, field.name.replaceAll("_", " "), tool));
    }
    $("#more-options").replaceChildren(...groups.values());
    $("#parameters").hidden = true;
  }

  field({ name, help, example, repeats, choices, usual }, title, tool) {
    const isRange = tool === "pls" && name === "x";
    const isColumn = example === "COL" && !isRange && (!repeats || name in IN_FRONT[tool]);
    let control;
    if (example === null) control = element("input", { type: "checkbox" });
    else if (isColumn || choices.length) {
      const others = choices.filter((choice) => choice !== usual).map((choice) => new Option(choice));
      control = element("select", {}, new Option(usual ?? "default", ""), ...others);
      if (isColumn) this.columnLists.push([name, control]);
    } else {
      const placeholder = isRange ? "all others, or LO:HI" : example;
      control = element(repeats ? "textarea" : "input", { placeholder, rows: 1, wrap: "off", spellcheck: false });
      if (name === "kernel") control.setAttribute("list", "kernels");
    }
    Object.assign(control, { id: `option-${name}`, title: help });
    control.oninput = () => {
      const text = isColumn ? control.value : control.value.trim();
      const items = isColumn ? [text] : text.split("\n").map((item) => item.trim());
      this.store(name, example === null ? control.checked : repeats ? items.filter(Boolean) : text);
      this.showParameters();
      this.onChange(control.tagName !== "SELECT" && example !== null);
    };
    this.controls.set(name, control);
    this.show(name);
    const more = repeats && !isColumn ? " One to a line." : "";
    return element("div", { className: "field" },
      element("label", { htmlFor: control.id }, title), control, element("small", {}, help + more));
  }

  store(name, value) {
    if (value === true || value?.length) this.options[name] = value;
    else delete this.options[name];
  }

  show(name) {
    const control = this.controls.get(name), value = this.options[name];
    if (control.type === "checkbox") control.checked = Boolean(value);
    else control.value = [value ?? ""].flat().join("\n");
  }

  set(name, value) {
    this.store(name, value);
    this.show(name);
  }

  offerColumns(columns) {
    if (JSON.stringify(columns) === this.columns) return;
    this.columns = JSON.stringify(columns);
    for (const [name, list] of this.columnLists) {
      const all = new Set([...columns, ...[this.options[name] ?? []].flat()]);
      list.replaceChildren(new Option("default", ""), ...[...all].map((c) => new Option(c, c)));
      this.show(name);
    }
  }

  // The table of parameters is another view of the options fix, bound and share.
  offerParameters(names, canShare) {
    if (JSON.stringify([names, canShare]) === JSON.stringify(this.parameters)) return;
    this.parameters = [names, canShare];
    this.showParameters();
  }

  showParameters() {
    if (!this.parameters) return;
    const [names, canShare] = this.parameters;
    const titles = ["", "fix at", "min", "max", ...(canShare ? ["share"] : [])];
    $("#parameters").replaceChildren(
      element("tr", {}, ...titles.map((title) => element("th", {}, title))),
      ...names.map((name) => this.parameterRow(name, canShare)));
    $("#parameters").hidden = false;
  }

  parameterRow(name, canShare) {
    const isOwn = (item) => item.split("=")[0].trim() === name;
    const own = (option) => this.options[option]?.find(isOwn);
    const put = (option, item, isTyped) => {
      const others = (this.options[option] ?? []).filter((other) => !isOwn(other));
      this.set(option, item ? [...others, item] : others);
      this.onChange(isTyped);
    };
    const box = (what, value = "") => element("input", { type: "text", ariaLabel: `${what} ${name}`, value });
    const ends = own("bound")?.split("=")[1]?.split(":") ?? [];
    const fix = box("Fix", own("fix")?.split("=")[1]);
    const low = box("Minimum of", ends[0]), high = box("Maximum of", ends[1]);
    const share = element("input", { type: "checkbox", ariaLabel: `Share ${name}`, checked: Boolean(own("share")) });
    fix.oninput = () => put("fix", fix.value.trim() && `${name}=${fix.value.trim()}`, true);
    low.oninput = high.oninput = () => {
      const span = `${low.value.trim()}:${high.value.trim()}`;
      put("bound", span !== ":" && `${name}=${span}`, true);
    };
    share.oninput = () => put("share", share.checked && name, false);
    const cells = [fix, low, high, ...(canShare ? [share] : [])].map((c) => element("td", {}, c));
    return element("tr", {}, element("th", { scope: "row" }, name), ...cells);
  }
}
