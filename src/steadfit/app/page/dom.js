// Builds elements. Text only ever goes in as text nodes, so a user's words cannot become markup.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const short = (number) => String(Number(number.toPrecision(4)));

function grid({ header, rows, align }) {
  const row = (tag, cells) =>
    element("tr", {}, ...cells.map((cell, j) =>
      element(tag, { className: align[j] === ">" ? "right" : "" }, cell)));
  const table = element("table", {}, row("th", header), ...rows.map((cells) => row("td", cells)));
  return element("div", { className: "grid" }, table);
}

function line({ text, tone, label }) {
  const lead = label ? [element("b", {}, label)] : [];
  return element("div", { className: `line ${tone}` }, ...lead, text);
}

// The blocks of a summary, as the terminal shows them.
export function showBlocks(parent, blocks) {
  parent.replaceChildren(...blocks.map((block) => (block.rows ? grid(block) : line(block))));
}

export function save(blob, name) {
  const link = element("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
