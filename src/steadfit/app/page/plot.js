// One panel of a chart, drawn by BokehJS. It has one renderer for each kind of mark.

const { Models, Plotting } = Bokeh;
const FONT = getComputedStyle(document.body).fontFamily, INK = "#333333";
const MOST_POINTS = 2500; // of one mark in view. More are painted as a crowd.
const CELL = 2; // pixels
const field = (name) => ({ field: name });
const LONGEST_PAINT = 1000; // ms
const plain = (text) => new Models.PlainText({ text }); // or $$ would start mathematics
const numbers = (values) => Float64Array.from(values, (value) => value ?? NaN);

// BokehJS would write 0.00016 as 1.600e-4.
class Short extends Models.BasicTickFormatter {
  doFormat(ticks) {
    const largest = Math.max(...ticks.map(Math.abs)), step = Math.abs(ticks[1] - ticks[0]) || largest;
    const rounded = ticks.map((tick) => (Math.abs(tick) < 1e-6 * step ? 0 : Number(tick.toPrecision(12))));
    const texts = rounded.map((tick) => (tick && (largest < 1e-3 || largest >= 1e6) ? tick.toExponential().replace("+", "") : String(tick)));
    return texts.map((text) => text.replaceAll("-", "−"));
  }
}

function rings(values) {
  const all = [[]];
  for (const value of values) value === null ? all.push([]) : all.at(-1).push(value);
  return all;
}

function columns(names, rows) {
  return Object.fromEntries(names.map((name, j) => [name, rows.map((row) => row[j])]));
}

const GLYPHS = {
  shape: () => new Models.MultiPolygons({ xs: field("xs"), ys: field("ys"), fill_color: field("colour"), fill_alpha: field("alpha"), line_color: null }),
  crowd: () => new Models.MultiLine({ xs: field("xs"), ys: field("ys"), line_color: field("colour"), line_width: 2.5, line_cap: "square" }),
  points: () => new Models.Scatter({
    x: field("x"), y: field("y"), size: field("size"), marker: field("marker"), fill_color: field("fill"),
    line_color: field("edge"), line_width: 1.6, fill_alpha: field("alpha"), line_alpha: field("edged"),
  }),
  line: () => new Models.MultiLine({
    xs: field("xs"), ys: field("ys"), line_color: field("colour"), line_width: field("width"), line_dash: field("dash"), line_alpha: field("alpha"),
  }),
  text: () => new Models.Text({
    x: field("x"), y: field("y"), text: field("text"), text_color: field("colour"), y_offset: -7,
    text_align: "center", text_font: FONT, text_font_size: "11px",
  }),
};
const NAMES = {
  shape: ["xs", "ys", "colour", "alpha"],
  crowd: ["xs", "ys", "colour"],
  points: ["x", "y", "size", "marker", "fill", "edge", "alpha", "edged"],
  line: ["xs", "ys", "colour", "width", "dash", "alpha"],
  text: ["x", "y", "text", "colour"],
};

export class Plot {
  constructor(node, panel, xRange, isLowest) {
    const type = (axis) => (panel[`log_${axis}`] ? "log" : "linear");
    const range = ([start, end]) => new Models.Range1d({ start, end });
    const isNarrow = matchMedia("(max-width: 1000px)").matches; // where the wheel scrolls the page
    const box = new Models.BoxZoomTool(), wheel = new Models.WheelZoomTool({ modifiers: isNarrow ? { ctrl: true } : {}, maintain_focus: false });
    this.figure = Plotting.figure({
      x_axis_type: type("x"), y_axis_type: type("y"), x_range: xRange ?? range(panel.x_range), y_range: range(panel.y_range),
      tools: [box, wheel], toolbar_location: null, sizing_mode: "stretch_both", outline_line_color: null,
      min_border_left: 68, min_border_right: 12, min_border_top: 5, min_border_bottom: isLowest ? 48 : 5, lod_threshold: null, context_menu: null,
    });
    Object.assign(this.figure.toolbar, { active_drag: box, active_scroll: wheel });
    this.figure.center = [(this.zero = new Models.Span({ location: 0, dimension: "width", line_color: "#d9d9d9", level: "underlay" }))];
    this.axes = { x: this.figure.below[0], y: this.figure.left[0] };
    for (const [name, axis] of Object.entries(this.axes)) {
      axis.setv({
        axis_label_text_font_style: "normal", axis_label_text_font: FONT, major_label_text_font: FONT, axis_label_text_color: INK,
        major_label_text_color: INK, major_label_text_font_size: "12px", major_tick_in: 0, major_tick_out: 4, minor_tick_out: panel[`log_${name}`] ? 2 : 0,
      });
      if (panel[`log_${name}`]) axis.formatter.min_exponent = 5;
      else axis.formatter = new Short();
      if (panel[`${name}_ticks`]) {
        const ticks = panel[`${name}_ticks`];
        axis.ticker = new Models.FixedTicker({ ticks: ticks.map(([place]) => place) });
        axis.major_label_overrides = new Map(ticks.map(([place, text]) => [place, plain(text)]));
      } else if (name === "y" && panel.same_x) axis.ticker.desired_num_ticks = 3;
    }
    if (!isLowest) this.axes.x.setv({ major_label_text_font_size: "1px", major_label_text_alpha: 0 });
    this.sources = Object.fromEntries(Object.keys(GLYPHS).map((kind) => [kind, new Models.ColumnDataSource({ data: columns(NAMES[kind], []) })]));
    this.figure.renderers = Object.entries(GLYPHS).map(([kind, glyph]) => new Models.GlyphRenderer({ data_source: this.sources[kind], glyph: glyph() }));
    Object.assign(this, { node, isLowest, ranges: { x: this.figure.x_range, y: this.figure.y_range }, labels: {} });
    for (const own of Object.values(this.ranges)) own.change.connect(() => this.#thinSoon());
  }

  // Panels that share an axis must be in one document. Clearing it takes them off the page.
  static async open(plots) {
    const paper = new Bokeh.Document({ roots: plots.map(({ figure }) => figure) });
    const views = await Bokeh.embed.add_document_standalone(paper, plots[0].node, plots.map(({ node }) => node));
    for (const plot of plots) {
      plot.view = views.get_one(plot.figure);
      plot.view.canvas_view.events_el.removeAttribute("tabindex"); // the chart as a whole takes the keys
    }
    return paper;
  }

  show(panel, keepsZoom) {
    this.panel = panel;
    this.marks = panel.marks.filter((mark) => !mark.is_hidden);
    for (const name of ["x", "y"]) {
      const label = name === "y" || this.isLowest ? panel[`${name}_label`] : "";
      if (this.labels[name] !== label) this.axes[name].axis_label = label ? plain(label) : null;
      this.labels[name] = label;
    }
    if (!keepsZoom) this.unzoom();
    this.zero.visible = panel.zero;
    const of = (kind) => this.marks.filter((mark) => mark.kind === kind && mark.x.length);
    const rows = {
      shape: of("shape").map((mark) => [[rings(mark.x)], [rings(mark.y)], mark.colour, mark.alpha]),
      line: of("line").map((mark) => [numbers(mark.x), numbers(mark.y), mark.colour, mark.width, mark.is_dashed ? "dashed" : "solid", mark.alpha]),
      text: of("text").flatMap((mark) => mark.texts.map((text, i) => [mark.x[i] ?? NaN, mark.y[i] ?? NaN, text, mark.colour])),
    };
    for (const [kind, own] of Object.entries(rows)) this.#put(kind, own);
    this.dots = of("points");
    this.#showPoints();
  }

  // Bokeh's `ready` never comes again once quick zooming has made it drop a planned paint.
  painted() {
    return new Promise((resolve) => {
      const done = () => resolve(queueMicrotask(() => this.view.repainted.disconnect(done)));
      this.view.repainted.connect(done);
      this.view.ready.then(done);
      setTimeout(done, LONGEST_PAINT);
    });
  }

  unzoom() {
    for (const [name, range] of Object.entries(this.ranges)) range.setv({ start: this.panel[`${name}_range`][0], end: this.panel[`${name}_range`][1] });
  }

  // From a value to its share of the axis, and back.
  scale(name) {
    const [to, from] = this.panel[`log_${name}`] ? [Math.log, Math.exp] : [Number, Number];
    const start = to(this.ranges[name].start), span = to(this.ranges[name].end) - start;
    return { share: (value) => (value === null ? NaN : (to(value) - start) / span), value: (share) => from(start + share * span) };
  }

  zoom(factor, centre = {}, names = ["x", "y"]) {
    for (const name of names) {
      const { share, value } = this.scale(name), middle = name in centre ? share(centre[name]) : 0.5;
      this.ranges[name].setv({ start: value(middle - factor / 2), end: value(middle + factor / 2) });
    }
  }

  // The place of the axes in the window.
  get frame() {
    const outer = this.node.getBoundingClientRect(), { left, top, width, height } = this.view.frame.bbox;
    return { left: outer.left + left, top: outer.top + top, width, height };
  }

  #thinSoon() {
    if (this.isThinning || !this.dots?.some((mark) => mark.x.length > MOST_POINTS)) return;
    this.isThinning = true;
    queueMicrotask(() => this.#showPoints());
  }

  // The places of a mark's points in view, and the cells of the panel that they fill.
  #inView(mark) {
    const across = Math.ceil(this.node.clientWidth / CELL), up = Math.ceil(this.node.clientHeight / CELL);
    const isFilled = new Uint8Array(across * up), x = this.scale("x").share, y = this.scale("y").share, places = [];
    for (let i = 0; i < mark.x.length; i++) {
      const u = x(mark.x[i]), v = y(mark.y[i]);
      if (!(u >= 0 && u < 1 && v >= 0 && v < 1)) continue;
      isFilled[Math.floor(u * across) * up + Math.floor(v * up)] = 1;
      if (places.length <= MOST_POINTS) places.push(i);
    }
    return { places, isFilled, across, up };
  }

  // One stroke for each run of filled cells, which is far quicker to paint than their points.
  #strokes({ isFilled, across, up }) {
    const x = this.scale("x").value, y = this.scale("y").value, xs = [], ys = [];
    for (let j = 0; j < across; j++) {
      for (let i = 0; i < up; i++) {
        const first = i;
        while (i < up && isFilled[j * up + i]) i++;
        if (i === first) continue;
        xs.push(x((j + 0.5) / across), x((j + 0.5) / across), NaN);
        ys.push(y((first + 0.45) / up), y((i - 0.45) / up), NaN);
      }
    }
    return [Float64Array.from(xs), Float64Array.from(ys)];
  }

  #showPoints() {
    this.isThinning = false;
    const rows = [], crowds = [];
    for (const mark of this.dots) {
      const { marker, size, colour, alpha } = mark, isOpen = ["ring", "x", "dash"].includes(marker);
      const shape = marker === "ring" ? "circle" : marker, scaled = marker === "diamond" || marker.endsWith("triangle") ? 1.25 * size : size;
      const look = [scaled, shape, isOpen ? "#ffffff" : colour, colour, alpha, isOpen ? alpha : 0];
      const inView = mark.x.length > MOST_POINTS ? this.#inView(mark) : { places: [...mark.x.keys()] };
      if (inView.places.length > MOST_POINTS) crowds.push([...this.#strokes(inView), colour]);
      else for (const i of inView.places) rows.push([mark.x[i] ?? NaN, mark.y[i] ?? NaN, ...look]);
    }
    this.#put("points", rows);
    this.#put("crowd", crowds);
  }

  #put(kind, rows) {
    if (rows.length || this.sources[kind].get_length()) this.sources[kind].data = columns(NAMES[kind], rows);
  }
}
