// The settings, built from the server's description of the options. Values are the command line's.

import { $, element } from "./dom.js";
import { parameterOf, showParameters } from "./parameters.js";

// What a short name means.
const SPELLED = {
  ls: "least squares", lad: "least absolute deviations",
  tukey: "Tukey's biweight", mm: "robust biweight", pcr: "principal components",
};
const A_RESPONSE = /^(irf|prompt)\b/i;

const choice = (name, value = name) => new Option(name in SPELLED ? `${name}: ${SPELLED[name]}` : name, value);

export class Form {
  constructor({ fields, front, empty }, options, onChange) {
    Object.assign(this, { front, empty, options, onChange, controls: new Map(), columnLists: new Map() });
    const groups = new Map();
    $("#main-options").replaceChildren(...Object.keys(front).map((name) =>
      this.field(fields.find((field) => field.name === name), front[name])));
    for (const field of fields.filter(({ name }) => !(name in front))) {
      if (!groups.has(field.group)) {
        groups.set(field.group, element("details", {}, element("summary", {}, field.group)));
      }
      groups.get(field.group).append(this.field(field, field.name.replaceAll("_", " ")));
    }
    $("#more-options").replaceChildren(...groups.values());
    $("#parameters").hidden = true;
  }

  control({ name, example, repeats, choices, usual }) {
    const empty = this.empty[name];
    if (example === null) return element("input", { type: "checkbox" });
    if (example === "COL" && (!repeats || name in this.front)) {
      this.columnLists.set(name, element("select", {}, new Option(empty ?? "none", "")));
      return this.columnLists.get(name);
    }
    if (choices.length) {
      const others = choices.filter((other) => other !== usual).map((other) => choice(other));
      return element("select", {}, choice(usual ?? "default", ""), ...others);
    }
    const placeholder = empty ?? example;
    return element(repeats ? "textarea" : "input", { placeholder, rows: 1, wrap: "off", spellcheck: false });
  }

  field(field, title) {
    const { name, help, example, repeats, suggestions } = field;
    const control = Object.assign(this.control(field), { id: `option-${name}`, title: help });
    const isTyped = control.tagName !== "SELECT" && example !== null;
    control.oninput = () => {
      const items = isTyped ? control.value.split("\n").map((item) => item.trim()) : this.chosenColumns(name);
      this.store(name, example === null ? control.checked : repeats ? items.filter(Boolean) : items[0]);
      this.showParameters();
      this.onChange(isTyped);
    };
    this.controls.set(name, control);
    this.show(name);
    const hint = element("small", {}, help + (repeats && isTyped ? " One to a line." : ""));
    const row = element("div", { className: "field" }, element("label", { htmlFor: control.id }, title), control, hint);
    if (suggestions.length) {
      row.append(element("datalist", { id: `list-${name}` }, ...suggestions.map((text) => new Option(text))));
      control.setAttribute("list", `list-${name}`);
    }
    return row;
  }

  // A model with a second predictor needs both columns or neither.
  chosenColumns(name) {
    const first = this.controls.get(name).value, second = name === "x" && $("#second-x");
    if (!second || !(first || second.value)) return [first];
    const spare = (used) => [...this.taken?.x ?? [], ...this.columns].find((column) => column !== used);
    const both = [first || spare(second.value), second.value || spare(first)];
    if (first || document.activeElement === second) [this.controls.get(name).value, second.value] = both;
    else second.value = "";
    return second.value ? both : [];
  }

  offerPredictors([, second]) {
    if (second === this.second) return;
    this.second = second;
    $("#second-x")?.parentElement.remove();
    if (!second) return this.set("x", this.options.x?.slice(0, 1));
    const first = this.controls.get("x");
    const list = element("select", { id: "second-x", oninput: first.oninput });
    first.parentElement.after(element("div", { className: "field" }, element("label", { htmlFor: list.id }, second), list));
    list.append(new Option(this.empty.x, ""), ...this.columns.map((column) => new Option(column, column)));
    list.value = this.options.x?.[1] ?? "";
    if (this.options.x) this.store("x", this.chosenColumns("x"));
  }

  store(name, value) {
    if (value === true || value?.length) this.options[name] = value;
    else delete this.options[name];
  }

  show(name) {
    const control = this.controls.get(name), items = [this.options[name] ?? ""].flat();
    if (control.type === "checkbox") control.checked = Boolean(items[0]);
    else control.value = control.tagName === "SELECT" ? items[0] : items.join("\n");
  }

  set(name, value) {
    this.store(name, value);
    this.show(name);
  }

  reveal(name) {
    const control = this.controls.get(name);
    control.closest("details")?.setAttribute("open", "");
    return control;
  }

  linkTo = (name) => this.controls.has(name) &&
    element("button", { className: "link", onclick: () => this.reveal(name).focus() },
      this.front[name] ?? name.replaceAll("_", " "));

  // Where a file holds several `records`, y chooses among those.
  offerColumns(columns, records) {
    if (JSON.stringify([columns, records]) === this.offered) return;
    Object.assign(this, { columns, offered: JSON.stringify([columns, records]) });
    for (const [name, list] of this.columnLists) {
      const all = new Set([...((name === "y" && records) || columns), ...[this.options[name] ?? []].flat()]);
      list.replaceChildren(list.options[0], ...[...all].map((column) => new Option(column, column)));
      this.show(name);
    }
    if (this.controls.has("irf") && columns.some((column) => A_RESPONSE.test(column))) {
      $("#main-options").append(this.controls.get("irf").parentElement);
    }
  }

  // An empty field says what the library took for it.
  showTaken(taken) {
    this.taken = taken;
    for (const [name, [first, second]] of Object.entries(taken)) {
      const control = this.controls.get(name), isGiven = name in this.options;
      if (control.options) control.options[0].text = isGiven ? this.empty[name] : `${first} (auto)`;
      else if (!isGiven) control.placeholder = `${first} (auto)`;
      if ($("#second-x") && name === "x") $("#second-x").options[0].text = isGiven ? this.empty.x : `${second} (auto)`;
    }
  }

  // Settings for parameters that a newly picked model lacks would only be errors.
  keepParameters(names) {
    for (const option of ["fix", "bound", "start", "share"]) {
      this.set(option, this.options[option]?.filter((item) => names.includes(parameterOf(item))));
    }
  }

  offerParameters(meanings, canShare) {
    if (JSON.stringify([meanings, canShare]) === JSON.stringify(this.parameters)) return;
    this.parameters = [meanings, canShare];
    this.showParameters();
  }

  showParameters() {
    if (this.parameters) showParameters(this, ...this.parameters);
  }
}
