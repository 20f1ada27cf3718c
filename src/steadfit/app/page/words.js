// A result in words and small tables. An option in a message is a link, and a remedy is a button.

import { button, element } from "./dom.js";
import { jobs } from "./items.js";

const VERDICTS = { ok: "✓", doubtful: "!", failed: "✕" };

function grid({ header, rows, align }) {
  const used = [...header.keys()].filter((j) => rows.some((cells) => cells[j]));
  const row = (tag, cells) => element("tr", {}, ...used.map((j) =>
    element(tag, { className: align[j] === ">" ? "right" : "", title: j ? "" : cells[j] }, cells[j])));
  return element("div", { className: "grid" }, element("table", {}, row("th", header), ...rows.map((cells) => row("td", cells))));
}

// `desk` has the `caption` of an option, and can `reveal` it, `set` it, or `begin` another job.
function part(own, desk) {
  if (typeof own === "string") return [own];
  return [button(desk.caption(own.option), () => desk.reveal(own.option), "link"), own.value && ` = ${own.value}`];
}

function action({ option, value, tool, job, model }, desk) {
  if (model) return button(`Use the model ${model}`, () => desk.useModel(model), "small");
  const other = jobs.find((own) => own.tool === tool && own.job === job);
  if (other) return button(other.title, () => desk.begin(other), "small");
  const name = desk.caption(option);
  const text = value === null ? `Clear ${name}` : value === true ? `Turn on ${name}` : `Set ${name} to ${value}`;
  return button(text, () => desk.set(option, value), "small");
}

export function message({ parts, actions }, desk) {
  const buttons = actions.length > 0 && element("div", { className: "chips" }, ...actions.map((own) => action(own, desk)));
  return [...parts.flatMap((own) => part(own, desk)), buttons].filter(Boolean);
}

function line(block, desk) {
  const { tone, label } = block, sign = label === "Verdict" && VERDICTS[tone];
  return element("div", { className: `line ${tone}` }, label && element("b", {}, sign ? `${sign} ${label}` : label), ...message(block, desk));
}

export const blocksOf = (blocks, desk) => blocks.map((block) => (block.rows ? grid(block) : line(block, desk)));

export function partsOf(parts, desk, isOpen) {
  return parts.map(({ title, blocks, is_open: usually }) => (!title ? element("div", {}, ...blocksOf(blocks, desk))
    : element("details", { open: isOpen.get(title) ?? usually, ontoggle: ({ target }) => isOpen.set(title, target.open) },
      element("summary", {}, title), ...blocksOf(blocks, desk))));
}
