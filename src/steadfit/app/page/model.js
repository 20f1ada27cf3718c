// The field for a model, or for several: a list of the named ones, and the formula.

import { button, element, fill, offer, same } from "./dom.js";
import { typedInto } from "./fields.js";
import { parameterOf } from "./parameters.js";
import { about } from "./server.js";

export const namedModel = (text = "") => about.named.find(({ name }) => name === text.trim().toLowerCase());
const quoted = (name) => (/^[\p{L}_][\p{L}\d_]*$/u.test(name) ? name : `\`${name}\``);

// Settings for parameters that a newly picked model lacks would only be errors.
export function withModel(analysis, name, model) {
  const own = namedModel(model)?.parameters ?? {}, options = {};
  for (const option of ["fix", "bound", "start", "share", "test"].filter((option) => analysis.options?.[option])) {
    const kept = analysis.options[option].filter((item) => parameterOf(item) in own || parameterOf(item) === "shift");
    options[option] = kept.length ? kept : null;
  }
  return { texts: { [name]: [model] }, options };
}

export function modelField({ name, caption, repeats }, change) {
  let analysis;
  const texts = () => analysis.texts?.[name] ?? [];
  const typed = () => (repeats ? formula.value.split("\n") : [formula.value]).map((text) => text.trim()).filter(Boolean);
  const pick = (model) => change(repeats ? { texts: { [name]: [...new Set([...texts(), model])] } } : withModel(analysis, name, model));
  const list = element("select", { id: "named", onchange: () => list.value && pick(list.value) });
  const formula = element("textarea", { id: "model", spellcheck: false, ariaLabel: repeats ? "Formulas, one to a line" : "Formula" });
  formula.placeholder = repeats ? "One model to a line" : "y = A*exp(-k*x) + b";
  formula.setAttribute("aria-describedby", "model-hint");
  typedInto(formula, (series) => change({ texts: { [name]: typed() } }, series, true));
  const marks = element("div", { id: "marks", ariaHidden: "true" }), hint = element("div", { id: "model-hint", className: "faint" });
  const guesses = element("div", { id: "guesses", className: "chips" });

  // The copy behind the text sets its height, and carries the mark of an error.
  function mark(position) {
    const text = formula.value, letters = [...text], at = position + text.length - text.trimStart().length;
    if (position === undefined) return marks.replaceChildren(`${text} `);
    marks.replaceChildren(letters.slice(0, at).join(""), element("mark", {}, letters[at] ?? " "), `${letters.slice(at + 1).join("")} `);
  }

  function show(own, { columns, error }) {
    analysis = own;
    if (!same(typed(), texts())) formula.value = texts().join("\n");
    const named = !repeats && namedModel(texts()[0]);
    const first = repeats ? "Add a named model…" : "Pick one, or type below";
    offer(list, [["", first], ...about.named.map((model) => [model.name, `${model.name}: ${model.about}`])], named?.name ?? "");
    const listed = columns.slice(0, 4).map(quoted).join(", ") + (columns.length > 4 ? " and more" : "");
    hint.textContent = named ? `y = ${named.formula}` : `Use x${listed && `, or the columns ${listed}`}. Other names are parameters.`;
    const isChosen = texts().length && !repeats && !analysis.guessed?.includes(texts()[0]);
    const others = isChosen ? [] : (analysis.guessed ?? []).filter((model) => !texts().includes(model));
    fill(guesses, others, () => [others.length > 0 && element("span", { className: "faint" }, "Try"),
      ...others.map((model) => Object.assign(button(model, () => pick(model), "small"), { title: namedModel(model)?.about }))]);
    mark(error?.position);
  }

  const node = element("div", { id: "model-part" }, element("div", { className: "field" }, element("label", { htmlFor: "named" }, caption), list),
    element("div", { className: "formula" }, marks, formula), hint, guesses);
  return { node, show };
}
