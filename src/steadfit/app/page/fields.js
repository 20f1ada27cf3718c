// The controls of one option. Each has a `node`, and `show(analysis, known)` to follow the project.

import { chooseFiles, stored } from "./adding.js";
import { button, element, fill, newKey, offer, same } from "./dom.js";
import { addData } from "./items.js";
import { project } from "./project.js";

// What a short name means.
const SPELLED = {
  ls: "least squares", lad: "least absolute deviations", tukey: "Tukey's biweight", mm: "robust biweight",
  pcr: "principal components", initial: "the initial rate", steepest: "the steepest part",
};
const ADD = "add a file", TYPE = "type a sheet";

// Keys that are typed during one visit to a field are one step to undo.
export function typedInto(control, take) {
  let series = newKey();
  control.addEventListener("focus", () => (series = newKey()));
  control.addEventListener("input", () => take(series));
  return control;
}

// Lists in a row. With `repeats`, a button adds one more.
function lists(id, caption, repeats, take) {
  const node = element("div", { className: "lists" });
  const values = () => [...node.querySelectorAll("select")].map((list) => list.value);
  const show = (choices, chosen, isLonger = false) => fill(node, [choices, chosen, isLonger], () => {
    const shown = [...chosen, ...(isLonger || !chosen.length ? [""] : [])];
    const made = shown.map((value, k) => {
      const list = element("select", k ? { ariaLabel: `${caption} ${k + 1}` } : { id });
      const own = choices.some(([other]) => other === value) ? choices : [...choices, [value, value]];
      offer(list, own.map(([other, text]) => [other, other || !(k || chosen.length > 1) ? text : "none"]), value);
      list.onchange = () => take([...new Set(values().filter(Boolean))]);
      return list;
    });
    const more = () => {
      show(choices, chosen, true);
      node.querySelector("select:last-of-type").focus();
    };
    const adder = Object.assign(button("+", more, "small"), { ariaLabel: `Add another: ${caption}`, title: "Add another" });
    return [...made, repeats && chosen.length > 0 && !isLonger && adder];
  });
  let last;
  return { node, show: (choices, chosen) => same(last, (last = [choices, chosen])) || show(choices, chosen) };
}

export function fileField({ name, caption, repeats }, id, change, nothing = "none") {
  let chosen = [];
  const use = (keys, series) => change({ files: { [name]: keys.length ? keys : null }, options: { [name]: null } }, series);
  const add = async (files, kept) => {
    const series = newKey(), keys = await stored(files, series);
    if (keys.length) use(repeats ? [...kept, ...keys] : keys.slice(0, 1), series);
  };
  const own = lists(id, caption, repeats, (keys) => {
    if (keys.includes(TYPE)) {
      const series = newKey(), key = addData({ name: `${caption}.txt`, separator: "\t" }, series);
      use([...keys.filter((other) => other !== TYPE), key], series);
      return dispatchEvent(new CustomEvent("newsheet", { detail: key }));
    }
    if (!keys.includes(ADD)) return use(keys);
    own.node.querySelectorAll("select").forEach((list, k) => (list.value = chosen[k] ?? ""));
    chooseFiles((files) => add(files, keys.filter((key) => key !== ADD)));
  });
  own.node.ondrop = (event) => {
    event.preventDefault();
    add([...event.dataTransfer.files], chosen);
  };
  const show = (analysis) => {
    chosen = analysis.files?.[name] ?? [];
    const data = Object.entries(project.state.data).filter(([key, item]) => !item.removed || chosen.includes(key));
    const named = data.map(([key, item]) => [key, item.removed ? `${item.name} (removed)` : item.name]);
    own.show([["", nothing], ...named, [ADD, "Add a file…"], [TYPE, "Type or paste into a new sheet"]], chosen);
  };
  return { node: own.node, show };
}

function textField({ name, repeats, example, empty, suggestions }, id, set) {
  const control = element(repeats ? "textarea" : "input", { id, rows: 1, wrap: "off", spellcheck: false, autocomplete: "off" });
  const items = () => control.value.split("\n").map((item) => item.trim()).filter(Boolean);
  typedInto(control, (series) => set(repeats ? items() : items()[0], series, true));
  // A list of suggestions works only on a single line, so a field of several lines gets buttons.
  const list = element(repeats ? "div" : "datalist", { id: `list-${id}`, className: "chips" });
  if (!repeats) control.setAttribute("list", list.id);
  const show = (analysis, known) => {
    const own = [analysis.options?.[name] ?? []].flat(), taken = known.taken[name]?.[0];
    if (!same(items(), own)) control.value = own.join("\n");
    control.placeholder = taken ? `${taken} (automatic)` : empty ?? example;
    const names = name === "test" ? known.parameters : example.includes("COL") && !repeats ? known.columns.slice(0, 200) : [];
    const offered = [...suggestions, ...names].filter((text) => !repeats || !own.includes(text));
    fill(list, [offered, own], () => offered.map((text) => (repeats ? button(text, () => set([...own, text]), "small") : new Option(text))));
  };
  return { node: element("div", {}, control, list), show };
}

function columnField({ name, caption, repeats, empty, suggestions }, id, set) {
  const own = lists(id, caption, repeats, (names) => set(repeats ? names : names[0]));
  const show = (analysis, known) => {
    const chosen = [analysis.options?.[name] ?? []].flat(), taken = !chosen.length && known.taken[name]?.join(", ");
    const names = [...({ y: known.records, sheet: known.sheets }[name] ?? known.columns), ...suggestions];
    own.show([["", taken ? `${taken} (automatic)` : empty ?? "none"], ...names.map((text) => [text, text])], chosen);
  };
  return { node: own.node, show };
}

function choiceField({ name, choices, usual }, id, set) {
  const node = element("select", { id, onchange: () => set(node.value) });
  const texts = (word) => (SPELLED[word] ? `${word}: ${SPELLED[word]}` : word);
  const show = (analysis) => {
    const own = analysis.options?.[name] ?? "", others = new Set([...choices.filter((word) => word !== usual), own].filter(Boolean));
    offer(node, [["", usual ? texts(usual) : "default"], ...[...others].map((word) => [word, texts(word)])], own);
  };
  return { node, show };
}

function switchField({ name }, id, set) {
  const node = element("input", { id, type: "checkbox", onchange: () => set(node.checked) });
  return { node, show: (analysis) => (node.checked = Boolean(analysis.options?.[name])) };
}

// `hasColumns` is false for what is not read as a table, whose x may be a file.
export function optionField(field, change, hasColumns, hasSheets) {
  const { name, example, choices } = field, id = `option-${name}`;
  const set = (value, series, isTyped) =>
    change({ options: { [name]: value === true || value?.length ? value : null }, files: { [name]: null } }, series, isTyped);
  if (example === null) return switchField(field, id, set);
  if (example === "FILE") return fileField(field, id, change);
  if (choices.length) return choiceField(field, id, set);
  if (name === "sheet" && hasSheets) return columnField({ ...field, empty: "automatic" }, id, set);
  if (example === "COL" && hasColumns) return columnField(field, id, set);
  const text = textField(field, id, set);
  if (!field.takes_file || (name === "x" && hasColumns)) return text;
  const file = fileField({ ...field, repeats: false }, `file-${name}`, change, "or a file");
  const show = (...state) => {
    text.show(...state);
    file.show(...state);
    file.node.firstChild.ariaLabel = `${field.caption}, from a file`;
  };
  return { node: element("div", {}, text.node, file.node), show };
}
