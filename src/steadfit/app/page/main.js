// The page as a whole: which project and item are on screen, the list of items, and the header.

import { addFiles, addSheet, chooseFiles, inProject, start, whenChosen } from "./adding.js";
import { analysisView } from "./analysis.js";
import { $, $$, card, element, fill, newKey, refuse, same, save, say } from "./dom.js";
import { addAnalysis, addData, dataOf, forJob, goTo, inputOf, jobs, nameOf, onData } from "./items.js";
import { project } from "./project.js";
import { about, cancelAll, request } from "./server.js";
import { showWelcome } from "./welcome.js";

const PARTS = ["analyses", "data"];
const address = () => location.hash.slice(1).split("/");
let typing = newKey();

// The item that the address names, or else the newest.
function current() {
  const every = PARTS.flatMap((part) => project.listed(part).map(([key, item]) => ({ part, key, item })));
  return every.find(({ key }) => key === address()[1]) ?? every.findLast(({ part }) => part === PARTS[0]) ?? every.at(-1) ?? {};
}

function showList(list, part, chosen) {
  const entries = project.listed(part).map(([key, item]) => [key, part === "data" ? item.name : nameOf(item), Boolean(item.source)]);
  fill(list, [entries, chosen, project.key], () => entries.map(([key, name, isResult]) => element("li", {},
    element("a", { href: `#${project.key}/${key}`, ariaCurrent: key === chosen ? "page" : null, title: name }, isResult && "↳ ", name))));
  if (list.chosen !== (list.chosen = chosen)) list.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
}

function show() {
  const isOpen = Boolean(project.key) && address()[0] === project.key;
  [$("#work").hidden, $("#welcome").hidden] = [!isOpen, isOpen];
  for (const control of $$(".in-project")) control.hidden = !isOpen;
  document.title = isOpen && project.state.title ? `${project.state.title} - steadfit` : "steadfit";
  if (!isOpen) return analysisView.show(null);
  const { part, key, item } = current(), isData = part === "data";
  const setText = (control, text) => control.value.trim() !== text && (control.value = text);
  setText($("#title"), project.state.title ?? "");
  if (!(isData && $("#name").matches(":focus"))) setText($("#name"), item?.name ?? "");
  $("#name").placeholder = item && !isData ? nameOf({ ...item, name: "" }) : "";
  $("#item").hidden = !item;
  [$("#undo").disabled, $("#redo").disabled] = [!project.canUndo, !project.canRedo];
  showList($("#data-list"), "data", key);
  showList($("#analysis-list"), "analyses", key);
  analysisView.show(key ?? "", address()[2]);
}

async function follow() {
  const [key] = address();
  if (key && key !== project.key) {
    const refusal = await project.open(key);
    if (refusal) {
      refuse(refusal);
      return (location.hash = "");
    }
  }
  if (!key) await showWelcome(); // or the list of projects would push the examples from under the pointer
  show();
}

// Goes to what the step has changed, so that nothing changes unseen.
async function step(way) {
  const before = await project.step(way);
  if (!before) return;
  const changed = PARTS.flatMap((part) => project.listed(part).filter(([key, item]) => !same(item, before[part][key])).map(([key]) => key));
  const { key, item } = current(), shown = [key, ...Object.values(item?.files ?? {}).flat()];
  if (changed.length && !changed.some((own) => shown.includes(own))) goTo(changed[0]);
  say(way === "undo" ? "Undone." : "Redone.");
}

function begin(job) {
  const { part, key, item } = current(), data = part === "data" ? [key] : item ? dataOf(item) : [];
  const made = forJob(job, part === "analyses" ? item : onData(data)), saved = inputOf(made, "saved");
  const series = newKey();
  if (saved && part === "analyses" && analysisView.open?.answer?.result?.outputs.save) {
    made.files = { [saved.name]: [addData({ name: "model.json", source: key, output: "save" }, series)] };
  }
  $("#jobs").close();
  goTo(start(made, series));
}

for (const [k, list] of $$("#jobs .cards").entries()) {
  list.append(...jobs.filter((job) => job.is_common === !k).map((job) => card(job.title, job.hint, () => begin(job))));
}
const take = (files) => addFiles(files, analysisView.open);
const isTyping = (event) => event.composedPath()[0].matches?.("input:not([type=checkbox], [type=range]), textarea") && !event.target.matches(".entry:not(.editing)");

$("#choose").onclick = $("#add-files").onclick = () => chooseFiles(take);
whenChosen(take);
$("#type").onclick = $("#add-sheet").onclick = addSheet;
$("#add-analysis").onclick = () => $("#jobs").showModal();
$("#no-data").onclick = () => {
  inProject("");
  $("#jobs").showModal();
};
$("#home").onclick = () => (location.hash = "");
$("#undo").onclick = () => step("undo");
$("#redo").onclick = () => step("redo");
$("#cancel").onclick = cancelAll;
$("#refusal button").onclick = () => ($("#refusal").hidden = true);
$("#title").onfocus = $("#name").onfocus = () => (typing = newKey());
$("#title").oninput = () => project.edit({ title: $("#title").value.trim() }, typing);
$("#name").oninput = () => current().part === "analyses" && project.change("analyses", current().key, { name: $("#name").value.trim() }, typing);
$("#name").onchange = () => {
  // A file is known by its ending, so that stays.
  const { part, key, item } = current(), name = $("#name").value.trim(), suffix = item.name?.match(/\.[^.]*$/)?.[0] ?? "";
  if (part === "data" && name) project.change(part, key, { name: name.endsWith(suffix) ? name : name + suffix });
};
$("#name").onblur = show;
$("#duplicate").onclick = () => {
  const { part, item } = current();
  goTo(part === "data" ? addData(item) : addAnalysis({ ...item, name: `${nameOf(item)} (copy)` }));
};
$("#remove").onclick = () => {
  project.change(current().part, current().key, { removed: true });
  say("Removed. Undo brings it back.");
};
$("#save-project").onclick = async () => {
  const { blob, refusal } = (await project.saved()) ? await request(`project/${project.key}/file`) : {};
  if (blob) save(blob, `${project.state.title || "project"}${about.suffix}`);
  else refuse(refusal ?? "The project's file cannot be made until the changes are saved.");
};

addEventListener("keydown", (event) => {
  const letter = (event.ctrlKey || event.metaKey) && event.key.toLowerCase();
  if (event.key === "Escape" && !$("#busy").hidden && !$("dialog[open]") && !isTyping(event)) cancelAll();
  if ($("#work").hidden || !["z", "y", "s"].includes(letter) || (isTyping(event) && letter !== "s")) return;
  event.preventDefault();
  if (letter === "s") say("Your work is saved as you go. Save project gives a file to hand on.");
  else step(letter === "y" || event.shiftKey ? "redo" : "undo");
});
addEventListener("paste", (event) => {
  const text = event.clipboardData.getData("text");
  if (event.defaultPrevented || isTyping(event) || !text.trim().includes("\n")) return;
  addFiles([new File([text], "pasted.txt")], analysisView.open, false);
});
document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
};
document.ondragleave = () => document.body.classList.remove("dragging");
document.ondrop = (event) => {
  document.body.classList.remove("dragging");
  if (!event.defaultPrevented && event.dataTransfer.files.length) take([...event.dataTransfer.files]);
  event.preventDefault();
};

project.onChange = show;
addEventListener("hashchange", follow);
await project.resume();
project.watch();
await follow();
