// The data and the analyses of the project: their names, and new ones.

import { newKey, stemOf } from "./dom.js";
import { project } from "./project.js";
import { about } from "./server.js";

export const jobs = Object.entries(about.forms).flatMap(([tool, form]) =>
  Object.entries(form.jobs).map(([job, own]) => ({ tool, job, ...own })));
export const formOf = (analysis) => about.forms[analysis.tool] ?? { inputs: [], fields: [], jobs: {} };
export const jobOf = (analysis) => formOf(analysis).jobs[analysis.job] ?? Object.values(formOf(analysis).jobs)[0] ?? { title: analysis.tool, front: [] };
export const inputOf = (analysis, kind) => formOf(analysis).inputs.find((input) => input.kind === kind);
export const dataOf = (analysis) => analysis.files?.[inputOf(analysis, "data")?.name] ?? [];
export const textsOf = (analysis) => analysis.texts?.[inputOf(analysis, "text")?.name] ?? [];

// With a letter first, an object keeps its keys in the order of their making.
export const itemKey = () => `k${newKey()}`;
export const goTo = (item) => (location.hash = `${project.key}/${item}`);

export function nameOf(analysis) {
  if (analysis.name) return analysis.name;
  const [first, ...others] = dataOf(analysis), [model] = textsOf(analysis), data = project.state.data[first];
  const isNamed = analysis.job === jobs[0].job && about.named.some(({ name }) => name === model);
  const what = isNamed ? model : jobOf(analysis).title;
  const sheet = analysis.options?.sheet ? `, ${analysis.options.sheet}` : "";
  return data ? `${stemOf(data.name)}${sheet}${others.length ? ` and ${others.length} more` : ""}: ${what}` : what;
}

export function freeName(name, taken = []) {
  const names = new Set([...project.listed("data").map(([, data]) => data.name), ...taken]);
  let free = name;
  for (let count = 2; names.has(free); count++) free = `${stemOf(name)} (${count})${name.slice(stemOf(name).length)}`;
  return free;
}

export function addData(data, series) {
  const key = itemKey();
  project.edit({ data: { [key]: { ...data, name: freeName(data.name) } } }, series);
  return key;
}

export function addAnalysis(analysis, series) {
  const key = itemKey();
  project.edit({ analyses: { [key]: analysis } }, series);
  return key;
}

// An analysis for a job, with as much of another as that job can use.
export function forJob({ tool, job }, other = {}) {
  const made = { tool, job, files: {}, texts: {}, options: {}, left_out: other.left_out ?? {} };
  const { fields } = formOf(made), { preset, front } = jobOf(made), old = other.tool ? jobOf(other) : { front: [], preset: {} };
  const data = inputOf(made, "data"), text = inputOf(made, "text"), oldForm = formOf(other);
  if (data) made.files[data.name] = dataOf(other).slice(0, data.repeats ? undefined : 1);
  for (const { name, help, is_reading: isReading } of fields) {
    const means = oldForm.fields.find((field) => field.name === name)?.help === help;
    const isOfOldJob = old.front.includes(name) && !front.includes(name) && !["x", "y", "by"].includes(name);
    if (!(means || isReading) || isOfOldJob) continue;
    if (other.options?.[name] !== undefined) made.options[name] = other.options[name];
    if (other.files?.[name]) made.files[name] = other.files[name];
  }
  for (const [name, value] of Object.entries(preset)) if (name !== text?.name) made.options[name] ??= value;
  if (text) {
    // A job with models of its own keeps one of them, and else takes the first.
    const own = textsOf(other), usual = [preset[text.name] ?? []].flat(), isKept = !usual.length || usual.includes(own[0]);
    made.texts[text.name] = isKept ? own.slice(0, text.repeats ? undefined : 1) : usual.slice(0, 1);
    if (!isKept) {
      for (const name of ["fix", "bound", "start", "share", "derive"]) delete made.options[name];
    }
  }
  return made;
}

// An analysis of these data that nothing is known of yet.
export const onData = (keys) => ({ ...jobs[0], job: undefined, files: { [inputOf(jobs[0], "data").name]: keys } });
