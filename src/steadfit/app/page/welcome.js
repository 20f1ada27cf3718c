// The first screen: ways to bring data, the projects on this computer, and examples.

import { addExample } from "./adding.js";
import { $, button, card, element, refuse } from "./dom.js";
import { about, request } from "./server.js";

function entry({ key, title, changed, data = [], problem }) {
  const name = title || "Untitled project";
  const when = new Date(1000 * changed).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const discard = async () => {
    if (!confirm(`Delete "${name}"? Its file moves to the folder "deleted" in ${about.folder}.`)) return;
    const { refusal } = await request(`project/${key}/delete`, "");
    if (refusal) refuse(refusal);
    showWelcome();
  };
  return element("li", { className: "row" },
    problem ? element("b", {}, name) : element("a", { href: `#${key}` }, name),
    element("span", { className: problem ? "problem" : "faint" }, problem ?? data.join(", ")),
    element("time", { className: "faint" }, when),
    Object.assign(button("Delete", discard, "small"), { ariaLabel: `Delete ${name}` }));
}

export async function showWelcome() {
  const listed = await request("projects");
  $("#recent").hidden = !listed.length;
  if (listed.length) $("#recent ul").replaceChildren(...listed.map(entry));
}

$("#examples").append(...about.examples.map((example) => card(example.title, example.about, () => addExample(example))));
