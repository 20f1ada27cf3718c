// The whole figure of a result, as the command draws it.

import { $, same } from "./dom.js";
import { project } from "./project.js";

export class Picture {
  size = 1;

  constructor() {
    $("#larger").onclick = () => this.#resize(1.5);
    $("#smaller").onclick = () => this.#resize(1 / 1.5);
  }

  #resize(factor) {
    this.size = Math.max(1, Math.min(8, this.size * factor));
    $("#picture img").style.width = `${100 * this.size}%`;
  }

  async show(item, version) {
    const state = [item, version];
    if (same(state, this.state)) return;
    $("#picture img").hidden ||= item !== this.state?.[0];
    this.state = state;
    $("#picture-note").textContent = "Drawing…";
    const { address, error } = await project.ask({ kind: "picture", item });
    if (state !== this.state) return;
    $("#picture-note").textContent = error?.parts[0] ?? (address ? "" : "Cancelled.");
    Object.assign($("#picture img"), address ? { src: address, hidden: false } : { hidden: true });
  }
}
