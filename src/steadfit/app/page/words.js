// A result in words and small tables. An option in a message is a link, and a remedy is a button.

import { button, element } from "./dom.js";
import { jobs } from "./items.js";

const VERDICTS = { ok: "✓", doubtful: "!", failed: "✕" };
const LETTERS_ACROSS = 60, LETTERS_OF_HEADER = 12;

const turned = (rows) => (rows[0] ?? []).map((_, j) => rows.map((cells) => cells[j]));
const widthOf = (rows) => turned(rows).reduce((sum, cells) => sum + 2 + Math.max(...cells.map((text) => text.length)), 0);

// With `mayTurn`, a table that would hide columns is laid on its side, if that shows them all.
function grid({ header, rows, align }, mayTurn) {
  const used = [...header.keys()].filter((j) => rows.some((cells) => cells[j]));
  const all = [header, ...rows].map((cells) => used.map((j) => cells[j] ?? ""));
  const isTurned = mayTurn && widthOf(all) > LETTERS_ACROSS && widthOf(turned(all.slice(1))) <= LETTERS_ACROSS - LETTERS_OF_HEADER;
  const cell = (text, i, j) => element((isTurned ? j : i) ? "td" : "th",
    { className: (isTurned ? j : align[used[j]] === ">") ? "right" : "", title: j ? "" : text }, text);
  const lines = (isTurned ? turned(all) : all).map((cells, i) => element("tr", {}, ...cells.map((text, j) => cell(text, i, j))));
  return element("div", { className: "grid" }, element("table", {}, ...lines));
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

export const blocksOf = (blocks, desk, mayTurn = true) => blocks.map((block) => (block.rows ? grid(block, mayTurn) : line(block, desk)));

export function partsOf(parts, desk, isOpen) {
  return parts.map(({ title, blocks, is_open: usually }) => (!title ? element("div", {}, ...blocksOf(blocks, desk))
    : element("details", { open: isOpen.get(title) ?? usually, ontoggle: ({ target }) => isOpen.set(title, target.open) },
      element("summary", {}, title), ...blocksOf(blocks, desk))));
}
