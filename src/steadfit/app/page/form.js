// The settings of an analysis, from the server's description of its tool. The job's are in front.

import { $, element, offer } from "./dom.js";
import { fileField, optionField } from "./fields.js";
import { formOf, jobOf, jobs } from "./items.js";
import { modelField } from "./model.js";
import { parameterTable } from "./parameters.js";

const labelled = (caption, id, node, help) => element("div", { className: "field", title: help ?? "" },
  element("label", { htmlFor: id }, caption), node, help && element("small", {}, help));

export class Form {
  // `change` takes a patch of the analysis, and `turnTo` another job.
  constructor(analysis, { hasColumns, hasSheets }, change, turnTo) {
    const { inputs, fields } = formOf(analysis), front = [...(hasSheets ? ["sheet"] : []), ...jobOf(analysis).front];
    Object.assign(this, { fields, parts: [], groups: new Map() });
    const used = (part) => this.parts[this.parts.push(part) - 1].node;
    const row = (field) => {
      const help = field.help + (field.repeats && field.example !== "COL" ? " One to a line." : "");
      return labelled(field.caption, `option-${field.name}`, used(optionField(field, change, hasColumns, hasSheets)), help.replaceAll(/--(?=[a-z])/g, ""));
    };
    const job = element("select", { id: "job", onchange: () => turnTo(jobs[job.value]) });
    const place = jobs.findIndex((own) => own.tool === analysis.tool && own.title === jobOf(analysis).title);
    offer(job, jobs.map(({ title }, k) => [k, title]), place);
    const nodes = [labelled("Job", "job", job), ...inputs.map((input) => (input.kind === "text" ? used(modelField(input, change))
      : labelled(input.caption, `option-${input.name}`, used(fileField(input, `option-${input.name}`, change, "choose")))))];
    const named = (name) => fields.find((field) => field.name === name);
    nodes.push(element("div", { id: "front" }, ...front.map(named).filter(Boolean).map(row)));
    if (named("fix")) nodes.push(used(parameterTable(change)));
    for (const field of fields.filter(({ name }) => !front.includes(name))) {
      if (!this.groups.has(field.group)) {
        const set = element("span", { className: "faint" });
        this.groups.set(field.group, { set, fields: [], node: element("details", {}, element("summary", {}, field.group, set)) });
      }
      this.groups.get(field.group).fields.push(field);
      this.groups.get(field.group).node.append(row(field));
    }
    const groups = [...this.groups.values()].map(({ node }) => node);
    this.more = element("span", { className: "faint" });
    if (groups.length) nodes.push(element("details", { id: "more-options" }, element("summary", {}, "More options", this.more), ...groups));
    $("#form").replaceChildren(...nodes);
  }

  // A folded group says which of its options are set, so that nothing works unseen.
  show(analysis, known) {
    for (const part of this.parts) part.show(analysis, known);
    const isSet = ({ name }) => analysis.options?.[name] || analysis.files?.[name]?.length;
    const listed = (fields) => fields.filter(isSet).map(({ caption }) => ` · ${caption}`).join("");
    for (const { set, fields } of this.groups.values()) set.textContent = listed(fields);
    this.more.textContent = listed([...this.groups.values()].flatMap(({ fields }) => fields));
    $("#form [aria-invalid]")?.removeAttribute("aria-invalid");
    if (known.error?.field) this.control(known.error.field)?.setAttribute("aria-invalid", "true");
  }

  control(name) {
    return $(`#option-${name}`) ?? $("#model");
  }

  reveal(name) {
    const control = this.control(name);
    for (let group = control.closest("details"); group; group = group.parentElement.closest("details")) group.open = true;
    control.focus();
  }
}
