// The page's state, and its exchange with the server: one question at a time, the newest last.

import { Chart } from "./chart.js";
import { $, element, save, short, showBlocks } from "./dom.js";
import { Form } from "./form.js";

const PAUSE = 180; // ms after a key, before the fit
const PATIENCE = 3000; // ms for which outdated work may go on
const GONE = "steadfit does not answer. Start `steadfit app` again, and open its new address.";

const about = await (await fetch("about")).json();
const chart = new Chart($("#chart"), $("#pointer"), togglePoint);
let data, tool, options, place, form, result, stops, excluded;
let typing, isRunning = false, isOutdated = false, isStopped = false;

const post = (route, body) => fetch(route, { method: "POST", body });
const say = (text) => ($("#status").textContent = text);

async function upload(source) {
  const response = await post(`upload?name=${encodeURIComponent(source.name)}`, source.blob);
  Object.assign(source, await response.json());
}

async function ask(download = null) {
  const source = data, question = { tool, model: $("#model").value, options: options[tool], place, download };
  const began = performance.now(), bar = $("progress");
  let isOver = false;
  const watch = setInterval(async () => {
    if (isOutdated && !download && performance.now() - began > PATIENCE) post("cancel").catch(() => {});
    const { progress } = await fetch("progress").then((r) => r.json(), () => ({}));
    if (isOver) return;
    $("#busy").hidden = false;
    if (progress?.[1] > 1) [bar.max, bar.value] = [progress[1], progress[0]];
    else bar.removeAttribute("value");
    $("#count").textContent = progress?.[1] > 1 ? `${progress[0]} of ${progress[1]}`
      : `${Math.round((performance.now() - began) / 1000)} s`;
  }, 400);
  try {
    for (const isAgain of [false, true]) {
      if (isAgain || !source.file) await upload(source);
      const response = await post("ask", JSON.stringify({ ...question, file: source.file }));
      if (response.headers.get("content-type").includes("octet")) return { blob: await response.blob() };
      const answer = await response.json();
      if (!answer.forgotten) return answer;
    }
  } catch {
    // Told below.
  } finally {
    isOver = $("#busy").hidden = true;
    clearInterval(watch);
  }
  return { error: { message: GONE } };
}

async function run() {
  isOutdated = true;
  if (isRunning) return;
  isRunning = true;
  let answer;
  while (isOutdated) {
    isOutdated = isStopped = false;
    answer = await ask();
    // A cancel that was meant for outdated work may have hit its successor.
    isOutdated ||= answer.cancelled && !isStopped;
  }
  isRunning = false;
  if (typing) return;
  $("#work").ariaBusy = "false";
  show(answer);
}

function changed(isTyped = false) {
  $("#work").ariaBusy = "true";
  say("");
  clearTimeout(typing);
  typing = isTyped ? setTimeout(changed, PAUSE) : null;
  if (!isTyped) run();
}

function markFormula(position) {
  const letters = [...$("#model").value], text = $("#model").value;
  if (position === undefined) return $("#marks").replaceChildren(`${text} `);
  const at = position + text.length - text.trimStart().length;
  $("#marks").replaceChildren(letters.slice(0, at).join(""), element("mark", {}, letters[at] ?? " "),
    `${letters.slice(at + 1).join("")} `);
}

function showError(error) {
  $("#field-error")?.remove();
  $("[aria-invalid]")?.removeAttribute("aria-invalid");
  markFormula(error?.position);
  const control = error?.field === "model" ? $("#model") : form.controls.get(error?.field);
  $("#error").hidden = !error || Boolean(control);
  $("#error").textContent = error?.message ?? "";
  if (!control) return;
  const note = element("p", { id: "field-error", className: "error", role: "alert" }, error.message);
  control.ariaInvalid = "true";
  if (error.field === "model") $(".formula").after(note);
  else if ($("#parameters").contains(document.activeElement)) $("#parameters").after(note);
  else {
    control.after(note);
    control.closest("details")?.setAttribute("open", "");
  }
  note.scrollIntoView({ block: "nearest" });
}

function showSlider(slider) {
  $("#slide").hidden = !slider;
  if (!slider) return;
  // A result for one chosen value may know fewer stops than the automatic one did.
  const isChosen = !Number.isNaN(Number(options[tool][slider.option]));
  if (!isChosen || !stops) stops = slider.stops;
  const distances = stops.map((stop) => Math.abs(Math.log(stop / slider.value)));
  Object.assign($("#slider"), { max: stops.length - 1, value: distances.indexOf(Math.min(...distances)) });
  $("#slide label").textContent = slider.option;
  showStop(slider.value);
  $("#automatic").disabled = !isChosen;
}

function showStop(value) {
  $("#slide output").textContent = $("#slider").ariaValueText = value < 1e-3 ? value.toExponential(2) : short(value);
}

function show(answer) {
  if (answer.kernel && data.isNew) {
    data.isNew = false;
    return chooseTool("invert");
  }
  data.isNew = false;
  showError(answer.error);
  if (answer.cancelled) say("Cancelled. Change a setting to go on.");
  if (answer.reading) {
    showBlocks($("#reading div"), answer.reading);
    form.offerColumns(answer.columns);
  }
  if (answer.curves) {
    const statuses = answer.result?.statuses ?? [];
    const title = (name, i) => name + (statuses[i] && statuses[i] !== "ok" ? ` (${statuses[i]})` : "");
    $("#curve").replaceChildren(...answer.curves.map((name, i) => new Option(title(name, i))));
    $("#curve").selectedIndex = place = answer.place;
    $("#stepper").hidden = answer.curves.length < 2;
  }
  const isFirst = !result;
  $("#work").classList.toggle("stale", !answer.result && !isFirst);
  $("#take").disabled = !answer.result;
  if (isFirst) $("#reading").open = !answer.result;
  if (!answer.result) return isFirst && chart.draw(answer.preview ?? []);
  result = answer.result;
  excluded = new Set(result.excluded ?? []);
  showBlocks($("#summary"), result.summary);
  showBlocks($("#overview div"), result.overview ?? []);
  $("#overview").hidden = !result.overview?.length;
  $("#take").hidden = false;
  $("#command").replaceChildren(...result.command.split(/(--[a-z-]+)/).map((part, i) =>
    (i % 2 ? element("span", { className: "flag" }, part) : part)));
  $("#python").textContent = result.python;
  $("#restore").hidden = !excluded.size;
  $("#restore").textContent = `Put back ${excluded.size}`;
  if (tool === "fit") {
    form.offerParameters(Object.keys(result.values), answer.curves.length > 1 || "share" in options.fit);
  }
  showSlider(result.slider);
  chart.draw(result.panels);
}

function togglePoint(line) {
  if (!excluded.delete(line)) excluded.add(line);
  form.set("exclude", excluded.size ? [[...excluded].sort((a, b) => a - b).join(",")] : []);
  changed();
}

function chooseTool(name) {
  // How the file is read does not depend on the tool.
  for (const field of tool ? about.forms[name].filter(({ group }) => group.startsWith("Reading")) : []) {
    if (field.name in options[tool]) options[name][field.name] = options[tool][field.name];
    else delete options[name][field.name];
  }
  [tool, place, result, stops, excluded] = [name, 0, null, null, new Set()];
  for (const button of $("#tools").children) button.ariaPressed = String(button.dataset.tool === tool);
  form = new Form(about.forms[tool], tool, options[tool], changed);
  $("#model-part").hidden = tool !== "fit";
  for (const id of ["#stepper", "#slide", "#take", "#overview", "#restore"]) $(id).hidden = true;
  $("#summary").replaceChildren();
  chart.draw([]);
  changed();
}

function showWelcome(isShown) {
  $("#welcome").hidden = !isShown;
  $("#work").hidden = $("#tools").hidden = isShown;
  $("#other").hidden = !data;
  $("#other").textContent = isShown ? "Back" : "Other data";
}

async function open(blob, name, example) {
  const refuse = (message) => {
    Object.assign($("#welcome-error"), { hidden: false, textContent: message });
    showWelcome(true);
  };
  if (blob.size > about.most_bytes) return refuse(about.too_large);
  try {
    blob = new Blob([await blob.arrayBuffer()]); // the file may change on disk
  } catch {
    return refuse(`${name} cannot be read. Choose a file, not a folder.`);
  }
  $("#welcome-error").hidden = true;
  if (example || data?.isExample) $("#model").value = example?.model ?? "";
  const next = example?.tool ?? (data?.isExample ? "fit" : tool ?? "fit");
  data = { blob, name, isNew: !example, isExample: Boolean(example) };
  options = { fit: {}, invert: {}, pls: {}, [next]: structuredClone(example?.options ?? {}) };
  tool = null;
  $("#file-name").textContent = name;
  $("#reading div").replaceChildren();
  showWelcome(false);
  describeModel();
  chooseTool(next);
  (next === "fit" ? $("#model") : $("#main-options :is(input, select)")).focus();
}

function describeModel() {
  const named = about.models.find(({ name }) => name === $("#model").value.trim().toLowerCase());
  $("#named").value = named?.name ?? "";
  $("#model-hint").textContent = named ? `y = ${named.formula}` : "A name that is no column is a parameter.";
  markFormula();
}

async function download(name) {
  const answer = await ask(name);
  if (answer.blob) save(answer.blob, `${data.name.replace(/\.[^.]*$/, "")}-${name}`);
  else showError(answer.error);
}

function step(by) {
  place = (place + by + $("#curve").length) % $("#curve").length;
  changed();
}

const openFile = (file) => file && open(file, file.name);
const openCells = (text) => text.trim() && open(new Blob([text]), "pasted.txt");

$("#named").append(...about.models.map((model) => new Option(`${model.name}: ${model.about}`, model.name)));
$("#kernels").append(...about.kernels.map((name) => new Option(name)));
$("#examples").append(...about.examples.map((example) =>
  element("button", { onclick: () => open(new Blob([example.text]), example.name, example) },
    element("b", {}, example.title), element("span", { className: "faint" }, example.about))));
$("#downloads").append(
  ...about.downloads.map((name, i) =>
    element("button", { className: i ? "" : "primary", onclick: () => download(name) }, `↓ ${name}`)),
  element("button", { onclick: () => save(data.blob, data.name) }, "↓ data"));

for (const button of $("#tools").children) button.onclick = () => chooseTool(button.dataset.tool);
for (const button of document.querySelectorAll("[data-copy]")) {
  button.onclick = () => navigator.clipboard.writeText(result[button.dataset.copy]).then(
    () => say("Copied."), () => say("The browser refused to copy. Select the text instead."));
}
$("#other").onclick = () => showWelcome($("#welcome").hidden);
$("#choose").onclick = () => $("#file").click();
$("#file").onchange = async () => {
  await openFile($("#file").files[0]);
  $("#file").value = "";
};
$("#use-cells").onclick = () => openCells($("#cells").value);
$("#model").oninput = () => {
  describeModel();
  changed(true);
};
$("#named").oninput = () => {
  if (!$("#named").value) return;
  $("#model").value = $("#named").value;
  describeModel();
  changed();
};
$("#curve").oninput = () => step($("#curve").selectedIndex - place);
$("#previous").onclick = () => step(-1);
$("#next").onclick = () => step(1);
$("#restore").onclick = () => {
  form.set("exclude", []);
  changed();
};
$("#slider").oninput = () => {
  const value = stops[$("#slider").value];
  showStop(value);
  if (tool === "pls") form.set("max_components", "");
  form.set(result.slider.option, short(value));
  changed();
};
$("#automatic").onclick = () => {
  form.set(result.slider.option, "");
  changed();
};
$("#cancel").onclick = () => {
  [isOutdated, isStopped] = [false, true];
  post("cancel").catch(() => {});
};
document.onkeydown = (event) => {
  if (event.key === "Escape" && !$("#busy").hidden) $("#cancel").click();
};
document.onpaste = (event) => {
  if (!$("#welcome").hidden && event.target !== $("#cells")) openCells(event.clipboardData.getData("text"));
};
document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
};
document.ondragleave = () => document.body.classList.remove("dragging");
document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  openFile(event.dataTransfer.files[0]);
};
