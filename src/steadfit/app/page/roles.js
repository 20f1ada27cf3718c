// What each column holds. It is another view of the options that name columns.

import { $, button, element, fill, offer } from "./dom.js";

const ROLES = { x: "x", y: "y", by: "groups", repeat: "repeats", sigma: "errors of y", sigma_x: "errors of x", out_of: "totals", id: "names", ignore: "not used" };
const JOINED = "replicates", MOST = 48;
const listed = (names) => (names.length > 4 ? `${names[0]} to ${names.at(-1)}` : `${names.slice(0, -1).join(", ")} and ${names.at(-1)}`);
const groupsIn = (options, headers) => (options[JOINED] ?? []).map((text) => headers.filter((name) => `,${text.replace(/^[^,]*=/, "")},`.includes(`,${name},`)));

// A column that becomes a replicate is no longer a response of its own.
function joining(options, groups) {
  const y = options.y?.filter((name) => !groups.flat().includes(name));
  return { [JOINED]: groups.length ? groups.map((group) => group.join(",")) : null, y: y?.length ? y : null };
}

function withRole(options, fields, { headers, groups: titles }, name, role) {
  const patch = {}, before = headers[headers.indexOf(name) - 1];
  const groups = groupsIn(options, headers).map((group) => group.filter((other) => other !== name));
  if (role === JOINED) (groups.find((group) => group.includes(before)) ?? groups[groups.push([before]) - 1]).push(name);
  const isRegrouped = role === JOINED || groupsIn(options, headers).some((group) => group.slice(1).includes(name));
  const meant = (role === "y" && !isRegrouped && titles[name]) || name;
  for (const { name: option, repeats } of fields) {
    const others = [options[option] ?? []].flat().filter((other) => other !== meant && other !== titles[name]);
    const own = option !== role ? others : repeats && option !== "x" ? [...others, meant] : [meant];
    patch[option] = own.length ? (repeats ? own : own[0]) : null;
  }
  return isRegrouped ? { ...patch, ...joining({ y: patch.y }, groups.filter((group) => group.length > 1)) } : patch;
}

export function showRoles(options, form, data, taken, change) {
  const { headers = [], groups: titles = {} } = data, fields = form.fields.filter(({ name }) => name in ROLES);
  const canJoin = form.fields.some(({ name }) => name === "by");
  $("#roles").hidden = !fields.length || headers.length > MOST || !headers.length;
  if ($("#roles").hidden) return;
  fill($("#roles"), [options, headers, titles, taken, fields.length], () => headers.map((name, j) => {
    const isJoined = titles[name] && headers.slice(0, j).some((other) => titles[other] === titles[name]);
    const role = isJoined ? JOINED : fields.find((field) => [options[field.name]].flat().some((own) => own && [name, titles[name]].includes(own)))?.name;
    const isY = taken.y?.some((own) => [name, titles[name]].includes(own));
    const usual = taken.x?.includes(name) ? "x (automatic)" : isY && !options.y ? "y (automatic)" : "automatic";
    const list = element("select", { onchange: () => change({ options: withRole(options, fields, data, name, list.value) }) });
    const joined = (canJoin && j > 1) || isJoined ? [[JOINED, isJoined ? `replicate of ${titles[name]}` : `replicate of ${headers[j - 1]}`]] : [];
    offer(list, [["", usual], ...fields.map((field) => [field.name, ROLES[field.name]]), ...joined], role ?? "");
    return element("label", {}, element("b", { title: name }, name), list);
  }));
}

export function offerReplicates(analysis, data, change) {
  const likely = analysis.are_apart ? [] : data.replicates ?? [], options = analysis.options ?? {};
  $("#offer").hidden = !likely.length;
  fill($("#offer"), [likely, options], () => (!likely.length ? [] : [
    `${likely.length > 2 ? `${listed(likely[0])}, and ${likely.length - 1} more groups,` : likely.map(listed).join(", and ")} look like replicates. `,
    button("Fit them as replicates", () => change({ options: joining(options, [...groupsIn(options, data.headers), ...likely]) }), "small primary"),
    button("Keep them apart", () => change({ are_apart: true }), "small")]));
}
