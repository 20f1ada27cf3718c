// The exchange with the server, and its progress bar.

import { $, newKey } from "./dom.js";

const GONE = "steadfit has stopped. Start it again with: steadfit app";
const tickets = new Set();

// Gives JSON or a `blob`. A `refusal` has `mayPass` if the same request may work later.
export async function request(route, body) {
  try {
    const response = await fetch(route, body === undefined ? {} : { method: "POST", body });
    if (response.status === 403) return { refusal: GONE, mayPass: true };
    const kind = response.headers.get("content-type");
    if (kind.includes("octet")) return { blob: await response.blob() };
    if (!kind.includes("json")) return { refusal: await response.text(), mayPass: response.status >= 500 };
    const answer = await response.json();
    return response.status >= 500 ? { ...answer, mayPass: true } : answer ?? {};
  } catch {
    return { refusal: GONE, mayPass: true };
  }
}

export const about = await request("about");
export const cancel = (ticket) => request(`cancel?ticket=${ticket}`, "");
export const cancelAll = () => tickets.forEach(cancel);

function showProgress(progress, elapsed) {
  const bar = $("progress"), hasParts = progress?.[1] > 1;
  $("#busy").hidden = false;
  if (hasParts) [bar.max, bar.value] = [progress[1], progress[0]];
  else bar.removeAttribute("value");
  $("#count").textContent = hasParts ? `${progress[0]} of ${progress[1]}` : `Working, ${Math.round(elapsed / 1000)} s`;
}

// `onWait` gets the milliseconds so far, and a function that cancels the work.
export async function ask(project, question, onWait) {
  const began = performance.now(), ticket = newKey();
  tickets.add(ticket);
  const watch = setInterval(async () => {
    onWait?.(performance.now() - began, () => cancel(ticket));
    const { progress } = await request(`progress?ticket=${ticket}`);
    if ([...tickets].at(-1) === ticket) showProgress(progress, performance.now() - began);
  }, 400);
  const answer = await request(`project/${project}/ask?ticket=${ticket}`, JSON.stringify(question));
  clearInterval(watch);
  tickets.delete(ticket);
  if (!tickets.size) $("#busy").hidden = true;
  return answer.refusal ? { error: { parts: [answer.refusal], actions: [] }, mayPass: answer.mayPass } : answer;
}
