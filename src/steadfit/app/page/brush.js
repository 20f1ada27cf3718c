// What painting a rectangle of wells puts into each of them.

import { short } from "./dom.js";

export const NAMES = { standard: "standard", blank: "blank", low: "low control", high: "high control" };

// "A" goes on as "B", and "sample 1" as "sample 2".
export function nextName(name, count) {
  const [, stem, digits] = name.match(/^(.*?)(\d*)$/s);
  if (!count) return name;
  if (digits) return stem + String(Number(digits) + count).padStart(digits.length, "0");
  const code = name.charCodeAt(name.length - 1) + count;
  return /(^|\W)[A-Z]$/.test(name) && code <= 90 ? name.slice(0, -1) + String.fromCharCode(code) : `${name} ${count + 1}`;
}

function amountIn(text, what) {
  const [, digits, unit] = text.trim().match(/^(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*([^\d\s.,]\S*)?$/i) ?? [];
  if (!digits || /^[1-9]\d{0,2},\d{3}$/.test(digits)) throw new Error(`${what} must be a number, such as 2.5, with a unit if you like.`);
  return { value: Number(digits.replace(",", ".")), unit: unit ?? "" };
}

const amount = (value, unit) => `${short(value, 8)} ${unit}`.trim();

// `brush` has the form's fields. Gives a function of a well's row and column in the rectangle, and the names it uses.
export function painter(brush, height, width) {
  const { kind, way } = brush, name = NAMES[kind] ?? brush.sample.trim(), every = Number(brush.every) || Infinity;
  if (kind === "none") return { paint: () => null };
  if (!name) throw new Error("Give the sample a name.");
  if (kind === "sample") {
    const { value, unit } = brush.amount.trim() ? amountIn(brush.amount, "The concentration") : {};
    const rest = { ...(unit !== undefined && { concentration: amount(value, unit) }), ...(brush.dilution.trim() && { dilution: brush.dilution.trim() }) };
    return { paint: (i, j) => ({ sample: nextName(name, Math.floor((i * width + j) / every)), ...rest }), count: unit === undefined ? Math.ceil((height * width) / every) || 1 : 0 };
  }
  if (kind !== "series" && kind !== "standard") return { paint: () => ({ sample: name }) };
  const listed = brush.first.split(/[,;]\s+|;/).map((text) => amountIn(text, "A concentration")), { unit } = listed.at(-1);
  const factor = listed.length > 1 ? 1 : amountIn(brush.factor, "The factor").value;
  if (!factor) throw new Error("The factor must be above 0.");
  const isAcross = way === "right" || way === "left", perLane = kind === "series" ? every : Infinity;
  const paint = (i, j) => {
    const step = Math.floor({ right: j, left: width - 1 - j, down: i, up: height - 1 - i }[way] / (Number(brush.each) || 1));
    const own = listed[listed.length > 1 ? step : 0];
    if (!own) throw new Error(`The list has ${listed.length} concentrations, and the chosen wells need more.`);
    return { sample: nextName(name, Math.floor((isAcross ? i : j) / perLane)), concentration: amount(own.value / factor ** step, own.unit || unit) };
  };
  return { paint, count: kind === "series" ? Math.ceil((isAcross ? height : width) / perLane) || 1 : 0 };
}
