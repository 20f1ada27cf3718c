// The table of parameters is another view of the options fix, bound and share.

import { element, fill } from "./dom.js";
import { typedInto } from "./fields.js";

export const parameterOf = (item) => item.split("=")[0].trim();

export function parameterTable(change) {
  const node = element("table", { id: "parameters" });
  let options, rows = [];

  function row(name, meaning, canShare) {
    const own = (option) => options[option]?.find((item) => parameterOf(item) === name);
    const put = (option, item, series) => {
      const items = [...(options[option] ?? []).filter((other) => parameterOf(other) !== name), ...(item ? [item] : [])];
      change({ options: { [option]: items.length ? items : null } }, series, Boolean(series));
    };
    const box = (what, take) => typedInto(element("input", { type: "text", ariaLabel: `${what} ${name}` }), take);
    const bound = (series) => {
      const span = `${low.value.trim()}:${high.value.trim()}`;
      put("bound", span !== ":" && `${name}=${span}`, series);
    };
    const fix = box("Fix", (series) => put("fix", fix.value.trim() && `${name}=${fix.value.trim()}`, series));
    const low = box("Minimum of", bound), high = box("Maximum of", bound);
    const share = element("input", { type: "checkbox", ariaLabel: `Share ${name}`, onchange: () => put("share", share.checked && name) });
    const show = () => {
      const ends = own("bound")?.split("=")[1]?.split(":") ?? [];
      for (const [control, text = ""] of [[fix, own("fix")?.split("=")[1]], [low, ends[0]], [high, ends[1]]]) {
        if (control.value.trim() !== text) control.value = text;
      }
      share.checked = Boolean(own("share"));
    };
    const cells = [fix, low, high, ...(canShare ? [share] : [])].map((control) => element("td", {}, control));
    return { show, node: element("tr", {}, element("th", { scope: "row", title: meaning ?? "" }, name), ...cells) };
  }

  function show(analysis, { parameters, meanings, count }) {
    options = analysis.options ?? {};
    const canShare = count > 1 || "share" in options;
    fill(node, [parameters, canShare], () => {
      rows = parameters.map((name) => row(name, meanings[name], canShare));
      const titles = ["", "fix at", "min", "max", ...(canShare ? ["share"] : [])];
      return [element("tr", {}, ...titles.map((title) => element("th", {}, title))), ...rows.map((own) => own.node)];
    });
    node.hidden = !parameters.length;
    for (const own of rows) own.show();
  }

  return { node, show };
}
