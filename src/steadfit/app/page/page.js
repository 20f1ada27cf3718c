// The page's state, and its exchange with the server: one question at a time, the newest last.

import { Chart } from "./chart.js";
import { $, element, save, short, showBlocks, withLinks } from "./dom.js";
import { Form } from "./form.js";
import { about, ask, cancel, firstTool } from "./server.js";
import { offerData, showWelcome } from "./welcome.js";

const PAUSE = 180; // ms after a key, before the fit
const SLOW = 400; // ms before the old result dims; a CSS delay would repaint it for every quick fit
const PATIENCE = 3000; // ms for which outdated work may go on

const chart = new Chart(togglePoint, goTo);
let data, setting, tool, options, place, form, result, stops, excluded, columns;
let typing, dimming, isRunning = false, isOutdated = false, isStopped = false;

const say = (text) => ($("#status").textContent = text);
const question = (download) => ({ tool, model: $("#model").value, options: options[tool], place, download });
const takesModel = () => about.forms[tool].takes_model;
const namedModel = () => about.models.find(({ name }) => name === $("#model").value.trim().toLowerCase());

async function run() {
  isOutdated = true;
  if (isRunning) return;
  isRunning = true;
  let answer;
  while (isOutdated) {
    isOutdated = isStopped = false;
    answer = await ask(data, question(), (elapsed) => isOutdated && elapsed > PATIENCE && cancel());
    // A cancel that was meant for outdated work may have hit its successor.
    isOutdated ||= answer.cancelled && !isStopped;
  }
  isRunning = false;
  if (typing) return;
  dimming = clearTimeout(dimming);
  $("#work").classList.remove("slow");
  $("#work").ariaBusy = "false";
  show(answer);
}

function stop() {
  [isOutdated, isStopped] = [false, true];
  return cancel();
}

function changed(isTyped = false) {
  $("#work").ariaBusy = "true";
  dimming ??= setTimeout(() => $("#work").classList.add("slow"), SLOW);
  $("#take").disabled = $("#again").hidden = true;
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
  // An error that names no field is most likely of the formula, if that is being typed.
  const isOfModel = error && (error.field === "model" || (!error.field && $("#model").matches(":focus:not(:placeholder-shown)")));
  const control = isOfModel ? $("#model") : form.controls.get(error?.field);
  $("#error").hidden = !error || Boolean(control);
  const message = withLinks(error?.message ?? "", form.linkTo);
  if (!control) return $("#error").replaceChildren(...message);
  const note = element("p", { id: "field-error", className: "error", role: "alert" }, ...message);
  control.ariaInvalid = "true";
  if (isOfModel) $(".formula").after(note);
  else if ($("#parameters").contains(document.activeElement)) $("#parameters").after(note);
  else form.reveal(error.field).after(note);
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
  $("#slide label").textContent = slider.caption;
  showStop(slider.value);
  $("#automatic").disabled = !isChosen;
}

function showStop(value) {
  $("#slide output").textContent = $("#slider").ariaValueText = value < 1e-3 ? value.toExponential(2) : short(value);
}

function showCurves({ curves, place: shown, result: { statuses = [] } = {} }) {
  const title = (name, i) => name + (statuses[i] && statuses[i] !== "ok" ? ` (${statuses[i]})` : "");
  $("#curve").replaceChildren(...curves.map((name, i) => new Option(title(name, i))));
  $("#curve").selectedIndex = place = shown;
  $("#stepper").hidden = curves.length < 2;
}

function showResult({ curves, noun }) {
  const isAlone = curves.length < 2;
  excluded = new Set(result.excluded.map((item) => [item].flat().join(":")));
  showBlocks($("#summary"), result.summary, form.linkTo);
  for (const part of ["overview", "estimators"]) {
    showBlocks($(`#${part} div`), result[part] ?? [], form.linkTo);
    $(`#${part}`).hidden = !result[part]?.length;
  }
  $("#take").hidden = $("#recipes").hidden = false;
  for (const part of ["command", "python"]) $(`#${part}`).textContent = result[part];
  $("#restore").hidden = !excluded.size;
  $("#restore").textContent = `Put back ${excluded.size}`;
  $("#restore").title = `Left out: ${noun} ${[...excluded].join(", ")}`;
  if (result.parameters) {
    const meanings = result.parameters.map((name) => [name, namedModel()?.parameters[name] ?? ""]);
    form.offerParameters(Object.fromEntries(meanings), !isAlone || "share" in options[tool]);
  }
  showSlider(result.slider);
  chart.show(result.panels, { place, noun });
}

function clearResult() {
  [result, stops] = [null, null];
  for (const id of ["stepper", "slide", "take", "overview", "estimators", "recipes", "restore"]) $(`#${id}`).hidden = true;
  $("#summary").replaceChildren();
}

function show(answer) {
  const isWaiting = Boolean(answer.preview && !answer.error); // for a model
  if (isWaiting) clearResult();
  showError(answer.error);
  if (answer.cancelled) say("Cancelled.");
  $("#again").hidden = !answer.cancelled;
  $("#prompt").hidden = !isWaiting;
  if (answer.reading) {
    showBlocks($("#reading div"), answer.reading, form.linkTo);
    form.offerColumns((columns = answer.columns), answer.records);
    describeModel();
  }
  if (answer.curves) showCurves(answer);
  $("#work").classList.toggle("stale", Boolean(result && !answer.result));
  $("#take").disabled = !answer.result;
  if (!result) $("#reading").open = !answer.result;
  if (answer.result) {
    result = answer.result;
    showResult(answer);
  } else if (!result) chart.show(answer.preview?.panels ?? []);
  const taken = (answer.result ?? (isWaiting ? answer.preview : {})).taken;
  if (taken) form.showTaken(taken);
}

// `key` is as --exclude takes it: LINE or LINE:COLUMN.
function togglePoint(key) {
  if (!excluded.delete(key)) excluded.add(key);
  const keys = [...excluded].sort((a, b) => parseInt(a) - parseInt(b));
  const lines = keys.filter((own) => !own.includes(":")).join(",");
  form.set("exclude", [lines, ...keys.filter((own) => own.includes(":"))].filter(Boolean));
  changed();
}

function chooseTool(name) {
  // How the file is read does not depend on the tool.
  for (const field of tool ? about.forms[name].fields.filter(({ group }) => group.startsWith("Reading")) : []) {
    if (field.name in options[tool]) options[name][field.name] = options[tool][field.name];
    else delete options[name][field.name];
  }
  [tool, place, excluded] = [name, 0, new Set()];
  for (const button of $("#tools").children) button.ariaPressed = String(button.dataset.tool === tool);
  form = new Form(about.forms[tool], options[tool], changed);
  $("#model-part").hidden = !takesModel();
  clearResult();
  chart.clear();
  describeModel();
  changed();
}

// The user's own model and tool carry over to the next file, but not those that came with data.
function begin(source, brought) {
  if (brought?.title || setting?.title) $("#model").value = brought?.model ?? "";
  const next = brought?.tool ?? (setting ? firstTool : tool ?? firstTool);
  [data, setting, tool, columns] = [source, brought, null, []];
  options = Object.fromEntries(Object.keys(about.forms).map((name) => [name, {}]));
  options[next] = structuredClone(brought?.options ?? {});
  $("#file-name").textContent = data.name;
  $("#reading div").replaceChildren();
  showWelcome(false);
  chooseTool(next);
  $(takesModel() ? "#model" : "#main-options :is(input, select)").focus();
}

function describeModel() {
  const named = namedModel();
  const quoted = columns.slice(0, 4).map((name) => (/^[\p{L}_][\p{L}\d_]*$/u.test(name) ? name : `\`${name}\``));
  const listed = quoted.join(", ") + (columns.length > 4 ? " and more" : "");
  $("#named").value = named?.name ?? "";
  $("#model-hint").textContent = named ? `y = ${named.formula}`
    : `Use x, or the columns ${listed}. Other names are parameters.`;
  if (takesModel() && form.columns) form.offerPredictors(named?.predictors ?? []);
}

async function download(asked) {
  const name = $("#together:not([hidden]) :checked") ? asked.replace("figure", "curves") : asked;
  const answer = await ask(data, question(name));
  if (answer.blob) save(answer.blob, `${data.name.replace(/\.[^.]*$/, "")}-${name}`);
  else showError(answer.error);
}

function goTo(curve) {
  place = (curve + $("#curve").length) % $("#curve").length;
  changed();
}

offerData(begin, () => isRunning && stop());
$("#named").append(...about.models.map((model) => new Option(`${model.name}: ${model.about}`, model.name)));
for (const [name, { title, hint }] of Object.entries(about.forms)) {
  $("#tools").appendChild(element("button", { title: hint, onclick: () => chooseTool(name) }, title)).dataset.tool = name;
}
for (const button of document.querySelectorAll("[data-download]")) {
  button.onclick = () => download(button.dataset.download);
}
for (const button of document.querySelectorAll("[data-copy]")) {
  button.onclick = () => navigator.clipboard.writeText(result[button.dataset.copy]).then(() => say("Copied."), () => {
    $("#recipes").open = true;
    say("The browser refused to copy. Select the text instead.");
  });
}
$("#save-data").onclick = () => save(data.blob, data.name);
$("#model").oninput = () => {
  markFormula();
  describeModel();
  changed(true);
};
$("#named").oninput = () => {
  if (!$("#named").value) return;
  $("#model").value = $("#named").value;
  form.keepParameters([...Object.keys(namedModel().parameters), ...(options[tool].irf ? ["shift"] : [])]);
  markFormula();
  describeModel();
  changed();
};
$("#curve").oninput = () => goTo($("#curve").selectedIndex);
$("#previous").onclick = () => goTo(place - 1);
$("#next").onclick = () => goTo(place + 1);
$("#restore").onclick = () => {
  form.set("exclude", []);
  changed();
};
$("#slider").oninput = () => {
  const value = stops[$("#slider").value];
  showStop(value);
  for (const name of result.slider.clears ?? []) form.set(name, "");
  form.set(result.slider.option, short(value));
  changed();
};
$("#automatic").onclick = () => {
  form.set(result.slider.option, "");
  changed();
};
$("#cancel").onclick = stop;
$("#again").onclick = () => changed();
document.onkeydown = (event) => {
  if (event.key === "Escape" && !$("#busy").hidden) stop();
};
// The work lives in this page alone, so the browser asks before a reload would lose it.
window.onbeforeunload = (event) => {
  if (result && !setting?.title) event.preventDefault();
};
