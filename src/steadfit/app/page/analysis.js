// The item on screen. An analysis asks for its result whenever anything that it depends on changes.

import { start, unnamed } from "./adding.js";
import { $, button, card, element, fill, newKey, same } from "./dom.js";
import { Form } from "./form.js";
import { dataOf, forJob, formOf, goTo, inputOf, jobOf, jobs, onData, textsOf } from "./items.js";
import { Keeping } from "./keeping.js";
import { namedModel, withModel } from "./model.js";
import { project, replacing } from "./project.js";
import { Stage } from "./stage.js";
import { blocksOf, message, partsOf } from "./words.js";

const PAUSE = 200; // ms after a key, before the work
const SLOW = 400; // ms before the old result dims; a CSS delay would repaint it for every quick fit
const OUTPUTS = { plot: "Whole figure", out: "Table", residuals: "Table" }; // the tab that shows each
const PATIENCE = 3000; // ms for which outdated work may go on

// All that a result depends on, through the results that are its data.
function sources({ tool, files = {}, texts, options, left_out: leftOut } = {}, depth = 0) {
  const data = Object.values(files).flat().map((key) => project.state.data[key] ?? {});
  const earlier = data.filter(({ source }) => source && depth < 9).map(({ source }) => project.state.analyses[source]);
  return [tool, files, texts, options, leftOut, data, earlier.map((own) => [own?.removed, sources(own, depth + 1)])];
}

const isTyped = (analysis) => dataOf(analysis).some((key) => project.state.data[key]?.cells && !project.state.data[key].blob);

class AnalysisView {
  key = null;
  #visits = new Map(); // each analysis's curve, tab and last answer
  #isOpen = new Map(); // by the title of a part of the answer

  constructor() {
    this.stage = new Stage(this);
    this.keeping = new Keeping(this);
  }

  get #analysis() { return project.state.analyses[this.key]; }
  get #visit() { return this.#visits.get(this.key); }
  get open() { return this.#analysis && { key: this.key, analysis: this.#analysis, answer: this.#visit.answer }; }
  get place() { return this.#visit.place; }
  get chart() { return this.stage.chart; }
  get table() { return this.stage.table; }

  show(key, tab) {
    if (key !== this.key) {
      this.stage.sheet.grid.commit();
      if (this.#visit) this.#visit.tab = this.stage.tab;
      if (!this.#visits.has(key)) this.#visits.set(key, { place: 0, answer: {} });
      [this.key, this.built] = [key, null];
      this.stage.tab = this.#visit.tab;
    }
    if (tab && tab !== this.#visit.asked) this.stage.tab = this.#visit.asked = tab;
    if (key !== null) this.render();
  }

  change = (patch, series, isTyped) => {
    this.quietUntil = isTyped ? performance.now() + PAUSE : 0;
    project.change("analyses", this.key, patch, series);
  };

  turnTo(place) {
    const count = this.#visit.answer.result?.names.length || 1;
    this.#visit.place = (place + count) % count;
    this.render();
  }

  // Leaves points out or puts them back. A cell belongs to its own file's table, and all else to all files.
  toggle(keys, place) {
    const { scope, left_out: out } = this.#visit.answer, patch = {};
    for (const key of keys) {
      const named = Object.keys(scope).find((name) => name && key.replace(/^\d+/, "").startsWith(`:${name}: `));
      const [table, point] = out[key] ?? [scope[named ?? ""], named ? key.replace(`:${named}: `, ":") : key];
      patch[table] = { ...patch[table], [point]: this.#analysis.left_out?.[table]?.[point] ? null : true };
    }
    this.#visit.place = place ?? this.place;
    this.change({ left_out: patch });
  }

  swap(old, key, series) {
    const files = Object.entries(this.#analysis.files).map(([name, keys]) => [name, keys.map((own) => (own === old ? key : own))]);
    this.change({ files: Object.fromEntries(files), options: { sheet: null } }, series);
  }

  #turnToJob = (job) => {
    const old = this.#analysis, made = forJob(job, old);
    this.stage.tab = null;
    unnamed.add(this.key);
    this.change({ ...made, ...Object.fromEntries(["files", "texts", "options"].map((part) => [part, replacing(old[part], made[part])])) });
    $("#job").focus();
  };

  // What the messages' links and buttons do.
  #desk = {
    caption: (name) => formOf(this.#analysis).fields.find((field) => field.name === name)?.caption ?? OUTPUTS[name] ?? "More…",
    reveal: (name) => {
      if (formOf(this.#analysis).fields.some((field) => field.name === name)) return this.form.reveal(name);
      if (!OUTPUTS[name]) return this.#visit.answer.result && this.keeping.showAll();
      this.stage.tab = OUTPUTS[name];
      this.render();
    },
    useModel: (model) => this.change(withModel(this.#analysis, inputOf(this.#analysis, "text").name, model)),
    begin: (job) => goTo(start(forJob(job, this.#analysis), newKey())),
    set: (name, value) => {
      const { repeats } = formOf(this.#analysis).fields.find((field) => field.name === name);
      const others = (this.#analysis.options?.[name] ?? []);
      const own = repeats && value ? [...others.filter((item) => !item.includes("=") || item.split("=")[0] !== value.split("=")[0]), value] : value;
      this.change({ options: { [name]: own }, files: { [name]: null } });
      $("#words").focus();
    },
  };

  get #versions() {
    const analysis = this.#analysis, own = sources(analysis), layout = project.state.data[analysis.files?.layout?.[0]];
    const reading = formOf(analysis).fields.filter((field) => field.is_reading).map(({ name }) => analysis.options?.[name]);
    const plate = [dataOf(analysis).map((key) => project.state.data[key]), reading, layout?.wells ? null : layout];
    const result = JSON.stringify(own);
    return { result, plate, all: result, shown: JSON.stringify([analysis.look, this.place]) };
  }

  async #work(key, visit) {
    if (visit.isWorking) return;
    visit.isWorking = true;
    const isOutdated = (versions) => key === this.key && this.#analysis && this.#versions.result !== versions.result;
    while (key === this.key && this.#analysis && !this.#isCurrent) {
      if (performance.now() < this.quietUntil) {
        await new Promise((resume) => setTimeout(resume, this.quietUntil - performance.now()));
        continue;
      }
      const versions = this.#versions, question = { kind: "result", item: key, place: visit.place };
      const answer = await project.ask(question, (elapsed, cancel) => elapsed > PATIENCE && isOutdated(versions) && cancel());
      if (isOutdated(versions) && (answer.cancelled || answer.error)) continue;
      // After an error, the last result stays in view, dimmed.
      const old = visit.answer, isKept = (answer.error || answer.cancelled) && old.result && same(answer.scope ?? old.scope, old.scope) && old.tool === this.#analysis?.tool;
      const kept = isKept ? { result: old.result, chart: old.chart, isStale: true } : {};
      const known = answer.data ? {} : { data: old.data, scope: old.scope, left_out: old.left_out };
      visit.answer = { ...known, ...answer, ...kept, tool: project.state.analyses[key]?.tool, asked: [versions.result, versions.shown], version: answer.result && versions.result };
      if (answer.result && visit.place === question.place && answer.result.place !== visit.place) visit.place = answer.result.place;
      if (key === this.key && !this.#isCurrent) this.render();
    }
    visit.isWorking = false;
    if (key === this.key) this.render();
  }

  get #isCurrent() {
    const { result, shown } = this.#versions;
    return same(this.#visit.answer.asked, [result, shown]);
  }

  // A suggestion follows a sheet as it is typed, until the user names a model.
  #wantsModel(analysis) {
    const texts = textsOf(analysis), isOurs = isTyped(analysis) && texts[0] === analysis.guessed?.[0];
    return formOf(analysis).can_guess && (texts.length <= Number(inputOf(analysis, "text").repeats) || isOurs);
  }

  // The likeliest model is put in as part of the step that brought the data.
  async #guess(key, visit) {
    const question = sources({ ...this.#analysis, texts: null });
    if (same(visit.guessedFor, question) || visit.isGuessing) return;
    [visit.guessedFor, visit.isGuessing] = [question, true];
    const { guessed } = await project.ask({ kind: "guess", item: key }), analysis = project.state.analyses[key];
    visit.isGuessing = false;
    if (guessed?.length && analysis && !analysis.removed && this.#wantsModel(analysis) && !project.canRedo) {
      const { name, repeats } = inputOf(analysis, "text");
      const model = repeats ? { texts: { [name]: [...new Set([...textsOf(analysis), ...guessed])].slice(0, 3) } } : withModel(analysis, name, guessed[0]);
      if (!isTyped(analysis)) unnamed.delete(key);
      project.change("analyses", key, { guessed, ...model }, project.series);
    }
    if (key === this.key) this.render();
  }

  #showData(key) {
    const begin = (job) => goTo(start(forJob(job, onData([key])), newKey()));
    const data = project.state.data[key], source = project.state.analyses[data?.source];
    for (const id of ["error", "reading", "take"]) $(`#${id}`).hidden = true;
    $("#form").replaceChildren();
    $("#prompt").hidden = false;
    fill($("#prompt"), [key, Boolean(source)], () => (!data ? ["Drop a file anywhere on the page, or press New analysis."]
      : [source && "This is a result, and follows its analysis. ", "What do you want to find from it?"]));
    fill($("#summary"), [key], () => [data && element("div", { className: "cards" }, ...jobs.filter((job) => job.is_common).map((job) => card(job.title, job.hint, () => begin(job))))]);
    $("#work").classList.remove("stale", "slow");
    return this.stage.showData(data && key, source && JSON.stringify(sources(source)));
  }

  #showForm(analysis, { data = {}, result, error }) {
    const traits = { hasColumns: Boolean(data.columns) || !dataOf(analysis).length || !data.is_other, hasSheets: data.sheets?.length > 1 };
    if (!same(this.built, [analysis.tool, analysis.job, traits])) {
      const focus = $("#form :focus")?.id;
      [this.built, this.form] = [[analysis.tool, analysis.job, traits], new Form(analysis, traits, this.change, this.#turnToJob)];
      if (focus) document.getElementById(focus)?.focus();
    }
    const meanings = namedModel(textsOf(analysis)[0])?.parameters ?? {};
    this.form.show(analysis, {
      columns: data.columns ?? [], records: data.records, sheets: data.sheets, error, meanings, taken: { ...result?.taken, ...(data.sheet && { sheet: [data.sheet] }) },
      parameters: result?.parameters ?? [], count: result?.names.length,
    });
  }

  // What the job still waits for, and whether that is all that the error says.
  #asked(analysis, { result, error }) {
    const [text, names = []] = jobOf(analysis).ask ?? [];
    if (names.some((name) => analysis.options?.[name] || analysis.files?.[name] || result?.taken[name])) return [];
    const isAll = error?.parts.some((part) => names.includes(part.option));
    return error && !isAll ? [] : [text, isAll];
  }

  #prompt(analysis, { need, cancelled, result, asked }) {
    const input = formOf(analysis).inputs.find(({ name }) => name === need), [model] = textsOf(analysis);
    const again = () => {
      this.#visit.answer.asked = null;
      this.render();
    };
    if (cancelled) return ["Cancelled. ", button("Run again", again, "small")];
    if (!asked || (this.#visit.isGuessing && !result)) return ["Working. The first use of a method takes some seconds longer."];
    if (input?.kind === "text") return ["Pick a model or type a formula. No starting values are needed."];
    if (input) return [`Choose a file for "${input.caption}", or drop one on the page.`];
    const [ask] = this.#asked(analysis, this.#visit.answer), isGuess = result && textsOf(analysis).length === 1 && model === analysis.guessed?.[0];
    return [ask && `${ask} `, isGuess && `The model ${model} was suggested by the shape of the data. Change it if you mean another.`].filter(Boolean);
  }

  #showWords(analysis, answer) {
    const { result, error, data = {} } = answer, prompt = this.#prompt(analysis, answer);
    // While a sheet is being typed, too few points are no mistake.
    $("#error").className = isTyped(analysis) && !result && !error?.field ? "note" : "error";
    $("#error").hidden = !error || this.#asked(analysis, answer)[1] === true;
    fill($("#error"), [this.key, error], () => (error ? message(error, this.#desk) : []));
    $("#prompt").hidden = !prompt.length;
    fill($("#prompt"), [this.key, prompt], () => prompt);
    fill($("#summary"), [this.key, result?.parts], () => partsOf(result?.parts ?? [], this.#desk, this.#isOpen));
    $("#reading").hidden = !data.reading;
    fill($("#reading div"), [this.key, data.reading], () => blocksOf(data.reading ?? [], this.#desk, false));
    $("#take").hidden = !result;
    [$("#save-report").hidden, $("#save-table").hidden] = ["report", "out"].map((name) => !result?.outputs[name]);
    $("#go-on").hidden = !result?.tables.length;
  }

  async render() {
    const { key } = this, analysis = this.#analysis, visit = this.#visit, turn = (this.turn = {});
    let drawing;
    if (analysis) {
      if (visit.answer.mayPass && !project.hasTrouble && this.hadTrouble) visit.answer.asked = null;
      this.hadTrouble = project.hasTrouble;
      const { answer } = visit, isCurrent = this.#isCurrent;
      if (!isCurrent) this.#work(key, visit);
      else if (unnamed.has(key) && answer.chart && this.#wantsModel(analysis)) this.#guess(key, visit);
      this.#showForm(analysis, answer);
      this.#showWords(analysis, answer);
      $("#work").classList.toggle("stale", Boolean(answer.isStale));
      $("#take").disabled = !isCurrent || Boolean(answer.isStale);
      drawing = this.stage.show(key, analysis, answer, this.#versions);
    } else drawing = this.#showData(key);
    $("#work").ariaBusy = "true";
    if (analysis && !this.#isCurrent) this.dimming ??= setTimeout(() => $("#work").classList.add("slow"), SLOW);
    else {
      this.dimming = clearTimeout(this.dimming);
      $("#work").classList.remove("slow");
    }
    await drawing;
    if (turn === this.turn && (!analysis || (this.#isCurrent && !visit.isGuessing))) $("#work").ariaBusy = "false";
  }
}

export const analysisView = new AnalysisView();
