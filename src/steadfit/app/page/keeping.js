// What can be taken away from a result: files, the command, the Python, and a next analysis.

import { start } from "./adding.js";
import { $, $$, button, card, element, newKey, offer, refuse, save, stemOf } from "./dom.js";
import { addData, dataOf, forJob, goTo, inputOf, jobs, nameOf, onData } from "./items.js";
import { project } from "./project.js";
import { about } from "./server.js";

const CAPTIONS = { out: "Results", residuals: "Points and residuals", plot: "Whole figure", report: "Report", save: "Model, to predict with" };
const NAMES = { out: "results", residuals: "points", plot: "figure", save: "model" };

export class Keeping {
  // `view` has the `open` analysis, its `chart` and its `table`.
  constructor(view) {
    this.view = view;
    $("#save-report").onclick = () => this.output("report", ".html");
    $("#save-table").onclick = () => this.output("out", ".xlsx");
    $("#more").onclick = () => this.showAll();
    $("#go-on").onclick = () => this.#showOnward();
    $("#shell").onchange = () => {
      localStorage.setItem("steadfit shell", $("#shell").value);
      this.showAll();
    };
    $("#save-data").onclick = () => {
      const { needs } = this.#result;
      this.#save({ kind: "data" }, needs.length > 1 ? `${this.#stem} data.zip` : needs[0].name);
    };
    for (const own of $$("[data-table]")) own.onclick = () => this.output(view.table.chosen.output, own.dataset.table);
    for (const own of $$("[data-picture]")) own.onclick = () => this.output("plot", own.dataset.picture);
    for (const own of $$("[data-chart]")) own.onclick = () => this.#chart(own.dataset.chart);
    for (const own of $$("[data-copy]")) {
      own.onclick = () => navigator.clipboard.writeText($(`#${own.dataset.copy}`).textContent).then(
        () => ($("#copied").textContent = "Copied."), () => ($("#copied").textContent = "The browser refused. Select the text instead."));
    }
  }

  get #result() { return this.view.open.answer.result; }
  get #shell() { return localStorage.getItem("steadfit shell") ?? Object.keys(this.#result.commands)[about.is_windows ? 1 : 0]; }

  get #stem() {
    const { analysis } = this.view.open, data = project.state.data[dataOf(analysis)[0]];
    return analysis.name || (data ? stemOf(data.name) : nameOf(analysis));
  }

  async #save(question, name) {
    const { blob, error } = await project.ask({ item: this.view.open.key, ...question });
    if (blob) save(blob, name);
    else if (error) {
      $("#keep").close();
      refuse(error.parts[0]);
    }
  }

  output(name, suffix) {
    const { open: { analysis: { look } }, place } = this.view;
    const question = { kind: "output", name, suffix, look, place, with_data: $("#with-data input").checked, options: { shell: this.#shell } };
    return this.#save(question, `${this.#stem} ${NAMES[name] ?? name}${suffix}`);
  }

  #chart(suffix) {
    const { chart, open, place } = this.view, look = open.analysis.look ?? {};
    const panels = Object.fromEntries(Object.entries(chart.limits).map(([own, limits]) => [own, { ...look.panels?.[own], ...limits }]));
    const residuals = chart.plots.some(({ panel }) => panel.same_x), size = [chart.node.clientWidth, chart.node.clientHeight];
    return this.#save({ kind: "chart", suffix, place, size, look: { ...look, panels, residuals } }, `${this.#stem} chart${suffix}`);
  }

  showAll() {
    const { outputs, commands, python, needs } = this.#result, names = needs.map(({ name }) => name).join(", ");
    $("#outputs").replaceChildren(...Object.entries(outputs).map(([name, { help, suffixes }]) => element("div", { className: "row" },
      element("span", {}, CAPTIONS[name] ?? help),
      ...suffixes.map((suffix) => Object.assign(button(suffix, () => this.output(name, suffix), "small"), { id: `output-${name}${suffix.replace(".", "-")}` })))));
    $("#with-data").hidden = !outputs.report || !needs.length;
    $("#with-data span").textContent = `A report holds all of ${names}, so that its reader can repeat it.`;
    offer($("#shell"), Object.keys(commands).map((shell) => [shell, shell]), this.#shell);
    $("#command").textContent = commands[this.#shell];
    const made = needs.filter((own) => own.is_made).map(({ name }) => name).join(", ");
    $("#needs").textContent = !names ? "" : `Run it in a folder that has ${names}.${made && ` First save the data, since only this project has ${made}.`}`;
    $("#save-data").hidden = !needs.length;
    $("#python").textContent = python;
    $("#in-python").hidden = !python;
    $("#copied").textContent = "";
    $("#keep").showModal();
  }

  #goOn(output, suffix, make) {
    const series = newKey(), key = addData({ name: `${this.#stem} ${NAMES[output]}${suffix}`, source: this.view.open.key, output }, series);
    $("#onward").close();
    goTo(start(make(key), series));
  }

  #showOnward() {
    const { tables, outputs } = this.#result, predicting = jobs.find((job) => inputOf(job, "saved"));
    const analyse = async ({ output }) => {
      const { options = {} } = output === "out" ? await project.ask({ kind: "onward", item: this.view.open.key }) : {};
      this.#goOn(output, ".csv", (key) => ({ ...forJob(jobs[0], onData([key])), options }));
    };
    const predict = () => this.#goOn("save", ".json", (key) => ({ ...forJob(predicting), files: { [inputOf(predicting, "saved").name]: [key] } }));
    const hints = { out: "Its rows become data, as from rates to Km", residuals: "Each point with its fit and its residual" };
    $("#onward .cards").replaceChildren(
      ...tables.map((table) => card(`Analyse the table "${table.title}"`, hints[table.output], () => analyse(table))),
      ...(outputs.save && this.#result.can_predict ? [card(predicting.title, predicting.hint, predict)] : []));
    $("#onward").showModal();
  }
}
