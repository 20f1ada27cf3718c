// The first screen: a file is dropped, chosen or pasted, and tried before it replaces any work.

import { $, element } from "./dom.js";
import { about, ask, firstTool } from "./server.js";

export function showWelcome(isShown) {
  $("#welcome").hidden = !isShown;
  $("#work").hidden = $("#tools").hidden = isShown;
  $("#other").hidden = !$("#file-name").textContent;
  $("#other").textContent = isShown ? "Back to it" : "Other data";
  $("#refusal").hidden = true;
}

function refuse(message, insist) {
  showWelcome(true);
  $("#work").ariaBusy = "false";
  $("#refusal").hidden = false;
  $("#refusal span").textContent = message;
  Object.assign($("#insist"), { hidden: !insist, onclick: insist });
}

// `begin` gets the data, and the tool and settings that an example has or the file suggests.
export function offerData(begin, stopWork) {
  let latest;
  async function open(file, name) {
    $("#work").ariaBusy = "true";
    if (file.size > about.most_bytes) return refuse(about.too_large);
    const data = (latest = { name });
    try {
      data.blob = new Blob([await file.arrayBuffer()]); // the file may change on disk
    } catch {
      return refuse(`${name} cannot be read. Choose a file, not a folder.`);
    }
    await stopWork();
    const answer = await ask(data, { tool: firstTool, model: "", options: {}, place: 0 });
    if (data !== latest) return;
    if (answer.reading) return begin(data, answer.suggestion);
    const message = answer.error?.message ?? "Cancelled.";
    refuse(message, message.includes("--") && (() => begin(data)));
  }

  const openFile = (file) => file && open(file, file.name);
  const openCells = (text) => text.trim() && open(new Blob([text]), "pasted.txt");

  $("#examples").append(...about.examples.map((example) =>
    element("button", { onclick: () => begin({ blob: new Blob([example.text]), name: example.name }, example) },
      element("b", {}, example.title), element("span", { className: "faint" }, example.about))));
  $("#other").onclick = () => showWelcome($("#welcome").hidden);
  $("#choose").onclick = () => $("#file").click();
  $("#file").onchange = async () => {
    await openFile($("#file").files[0]);
    $("#file").value = "";
  };
  $("#use-cells").onclick = () => openCells($("#cells").value);
  document.onpaste = (event) => {
    if (!$("#welcome").hidden && event.target !== $("#cells")) openCells(event.clipboardData.getData("text"));
  };
  document.ondragover = (event) => {
    event.preventDefault();
    document.body.classList.add("dragging");
  };
  document.ondragleave = () => document.body.classList.remove("dragging");
  document.ondrop = (event) => {
    event.preventDefault();
    document.body.classList.remove("dragging");
    openFile(event.dataTransfer.files[0]);
  };
}
