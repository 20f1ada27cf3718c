// The open project. An edit shows at once, and waits in the browser's storage until it is on disk.

import { $, counted, newKey, save } from "./dom.js";
import { about, ask, request } from "./server.js";

export const UNSENT = ".steadfit-changes";
const STORED = "steadfit edit ", VERSION = 1, PAUSE = 1500; // ms between looks at the server
const isObject = (value) => value?.constructor === Object;

// A merge patch, as in RFC 7386.
function patched(target, patch) {
  if (!isObject(patch)) return patch;
  const entries = new Map(Object.entries(isObject(target) ? target : {}));
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) entries.delete(key);
    else if (value !== undefined) entries.set(key, patched(entries.get(key), value));
  }
  return Object.fromEntries(entries);
}

// The patch that puts `value` in place of `old`, and not merged with it.
export const replacing = (old, value) => ({ ...Object.fromEntries(Object.keys(old ?? {}).map((key) => [key, null])), ...value });

class Project {
  key = null;
  state = { data: {}, analyses: {} };
  onChange = () => {};
  #head = { state: {} };
  #unsent = [];
  #count = 0;
  #sending = null;
  #trouble = null;

  get canUndo() { return Boolean(this.#head.can_undo || this.#unsent.length); }
  get canRedo() { return Boolean(this.#head.can_redo); }
  get hasTrouble() { return Boolean(this.#trouble); }

  // The pairs of key and item that are not removed, of "data" or of "analyses".
  listed(part) {
    return Object.entries(this.state[part]).filter(([, item]) => !item.removed);
  }

  // Gives the reason if it cannot be opened.
  async open(key) {
    await this.saved();
    const head = key ? await request(`project/${key}`) : { state: {} };
    if (head.refusal) return head.refusal;
    [this.key, this.#head] = [key, head];
    this.#changed();
  }

  begin(title) {
    [this.key, this.#head] = [newKey(), { state: {} }];
    this.edit({ title }, "", true);
  }

  // Edits in a row that have one `series` are undone together.
  edit(patch, series = "", is_first = false) {
    this.series = series;
    this.#queue({ version: VERSION, folder: about.folder, project: this.key, key: newKey(), patch, series, is_first });
    this.#changed();
    this.saved();
  }

  // What another tab has removed comes back, so that no work is lost.
  change(part, key, patch, series) {
    this.edit({ [part]: { [key]: { removed: null, ...patch } } }, series);
  }

  #queue(edit) {
    const stored = `${STORED}${Date.now()} ${String(this.#count++).padStart(9, "0")} ${edit.key}`;
    const entry = { edit, stored };
    try {
      localStorage.setItem(stored, JSON.stringify(edit));
    } catch {
      entry.isOnlyHere = true;
    }
    this.#unsent.push(entry);
  }

  // Those that an earlier tab could not send, or those of a file.
  async resume(edits) {
    const names = Object.keys(localStorage).filter((name) => name.startsWith(STORED)).sort();
    for (const stored of edits ? [] : names) {
      const edit = JSON.parse(localStorage.getItem(stored));
      if (edit?.folder === about.folder && edit.version <= VERSION) this.#unsent.push({ edit, stored });
    }
    if (edits?.some((edit) => !(edit.version <= VERSION))) throw new Error("It is from a newer steadfit.");
    edits?.forEach((edit) => this.#queue(edit));
    await this.saved();
  }

  // Whether all edits have reached the disk.
  async saved() {
    this.#sending ??= this.#send().finally(() => (this.#sending = null));
    await this.#sending;
    return this.#unsent.length && !this.#trouble ? this.saved() : !this.#unsent.length;
  }

  async #send() {
    while (this.#unsent.length) {
      const [{ edit, stored }] = this.#unsent;
      const head = await request(`project/${edit.project}/edit`, JSON.stringify(edit));
      if (!head.refusal) {
        this.#unsent.shift();
        localStorage.removeItem(stored);
      }
      this.#heard(edit.project, head);
      if (head.refusal) return;
    }
  }

  #heard(key, head) {
    const isNews = key === this.key && head.state && !(head.revision < this.#head.revision);
    if (isNews) this.#head = head;
    if (isNews || this.#trouble?.refusal !== head.refusal) {
      this.#trouble = head.refusal ? head : null;
      this.#changed();
    }
  }

  #changed() {
    const own = this.#unsent.filter(({ edit }) => edit.project === this.key), count = this.#unsent.length;
    this.state = { data: {}, analyses: {}, ...own.reduce((state, { edit }) => patched(state, edit.patch), this.#head.state) };
    const waiting = count ? `This browser keeps ${counted(count, "change")} until they can be saved.` : "";
    $("#trouble span").textContent = `${this.#trouble?.refusal?.replace(/\.?$/, ".")} ${waiting}`;
    $("#trouble").hidden = !this.#trouble;
    $("#save-unsent").hidden = !count;
    $("#drop-unsent").hidden = !count || this.#trouble?.mayPass;
    $("#kept").textContent = !count ? "Saved" : this.#trouble ? "Not saved" : "Saving…";
    this.onChange();
  }

  async step(way) {
    if (!(await this.saved())) return;
    const before = this.state;
    this.#heard(this.key, await request(`project/${this.key}/${way}`, ""));
    return before;
  }

  async ask(question, onWait) {
    if (await this.saved()) return ask(this.key, question, onWait);
    return { error: { parts: ["There is no new result until the changes are saved."], actions: [] }, mayPass: true };
  }

  watch() {
    const look = async () => {
      const key = this.key;
      if (this.#unsent.length) await this.saved();
      else if (key && !document.hidden) this.#heard(key, await request(`project/${key}?known=${this.#head.revision}`));
    };
    setInterval(look, PAUSE);
    addEventListener("focus", look);
    addEventListener("beforeunload", (event) => {
      if (this.#unsent.some((entry) => entry.isOnlyHere)) event.preventDefault();
    });
    $("#save-unsent").onclick = () => save(new Blob([JSON.stringify(this.#unsent.map(({ edit }) => edit))]), `unsaved${UNSENT}`);
    $("#drop-unsent").onclick = () => {
      for (const { stored } of this.#unsent.splice(0)) localStorage.removeItem(stored);
      this.#trouble = null;
      this.#changed();
    };
    // A server that starts again has a new token. Its first tab tells the others.
    const channel = new BroadcastChannel(`steadfit ${about.folder}`);
    channel.postMessage(location.pathname);
    channel.onmessage = ({ data }) => {
      if (data !== location.pathname && /^\/[\w-]+\/$/.test(data)) location.replace(data + location.hash);
    };
  }
}

export const project = new Project();
