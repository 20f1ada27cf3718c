// Files that are dropped, chosen or pasted. They add to the work, and never replace it.

import { $, newKey, refuse, same, say, stemOf } from "./dom.js";
import { addAnalysis, addData, forJob, formOf, freeName, goTo, inputOf, itemKey, jobs, onData } from "./items.js";
import { project, UNSENT } from "./project.js";
import { about, request } from "./server.js";

export const unnamed = new Set(); // the new analyses, which may still want a model suggested
const megabytes = (bytes) => `${bytes / 2 ** 20} MB`;

async function openProject(file) {
  if (file.size > about.most_bytes.project) return refuse(`A project's file holds up to ${megabytes(about.most_bytes.project)}.`);
  const { key, refusal } = await request(`open?name=${encodeURIComponent(file.name)}`, file);
  if (refusal) refuse(refusal);
  else location.hash = key;
}

async function openChanges(file) {
  try {
    const edits = JSON.parse(await file.text());
    await project.resume(edits);
    location.hash = edits.at(-1).project;
  } catch (error) {
    refuse(`${file.name} cannot be used. ${error.message}`);
  }
}

export function inProject(title) {
  if ($("#work").hidden) {
    project.begin(title);
    location.hash = project.key;
  }
}

// Gives the keys of the new data. Files that came from the disk together have one `drop`.
export async function stored(files, series, drop = series) {
  const data = {}, refusals = [];
  for (const file of files) {
    let content;
    if (file.size > about.most_bytes.data) {
      refusals.push(`${file.name} is over the app's limit of ${megabytes(about.most_bytes.data)}. Use the command line for it.`);
    } else if (/\.html?$/i.test(file.name)) {
      refusals.push(`${file.name} is a web page. If it is a report, open it in the browser, and save its data from its last lines.`);
    } else if (!(content = await file.arrayBuffer().catch(() => null))?.byteLength) {
      refusals.push(`${file.name} is empty or cannot be read. Choose files, not a folder.`);
    } else {
      inProject(stemOf(files.reduce((one, other) => (other.size > one.size ? other : one)).name));
      await project.saved();
      const { blob, refusal } = await request(`project/${project.key}/data`, content);
      // An instrument's settings are found by their name.
      const name = about.companions.includes(file.name) ? file.name : freeName(file.name, Object.values(data).map((own) => own.name));
      if (refusal) refusals.push(`${file.name} was not added. ${refusal}`);
      else data[itemKey()] = { name, blob, drop };
    }
  }
  if (refusals.length) refuse(refusals.join(" "));
  if (Object.keys(data).length) project.edit({ data }, series);
  return Object.keys(data);
}

export function start(analysis, series) {
  const key = addAnalysis(analysis, series);
  unnamed.add(key);
  return key;
}

// A file with the columns of the one in hand gets the same analysis.
function analysisFor({ tool, job, options, files, headers }, open) {
  const made = forJob({ tool, job });
  if (open?.analysis.tool !== tool || !headers?.length || !same(headers, open.answer?.data?.headers)) {
    return { ...made, files, options: { ...made.options, ...options } };
  }
  const { name, left_out, options: { exclude, ...settings } = {}, ...rest } = open.analysis;
  return { ...rest, options: settings, files: { ...rest.files, ...files } };
}

// `open` is the analysis on screen, with its key and its answer.
async function analyse(keys, series, open) {
  const need = open && formOf(open.analysis).inputs.find(({ name }) => name === open.answer?.need);
  if (need && need.kind !== "text") {
    return project.change("analyses", open.key, { files: { [need.name]: keys.slice(0, need.repeats ? undefined : 1) } }, series);
  }
  const { analyses = [] } = await project.ask({ kind: "suggest", keys });
  const made = analyses.filter((own) => own.tool).map((own) => start(analysisFor(own, open), series));
  const layout = analyses.find((own) => own.layout)?.layout;
  if (layout && !made.length && open?.answer?.data?.has_wells) {
    project.change("analyses", open.key, { files: { layout: [layout] } }, series);
    return say("The file was taken as the plate's layout.");
  }
  goTo(made[0] ?? keys[0]);
}

export async function addFiles(files, open, isFromDisk = true) {
  $("#refusal").hidden = true;
  const series = newKey(), ofKind = (suffix) => files.filter(({ name }) => name.endsWith(suffix));
  const projects = ofKind(about.suffix), changes = ofKind(UNSENT);
  document.body.ariaBusy = "true";
  const keys = await stored(files.filter((file) => ![...projects, ...changes].includes(file)), series, isFromDisk ? series : "");
  if (keys.length) await analyse(keys, series, open);
  for (const file of projects) await openProject(file);
  for (const file of changes) await openChanges(file);
  document.body.ariaBusy = "false";
}

export function whenChosen(take) {
  $("#file").onchange = () => {
    take([...$("#file").files]);
    $("#file").value = ""; // or the same file could not be chosen again
  };
}

export function chooseFiles(take) {
  whenChosen(take);
  $("#file").click();
}

export function addSheet() {
  inProject("");
  const series = newKey(), key = addData({ name: "Sheet.txt", separator: "\t", cells: { 0: { "0,0": "x", "0,1": "y" } } }, series);
  goTo(`${start(forJob(jobs[0], onData([key])), series)}/Data`);
}

export async function addExample({ name, text, tool, job, model, options, wells }) {
  const series = newKey(), keys = await stored([new File([text], name)], series, "");
  if (!keys.length) return;
  const made = forJob({ tool, job }, onData(keys)), input = inputOf(made, "text");
  if (wells) made.files.layout = [addData({ name: "layout.csv", wells: { "": wells } }, series)];
  if (model) made.texts[input.name] = [model];
  goTo(start({ ...made, options: { ...made.options, ...options } }, series));
}

