// The exchange with the server, and its progress bar.

import { $ } from "./dom.js";

const GONE = "steadfit does not answer. Start `steadfit app` again, and open its new address.";

const post = (route, body) => fetch(route, { method: "POST", body });

export const about = await (await fetch("about")).json();
export const [firstTool] = Object.keys(about.forms);
export const cancel = () => post("cancel").catch(() => {});

function showProgress(progress, elapsed) {
  const bar = $("progress"), hasParts = progress?.[1] > 1;
  $("#busy").hidden = false;
  if (hasParts) [bar.max, bar.value] = [progress[1], progress[0]];
  else bar.removeAttribute("value");
  $("#count").textContent = hasParts ? `${progress[0]} of ${progress[1]}` : `${Math.round(elapsed / 1000)} s`;
}

// `data` is sent when the server does not hold it. `onWait` gets the milliseconds so far.
export async function ask(data, question, onWait) {
  const began = performance.now();
  let isOver = false;
  const watch = setInterval(async () => {
    onWait?.(performance.now() - began);
    const { progress } = await fetch("progress").then((r) => r.json(), () => ({}));
    if (!isOver) showProgress(progress, performance.now() - began);
  }, 400);
  try {
    for (const isAgain of [false, true]) {
      if (isAgain || !data.file) {
        Object.assign(data, await (await post(`upload?name=${encodeURIComponent(data.name)}`, data.blob)).json());
      }
      const response = await post("ask", JSON.stringify({ ...question, file: data.file }));
      if (response.headers.get("content-type").includes("octet")) return { blob: await response.blob() };
      const answer = await response.json();
      if (!answer.forgotten) return answer;
    }
  } catch {
    // Told below.
  } finally {
    isOver = $("#busy").hidden = true;
    clearInterval(watch);
  }
  return { error: { message: GONE } };
}
