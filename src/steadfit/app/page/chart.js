// Draws panels as SVG, and lets the mouse or the keys choose a point.

import { short } from "./dom.js";

const LEFT = 64, RIGHT = 16, TOP = 24, BOTTOM = 40, REACH = 14;
const HINT = "Click a point to leave it out, or use the arrow keys and Enter.";

function add(parent, tag, attributes, text) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  if (text !== undefined) made.textContent = text;
  parent.append(made);
  return made;
}

function extent(values) {
  const finite = values.filter(Number.isFinite);
  if (!finite.length) return [0, 1];
  const low = finite.reduce((a, b) => Math.min(a, b)), high = finite.reduce((a, b) => Math.max(a, b));
  const least = high > low ? 0 : Math.abs(low) / 10 || 1;
  return [low - least, high + least];
}

function label(value) {
  const size = Math.abs(value), tidy = Number(value.toPrecision(12));
  return size && (size < 1e-3 || size >= 1e6) ? tidy.toExponential().replace("+", "") : String(tidy);
}

function linearTicks(low, high, most, least = 0) {
  const rough = (high - low) / most, unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, unit * ([1, 2, 5].find((m) => m * unit >= rough) ?? 10));
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: Math.min(count, 20) || 0 }, (_, i) => (first + i) * step);
}

function scale(values, from, to, isLog, isWhole) {
  const most = Math.max(3, Math.abs(to - from) / (to > from ? 70 : 40));
  let [low, high] = extent(isLog ? values.map(Math.log10) : values);
  // On a logarithmic axis, a dose of zero gets a place of its own at the left.
  const zero = isLog && values.includes(0) ? low - 0.12 * (high - low) : null;
  const decades = isLog && high - low >= 1.5 ? linearTicks(low - 0.01, high + 0.01, most, 1) : null;
  const ticks = decades?.map((power) => 10 ** power) ??
    (isLog ? linearTicks(10 ** low, 10 ** high, 4) : null);
  low = zero ?? low;
  const margin = 0.04 * (high - low);
  [low, high] = [low - margin, high + margin];
  const place = (value) => {
    if (value === null) return NaN;
    const at = !isLog ? value : value === 0 ? zero ?? NaN : Math.log10(value);
    return from + ((at - low) / (high - low)) * (to - from);
  };
  place.ticks = ticks ? [...(zero === null ? [] : [0]), ...ticks]
    : linearTicks(low, high, most, isWhole ? 1 : 0);
  return place;
}

function path(xs, ys, x, y) {
  const pairs = xs.map((value, i) => [x(value), y(ys[i])]).filter((p) => p.every(Number.isFinite));
  const within = (value) => Math.max(-1e5, Math.min(1e5, value)).toFixed(1);
  return pairs.map((pair, i) => (i ? "L" : "M") + pair.map(within)).join("");
}

function drawAxes(svg, panel, x, y, { top, bottom, right }, hasXLabel) {
  let marks = `M${LEFT},${top}V${bottom}H${right}`;
  for (const tick of x.ticks) {
    marks += `M${x(tick)},${bottom}v4`;
    add(svg, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, label(tick));
  }
  for (const tick of y.ticks) {
    marks += `M${LEFT},${y(tick)}h-4`;
    add(svg, "text", { x: LEFT - 7, y: y(tick) + 4, "text-anchor": "end" }, label(tick));
  }
  add(svg, "path", { d: marks, class: "axis" });
  if (hasXLabel) {
    add(svg, "text", { x: (LEFT + right) / 2, y: bottom + 33, "text-anchor": "middle" }, panel.x_label);
  }
  const turned = `translate(12,${(top + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, "text-anchor": "middle" }, panel.y_label);
  if (panel.zero) add(svg, "path", { d: `M${LEFT},${y(0)}H${right}`, class: "zero" });
}

const cross = (x, y) => `M${x - 4},${y - 4}l8,8m0,-8l-8,8`;
const lineClass = (line) => `${line.kind} group${(line.group ?? 0) % 8}`;

function drawLegend(svg, panel, y) {
  let x = LEFT + 4;
  const entry = (text, tag, attributes) => {
    add(svg, tag, attributes);
    x += 34 + add(svg, "text", { x: x + 20, y: y + 4 }, text).getComputedTextLength();
  };
  for (const line of panel.lines ?? []) {
    if (line.label) entry(line.label, "path", { d: `M${x},${y}h16`, class: lineClass(line) });
  }
  if (panel.band) entry(panel.band.label, "path", { d: `M${x},${y - 5}h16v10h-16z`, class: "band" });
  if (panel.flag && panel.points.flagged.includes(true)) {
    entry(panel.flag, "circle", { cx: x + 10, cy: y, r: 4, class: "point flagged" });
  }
  if (panel.left_out?.x.length) entry("left out", "path", { d: cross(x + 10, y), class: "point left-out" });
}

function drawPoints(svg, points, x, y, isLeftOut) {
  const radius = points.x.length > 300 ? 1.8 : 3.2, targets = [];
  points.x.forEach((value, i) => {
    const cx = x(value), cy = y(points.y[i]), isFlagged = points.flagged[i];
    if (!Number.isFinite(cx + cy)) return;
    const kind = `point group${points.group[i] % 8}${isFlagged ? " flagged" : ""}`;
    const mark = isLeftOut ? add(svg, "path", { d: cross(cx, cy), class: "point left-out" })
      : add(svg, "circle", { cx, cy, r: isFlagged ? 4 : radius, class: kind });
    if (!points.line) return;
    mark.dataset.line = points.line[i];
    targets.push({ cx, cy, x: value, y: points.y[i], line: points.line[i], isLeftOut });
  });
  return targets;
}

export class Chart {
  constructor(box, caption, onChoose) {
    Object.assign(this, { box, caption, panels: [], targets: [], byKey: [], current: null });
    Object.assign(box, { tabIndex: 0, role: "application", ariaLabel: `Figure. ${HINT}` });
    new ResizeObserver(() => this.draw(this.panels)).observe(box);
    box.onmousemove = (event) => this.point(this.nearest(event));
    box.onmouseleave = () => this.point(null);
    box.onclick = (event) => {
      this.point(this.nearest(event));
      if (this.current) onChoose(this.current.line);
    };
    box.onkeydown = (event) => {
      const step = { ArrowRight: 1, ArrowLeft: -1, PageDown: 20, PageUp: -20 }[event.key];
      if (step) {
        const place = this.byKey.indexOf(this.current) + step;
        this.point(this.byKey[Math.max(0, Math.min(this.byKey.length - 1, place))]);
      } else if (this.current && ["Enter", " "].includes(event.key)) onChoose(this.current.line);
      else return;
      event.preventDefault();
    };
  }

  nearest(event) {
    const { left, top } = this.box.getBoundingClientRect();
    let best = null, least = REACH;
    for (const target of this.targets) {
      const distance = Math.hypot(left + target.cx - event.clientX, top + target.cy - event.clientY);
      if (distance < least) [best, least] = [target, distance];
    }
    return best;
  }

  point(target) {
    this.current = target;
    this.cursor?.remove();
    this.box.classList.toggle("pointing", Boolean(target));
    if (target) {
      this.cursor = add(this.svg, "circle", { cx: target.cx, cy: target.cy, r: 8, class: "cursor" });
      this.caption.textContent =
        `Line ${target.line}: ${short(target.x)}, ${short(target.y)}${target.isLeftOut ? " (left out)" : ""}`;
      return;
    }
    const thinned = this.panels.map((panel) => panel.points).find((p) => p && p.x.length < p.of);
    this.caption.textContent = (this.targets.length ? HINT : "") +
      (thinned ? ` ${thinned.x.length} of the ${thinned.of} points are drawn.` : "");
  }

  draw(panels) {
    const { clientWidth: width, clientHeight: height } = this.box;
    Object.assign(this, { panels, targets: [], byKey: [] });
    this.box.replaceChildren();
    const svg = (this.svg = add(this.box, "svg", { width, height }));
    const total = panels.reduce((sum, panel) => sum + panel.height, 0);
    let start = 0, x;
    (width && height ? panels : []).forEach((panel, number) => {
      const end = start + (height * panel.height) / total, isLast = !panels[number + 1]?.same_x;
      const frame = {
        top: start + (panel.same_x ? 6 : TOP), bottom: end - (isLast ? BOTTOM : 22), right: width - RIGHT,
      };
      const { band, points, left_out: leftOut, lines = [] } = panel;
      // Where there are points they set the scale, since a curve may run away between them.
      const parts = points ? [points, leftOut ?? points] : [...lines, { x: [], y: band?.high ?? [] }];
      if (!panel.same_x) x = scale(parts.flatMap((p) => p.x), LEFT, frame.right, panel.log, panel.whole_x);
      const y = scale([...parts.flatMap((p) => p.y), panel.zero ? 0 : null], frame.bottom, frame.top);
      drawAxes(svg, panel, x, y, frame, isLast);
      const inside = [LEFT, frame.top, Math.max(1, frame.right - LEFT), Math.max(1, frame.bottom - frame.top)];
      const clipped = add(svg, "svg", {
        x: inside[0], y: inside[1], width: inside[2], height: inside[3], viewBox: inside.join(" "),
      });
      if (band) {
        const around = path([...band.x, ...band.x.toReversed()], [...band.low, ...band.high.toReversed()], x, y);
        add(clipped, "path", { d: around, class: "band" });
      }
      const targets = [
        ...(points ? drawPoints(clipped, points, x, y, false) : []),
        ...(leftOut ? drawPoints(clipped, leftOut, x, y, true) : []),
      ];
      for (const line of lines) add(clipped, "path", { d: path(line.x, line.y, x, y), class: lineClass(line) });
      drawLegend(svg, panel, start + 10);
      this.targets.push(...targets);
      if (!this.byKey.length) this.byKey = targets.sort((a, b) => a.cx - b.cx || a.line - b.line);
      start = end;
    });
    this.point(this.byKey.find((target) => target.line === this.current?.line));
  }
}
