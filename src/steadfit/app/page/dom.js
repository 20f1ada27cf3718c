// Builds elements. Text only ever goes in as text nodes, so a user's words cannot become markup.

export const $ = (selector) => document.querySelector(selector);
export const $$ = (selector) => [...document.querySelectorAll(selector)];

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

export const button = (text, onclick, className = "") => element("button", { type: "button", onclick, className }, text);

export function card(title, hint, onclick) {
  return element("button", { type: "button", onclick }, element("b", {}, title), element("span", { className: "faint" }, hint));
}

export const short = (number, digits = 4) => String(Number(number.toPrecision(digits)));
export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
export const newKey = () => crypto.randomUUID().replaceAll("-", "").slice(-16);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const stemOf = (name) => name.replace(/\.[^.]*$/, "");

// Makes the children anew only if what they `show` has changed, and then keeps the focus in place.
export function fill(parent, shows, make) {
  if (parent.shows === (parent.shows = JSON.stringify(shows))) return;
  const controls = () => [...parent.querySelectorAll("button, input, select, textarea, summary")];
  const place = controls().indexOf(document.activeElement);
  parent.replaceChildren(...make().filter(Boolean));
  if (place >= 0) (controls()[place] ?? controls().at(-1))?.focus();
}

// `choices` are pairs of a value and its text.
export function offer(list, choices, value) {
  fill(list, choices, () => choices.map(([own, text]) => new Option(text, own)));
  list.value = value;
}

let saying;
export function say(text) {
  $("#status").textContent = text;
  clearTimeout(saying);
  saying = setTimeout(() => ($("#status").textContent = ""), 6000);
}

export function refuse(message) {
  $("#refusal span").textContent = message;
  $("#refusal").hidden = false;
}

export function save(blob, name) {
  const link = element("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
