// Draws one panel (see plots/panel.py) on a canvas.

function ticks([low, high], { log, whole, most }) {
  const found = [];
  if (log) {
    const decades = Math.log10(high / low);
    const leads = 2 * decades > Math.min(most, 6) ? [1] : decades > 1.5 ? [1, 3] : [1, 2, 3, 5];
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
      for (const lead of leads) found.push(lead * 10 ** power);
    }
  } else {
    const rough = (high - low) / most, power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(whole ? 1 : 0, power * [1, 2, 5, 10].find((lead) => lead * power >= rough));
    for (let k = Math.ceil(low / step); k * step <= high && found.length < 50; k++) found.push(k * step);
  }
  return found.filter((value) => value >= low && value <= high).map((value) => +value.toPrecision(12));
}

// An axis needs three ticks to be read, even where there is room for fewer.
function numbered(limits, options) {
  const found = [1, 2, 4].map((more) => ticks(limits, { ...options, most: more * options.most }));
  return (found.find((values) => values.length >= 3) ?? found[2]).map((value) => [value, value]);
}

// Days since 1970, as text of so many letters of "2024-03-09 14:30:00".
function dateOf(days, letters = 19) {
  return new Date(Math.round(days * 864e5)).toISOString().slice(0, letters).replace("T", " ");
}

// Ticks at whole years, months, days, hours or minutes.
function dated([low, high], most) {
  const rough = (high - low) / most, within = ([days]) => days >= low && days <= high;
  if (rough > 20) {
    const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200].find((n) => 30.4 * n >= rough) ?? 6000;
    const first = Math.floor((1970 + low / 365.2425) * 12 / months);
    const starts = Array.from({ length: most + 3 }, (_, k) => new Date(0).setUTCFullYear(0, (first + k) * months) / 864e5);
    return starts.map((days) => [days, dateOf(days, months < 12 ? 7 : 4)]).filter(within);
  }
  const step = ([1, 5, 15, 60, 180, 360, 720, 1440, 2880, 7200, 14400].find((n) => n / 1440 >= rough) ?? 28800) / 1440;
  const starts = Array.from({ length: most + 1 }, (_, k) => (Math.ceil(low / step) + k) * step);
  return starts.map((days) => [days, dateOf(days, step < 1 ? 16 : 10)]).filter(within);
}

// As many of the names as there is room for, each cut to so many letters. Their ends tell most apart.
function named(names, room, letters) {
  const first = Math.floor(letters / 3);
  const short = (name) => (name.length > letters ? `${name.slice(0, first)}\u2026${name.slice(first + 1 - letters)}` : name);
  return names?.map((name, i) => [i, short(name)]).filter(([i]) => i % Math.ceil(names.length / room) === 0);
}

function longest(names) {
  return (names ?? []).reduce((most, name) => Math.max(most, name.length), 1);
}

function scale([low, high], from, to, log) {
  const warp = log ? Math.log : (value) => value;
  return (value) => {
    const share = (warp(value) - warp(low)) / (warp(high) - warp(low));
    return from + (to - from) * Math.max(-1e4, Math.min(1e4, share));
  };
}

const BLACK = "#222222"; // that of a panel, which is drawn in the page's ink
const DARK_MODE = matchMedia("(prefers-color-scheme: dark)");
const make = (tag, fields) => Object.assign(document.createElement(tag), fields);

class Chart {
  constructor(figure, panel) {
    this.panel = panel;
    this.view = panel.x_limits;
    this.canvas = figure.querySelector("canvas");
    this.layers = panel.layers;
    const legend = figure.querySelector(".legend");
    this.layers.filter((layer) => layer.label).forEach((layer) => legend.append(this.key(layer)));
    if (panel.wide) makeZoomable(this, legend);
    nameUnderPointer(this);
    DARK_MODE.addEventListener("change", () => this.draw());
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  key({ kind, colour, dashed, label }) {
    const entry = make("span"), mark = make("i");
    if (colour === BLACK) colour = "currentColor";
    const shapes = {
      line: { borderTop: `2px ${dashed ? "dashed" : "solid"} ${colour}` },
      band: { height: "10px", background: colour, opacity: 0.25 },
      points: { width: "9px", height: "9px", borderRadius: "5px", background: colour },
      cells: { width: "10px", height: "10px", background: colour },
      spikes: { width: "2px", height: "11px", background: colour },
      ticks: { width: "3px", height: "11px", background: colour },
    };
    Object.assign(mark.style, shapes[kind]);
    entry.append(mark, label);
    return entry;
  }

  draw() {
    const { canvas } = this, { clientWidth: width, clientHeight: height } = canvas;
    if (!width) return;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.paint(pen, width, height, getComputedStyle(canvas).color);
  }

  // The pen is a canvas's, or an SvgPen.
  paint(pen, width, height, ink) {
    const { panel } = this;
    Object.assign(this, { pen, ink });
    pen.font = "12px system-ui, sans-serif";
    this.letters = Math.min(longest(panel.y_names), Math.floor(width / 35), 24);
    const left = Math.max(62, 26 + 7 * this.letters);
    const box = this.box = { left, top: 8, right: width - (panel.colour_label ? 72 : 12), bottom: height - 40 };
    if (panel.true_shape) {
      const [across, up] = [panel.x_limits, panel.y_limits].map(([low, high]) => Math.abs(high - low));
      const perUnit = Math.min((box.right - box.left) / across, (box.bottom - box.top) / up);
      Object.assign(box, { right: box.left + perUnit * across, bottom: box.top + perUnit * up });
    }
    box.width = box.right - box.left;
    this.X = scale(this.view, box.left, box.right, panel.log_x);
    this.Y = scale(panel.y_limits, box.bottom, box.top, panel.log_y);
    pen.save();
    pen.rect(box.left, box.top, box.width, box.bottom - box.top);
    pen.clip();
    for (const layer of this.layers) {
      pen.save();
      pen.strokeStyle = pen.fillStyle = layer.colour === BLACK && !panel.colour_label ? ink : layer.colour;
      pen.beginPath();
      this[layer.kind](layer);
      pen.restore();
    }
    pen.restore();
    this.axes();
    if (panel.colour_label) this.colourBar();
  }

  axes() {
    const { pen, box, panel } = this;
    pen.fillStyle = this.ink;
    pen.fillRect(box.left - 1, box.top, 1, box.bottom - box.top + 1);
    pen.fillRect(box.left, box.bottom, box.width, 1);
    pen.textBaseline = "middle";
    pen.textAlign = "right";
    const upward = { log: panel.log_y, whole: panel.whole_y, most: 7 };
    const heights = [...panel.y_limits].sort((a, b) => a - b); // rows may count from the top
    for (const [value, text] of named(panel.y_names, (box.bottom - box.top) / 14, this.letters) ?? numbered(heights, upward)) {
      pen.fillRect(box.left - 5, Math.round(this.Y(value)), 4, 1);
      pen.fillText(text, box.left - 7, this.Y(value));
    }
    pen.textAlign = "center";
    const across = { log: panel.log_x, whole: panel.whole_x, most: box.width / (panel.wide ? 80 : 45) };
    const room = Math.floor((box.width / (panel.x_names?.length ?? 1) - 6) / 7);
    const letters = Math.min(Math.max(room, 5), longest(panel.x_names));
    const values = () => (panel.has_dates ? dated(this.view, Math.ceil(box.width / 130)) : numbered(this.view, across));
    for (const [value, text] of named(panel.x_names, box.width / (7 * letters + 6), letters) ?? values()) {
      pen.fillRect(Math.round(this.X(value)), box.bottom, 1, 5);
      pen.fillText(text, this.X(value), box.bottom + 14);
    }
    pen.fillText(panel.x_label, box.left + box.width / 2, box.bottom + 32);
    this.upright(panel.y_label, 8);
  }

  upright(text, x) {
    const { pen, box } = this;
    pen.save();
    pen.translate(x, (box.top + box.bottom) / 2);
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "center";
    pen.fillText(text, 0, 0);
    pen.restore();
  }

  get colourLimits() {
    return [this.panel.diverging ? -this.panel.colour_top : 0, this.panel.colour_top];
  }

  colour(value) {
    const [low, high] = this.colourLimits, palette = PALETTES[this.panel.diverging ? "diverging" : "plain"];
    const share = Math.min(1, Math.max(0, (value - low) / (high - low)));
    return `rgb(${palette[Math.round(share * (palette.length - 1))]})`;
  }

  colourBar() {
    const { pen, box, panel } = this, [low, high] = this.colourLimits, place = scale([low, high], box.bottom, box.top);
    for (let y = box.top; y < box.bottom; y++) {
      pen.fillStyle = this.colour(low + (high - low) * (box.bottom - y) / (box.bottom - box.top));
      pen.fillRect(box.right + 8, y, 10, 1);
    }
    pen.fillStyle = this.ink;
    pen.textAlign = "left";
    for (const value of ticks([low, high], { most: 6 })) pen.fillText(value, box.right + 21, place(value));
    this.upright(panel.colour_label, box.right + 64);
  }

  line({ x, y, dashed, faint }) {
    const { pen } = this, [low, high] = this.view;
    const near = (i) => !this.panel.wide || !(x[i + 1] < low || x[i - 1] > high);
    const isCrowded = x.length > 1500 && high - low > (x.at(-1) - x[0]) / 4;
    pen.lineWidth = faint || isCrowded ? 0.6 : 1.5;
    pen.lineJoin = "round";
    pen.setLineDash(dashed ? [5, 3] : []);
    x.forEach((value, i) => {
      if (near(i)) pen[Number.isNaN(y[i - 1]) ? "moveTo" : "lineTo"](this.X(value), this.Y(y[i]));
    });
    pen.stroke();
  }

  band({ x, y, extra, faint }) {
    x.forEach((value, i) => this.pen.lineTo(this.X(value), this.Y(y[i])));
    for (let i = x.length - 1; i >= 0; i--) this.pen.lineTo(this.X(x[i]), this.Y(extra[i]));
    this.pen.globalAlpha = faint ? 0.1 : 0.22;
    this.pen.fill();
  }

  points({ x, y }, radius = 4.5) {
    x.forEach((value, i) => {
      this.pen.beginPath();
      this.pen.arc(this.X(value), this.Y(y[i]), radius, 0, 2 * Math.PI);
      this.pen.fill();
    });
  }

  cells({ x, y }) {
    const width = Math.max(2, this.X(0.9) - this.X(0)), height = Math.max(2, this.Y(0) - this.Y(0.9));
    x.forEach((value, i) => this.pen.fillRect(this.X(value) - width / 2, this.Y(y[i]) - height / 2, width, height));
  }

  dots(layer) {
    this.pen.globalAlpha = 0.45;
    this.points(layer, 1.4);
  }

  spikes({ x }) {
    const width = Math.min(1.5, Math.max(0.2, (this.X(x.at(-1)) - this.X(x[0])) / x.length / 3));
    x.forEach((value) => this.pen.fillRect(this.X(value) - width / 2, this.box.top, width, 12));
  }

  ticks({ x, y }) {
    const height = Math.max(2, Math.abs(this.Y(0) - this.Y(0.85)));
    // As wide as they can be without covering over a quarter of the picture.
    const room = this.box.width * (this.box.bottom - this.box.top) / 4;
    const count = this.layers.reduce((sum, layer) => sum + (layer.kind === "ticks" ? layer.x.length : 0), 0);
    const width = Math.min(1.8, Math.max(0.5, room / count / height));
    x.forEach((value, i) => this.pen.fillRect(this.X(value) - width / 2, this.Y(y[i]) - height / 2, width, height));
  }

  image({ x, y, extra }) {
    const edges = (centres, place) => {
      const at = Array.from(centres, (centre) => place(centre));
      const before = at.length > 1 ? 2 * at[0] - at[1] : place(centres[0] - 1);
      const padded = [before, ...at];
      padded.push(2 * padded.at(-1) - padded.at(-2));
      return padded.slice(1).map((value, i) => Math.round((value + padded[i]) / 2));
    };
    const across = edges(x, this.X), up = edges(y, this.Y);
    extra.forEach((value, cell) => {
      if (Number.isNaN(value)) return;
      const i = cell % x.length, j = Math.floor(cell / x.length);
      this.pen.fillStyle = this.colour(value);
      this.pen.fillRect(across[i], up[j + 1], across[i + 1] - across[i], up[j] - up[j + 1]);
    });
  }
}
