// A chart: its title, its legend and its panels, with a cursor that the mouse or the keys move.

import { $, button, element, fill, same, short } from "./dom.js";
import { Plot } from "./plot.js";

const REACH = 12, STEPS = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, PageUp: 20, PageDown: -20, Home: -1e9, End: 1e9 };
const SIGNS = { circle: "●", ring: "○", x: "✕", square: "■", diamond: "◆", triangle: "▲", inverted_triangle: "▼" };

export function describeKey(key) {
  const [, line, column] = key.match(/^(\d+)(?::(.*))?$/s) ?? [];
  return line ? `line ${line}${column ? ` of ${column}` : ""}` : `well ${key}`;
}

function sample(marks) {
  const of = (kind) => marks.find((mark) => mark.kind === kind), { colour } = marks[0];
  const line = !of("points") && of("line"), sign = of("points") ? SIGNS[of("points").marker] : line ? (line.is_dashed ? "╌" : "━") : of("shape") ? "▬" : "";
  const made = element("span", { ariaHidden: "true" }, sign);
  Object.assign(made.style, { color: of("points")?.colour ?? colour, opacity: sign === "▬" ? 0.35 : 1 });
  return made;
}

export class Chart {
  plots = [];
  #drawing = Promise.resolve();

  // `onPoint` gets a point's key and its curve's place, and `onSeries` a label that is to show or hide.
  constructor(node, onPoint, onSeries) {
    Object.assign(this, { node, onPoint, onSeries, heads: [] });
    this.ring = element("div", { className: "cursor", hidden: true });
    this.tip = element("div", { className: "tip", hidden: true });
    node.chart = this;
    let pressed;
    node.onpointerdown = (event) => (pressed = event);
    node.onpointermove = (event) => this.#point(event.buttons ? null : this.#nearest(event));
    node.onpointerleave = () => this.#point(null);
    node.onclick = (event) => {
      const isStill = pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < 4;
      if (isStill && event.detail < 2) this.#choose(this.#nearest(event));
    };
    node.onkeydown = (event) => this.#press(event);
    node.onblur = () => this.#point(null);
  }

  // The zoom stays while the `subject` does.
  show(panels, subject) {
    return (this.#drawing = this.#drawing.catch(() => {}).then(() => this.#draw(panels, subject)));
  }

  async #draw(panels, subject) {
    const build = panels.map((own) => [own.log_x, own.log_y, own.same_x, own.height, own.x_ticks, own.y_ticks]);
    const isNew = !same(build, this.build), keepsZoom = !isNew && same(subject, this.subject) && this.isZoomed;
    Object.assign(this, { build, subject });
    if (isNew) this.#build(panels);
    panels.forEach((panel, k) => {
      this.plots[k].show(panel, keepsZoom);
      this.#head(this.heads[k], panel);
    });
    if (isNew) this.paper = await Plot.open(this.plots);
    await Promise.all(this.plots.map((plot) => plot.painted()));
    this.ordered = null;
    const key = this.target && this.#key(this.target);
    this.#point(this.node.matches(":focus-visible") && key ? this.find(key) : null);
  }

  #build(panels) {
    this.paper?.clear();
    [this.plots, this.heads] = [[], panels.map(() => element("div", { className: "head" }))];
    this.node.replaceChildren(this.ring, this.tip);
    panels.forEach((panel, k) => {
      const node = element("div", { className: "panel" }), isLowest = !panels[k + 1]?.same_x;
      node.style.flex = `${panel.height} 1 ${isLowest ? 45 : 5}px`;
      this.node.append(this.heads[k], node);
      this.plots.push(new Plot(node, panel, panel.same_x ? this.plots[k - 1].ranges.x : null, isLowest));
    });
  }

  #head(node, { title, marks, same_x: isBelow }) {
    const series = [...Map.groupBy(marks.filter((mark) => mark.label && !isBelow), (mark) => mark.label).values()];
    const shows = series.map((own) => own.map(({ name, colour, is_hidden, marker }) => [name, colour, is_hidden, marker]));
    fill(node, [title, shows], () => [title && element("b", {}, title), ...series.map((own) => {
      const [{ label, name, is_hidden: isHidden }] = own, made = button(name, () => this.onSeries(label, !isHidden), "series");
      made.prepend(sample(own));
      return Object.assign(made, { ariaPressed: String(!isHidden), title: isHidden ? "Show it" : "Hide it" });
    })]);
  }

  get isZoomed() {
    return this.plots.some(({ ranges, panel }) => panel && ["x", "y"].some((name) => !same([ranges[name].start, ranges[name].end], panel[`${name}_range`])));
  }

  // The ranges on screen, as the limits of a look.
  get limits() {
    return Object.fromEntries(this.plots.map(({ ranges: { x, y }, panel }) => [panel.place, { x_from: x.start, x_to: x.end, y_from: y.start, y_to: y.end }]));
  }

  zoom(factor) {
    const { plot = this.plots[0], mark, i } = this.target ?? {};
    if (factor) plot?.zoom(factor, mark ? { x: mark.x[i], y: mark.y[i] } : {});
    else for (const own of this.plots) own.unzoom();
    this.#point(this.target);
  }

  #key = ({ mark, i }) => mark.keys?.[i];

  find(key) {
    for (const plot of this.plots) {
      const mark = plot.dots.find((own) => own.keys?.includes(key));
      if (mark) return { plot, mark, i: mark.keys.indexOf(key) };
    }
  }

  // Where a point is in the window.
  placeOf({ plot, mark, i }) {
    const { left, top, width, height } = plot.frame;
    return [left + width * plot.scale("x").share(mark.x[i]), top + height * (1 - plot.scale("y").share(mark.y[i]))];
  }

  // A point within reach, or else the nearest corner of a line.
  #nearest({ clientX, clientY }) {
    for (const plot of this.plots.filter((own) => own.view)) {
      const { left, top, width, height } = plot.frame, u = (clientX - left) / width, v = 1 - (clientY - top) / height;
      if (!(u >= 0 && u <= 1 && v >= 0 && v <= 1)) continue;
      const x = plot.scale("x").share, y = plot.scale("y").share;
      for (const marks of [plot.dots.filter((mark) => !mark.is_idle), plot.marks.filter((mark) => mark.kind === "line")]) {
        let least = REACH ** 2, found;
        for (const mark of marks) {
          for (let i = 0; i < mark.x.length; i++) {
            const across = (width * (x(mark.x[i]) - u)) ** 2, distance = across > least ? across : across + (height * (y(mark.y[i]) - v)) ** 2;
            if (distance < least) [least, found] = [distance, { plot, mark, i }];
          }
        }
        if (found) return found;
      }
    }
  }

  #point(target) {
    this.target = target;
    this.ring.hidden = this.tip.hidden = !target;
    const key = target && this.#key(target);
    this.node.classList.toggle("pointing", Boolean(key));
    if (!target) return this.#explain();
    const { plot, mark, i } = target, [x, y] = this.placeOf(target), { left, top, width } = this.node.getBoundingClientRect();
    const at = `${short(mark.x[i] === plot.panel.zero_at ? 0 : mark.x[i], 5)}, ${short(mark.y[i], 5)}`;
    const name = mark.names?.[i] ?? mark.name, text = [name, at, key && describeKey(key)].filter(Boolean);
    this.tip.replaceChildren(...text.map((part) => element("div", {}, part)));
    this.ring.style.translate = `${x - left}px ${y - top}px`;
    this.tip.style.translate = `calc(${x - left}px + ${x - left > width / 2 ? "-100% - 12px" : "12px"}) ${Math.max(0, y - top - 56)}px`;
    $("#pointer").textContent = text.join("; ") + (key ? `. Click or press Enter to ${mark.is_out ? "put it back" : "leave it out"}.` : "");
  }

  #explain() {
    const lost = this.plots.reduce((sum, { panel }) => sum + (panel.same_x ? 0 : panel.lost), 0);
    const hasKeys = this.plots.some(({ dots }) => dots.some((mark) => mark.keys));
    $("#pointer").textContent = !this.plots.length ? "" : lost ? `${lost} of the points are not above zero, so a logarithmic axis hides them.`
      : `${hasKeys ? "Click a point to leave it out. " : ""}Drag or scroll to zoom.`;
  }

  #choose(target) {
    if (target && this.#key(target)) this.onPoint(this.#key(target), target.mark.place);
  }

  #step(count) {
    const plot = this.plots.find(({ dots }) => dots.some((mark) => mark.keys)) ?? this.plots[0];
    const marks = plot?.dots.length ? plot.dots : plot?.marks.filter((mark) => mark.kind === "line") ?? [];
    this.ordered ??= marks.filter((mark) => !mark.is_idle).flatMap((mark) => mark.x.map((_, i) => ({ plot, mark, i })))
      .filter(({ mark, i }) => mark.x[i] !== null && mark.y[i] !== null).sort((a, b) => a.mark.x[a.i] - b.mark.x[b.i]);
    const place = this.ordered.findIndex(({ mark, i }) => mark === this.target?.mark && i === this.target.i);
    const target = this.ordered[Math.max(0, Math.min(this.ordered.length - 1, place + count))];
    if (!target) return;
    const centre = { x: target.mark.x[target.i], y: target.mark.y[target.i] };
    plot.zoom(1, centre, ["x", "y"].filter((name) => Math.abs(plot.scale(name).share(centre[name]) - 0.5) > 0.5));
    this.#point(target);
  }

  #press(event) {
    const factor = { "+": 0.5, "=": 0.5, "-": 2, 0: 0 }[event.key];
    if (event.ctrlKey || event.metaKey || event.target !== this.node) return;
    if (event.key in STEPS) this.#step(STEPS[event.key]);
    else if (factor !== undefined) this.zoom(factor);
    else if (event.key === "Enter" || event.key === " ") this.#choose(this.target);
    else return;
    event.preventDefault();
  }
}
