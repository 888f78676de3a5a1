// Saving a figure as SVG, and the numbers of a figure or a table as CSV.

const SVG = "http://www.w3.org/2000/svg";

function svgElement(tag, attributes, text = "") {
  const element = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// As much of a canvas's pen as a Chart uses. Its text stays text.
class SvgPen {
  constructor(parent) {
    Object.assign(this, { parent, saved: [], path: "", dashes: [], globalAlpha: 1, transform: "" });
  }

  save() { this.saved.push({ ...this }); }
  restore() { Object.assign(this, this.saved.pop()); }
  translate(x, y) { this.transform += `translate(${x} ${y}) `; }
  rotate(angle) { this.transform += `rotate(${angle * 180 / Math.PI}) `; }
  setLineDash(dashes) { this.dashes = dashes; }
  beginPath() { this.path = ""; }
  moveTo(x, y) { this.step("M", x, y); }
  lineTo(x, y) { this.step(this.path ? "L" : "M", x, y); }
  rect(x, y, width, height) { this.path += `M${x} ${y}h${width}v${height}h${-width}z`; }
  arc(x, y, radius) { this.path += `M${x - radius} ${y}a${radius} ${radius} 0 1 0 0 -0.01z`; }

  step(command, x, y) {
    if (Number.isFinite(x + y)) this.path += `${command}${x.toFixed(2)} ${y.toFixed(2)}`;
  }

  add(tag, attributes, text) {
    return this.parent.appendChild(svgElement(tag, attributes, text));
  }

  clip() {
    this.add("clipPath", { id: "box" }).append(svgElement("path", { d: this.path }));
    this.parent = this.add("g", { "clip-path": "url(#box)" });
  }

  fill() { this.add("path", { d: this.path, fill: this.fillStyle, opacity: this.globalAlpha }); }

  stroke() {
    const look = { stroke: this.strokeStyle, "stroke-width": this.lineWidth, "stroke-dasharray": this.dashes.join(" ") || "none" };
    this.add("path", { d: this.path, fill: "none", "stroke-linejoin": "round", ...look });
  }

  fillRect(x, y, width, height) {
    this.add("path", { d: `M${x.toFixed(2)} ${y.toFixed(2)}h${width.toFixed(2)}v${height.toFixed(2)}h${-width.toFixed(2)}z`, fill: this.fillStyle });
  }

  fillText(text, x, y) {
    const anchor = { left: "start", center: "middle", right: "end" }[this.textAlign];
    this.add("text", { x, y, dy: "0.35em", fill: this.fillStyle, "text-anchor": anchor, transform: this.transform }, text);
  }
}

function svgOf(chart) {
  const { clientWidth: width, clientHeight: height } = chart.canvas, line = 16;
  const keys = chart.layers.filter((layer) => layer.label), above = line * (keys.length + 1.5);
  const root = svgElement("svg", { width, height: height + above, "font-family": "sans-serif", "font-size": 12 });
  root.append(svgElement("text", { x: 4, y: line, "font-weight": "bold" }, chart.panel.title));
  keys.forEach(({ colour, label }, i) => {
    const y = line * (i + 2);
    root.append(svgElement("rect", { x: 62, y: y - 7, width: 14, height: 5, fill: colour }), svgElement("text", { x: 82, y }, label));
  });
  const plot = root.appendChild(svgElement("g", { transform: `translate(0 ${above})` }));
  chart.paint(new SvgPen(plot), width, height, BLACK);
  return new XMLSerializer().serializeToString(root);
}

// Text that a spreadsheet would take for a formula gets an apostrophe before it.
function csvOf(rows) {
  const cell = (value) => {
    if (typeof value !== "string") return Number.isFinite(value) ? value : "";
    return `"${(/^\s*[=+\-@]/.test(value) ? `'${value}` : value).replaceAll('"', '""')}"`;
  };
  return `\ufeff${rows.map((row) => row.map(cell).join(",")).join("\r\n")}\r\n`;
}

// The page holds heights to about three digits, and times to seven. The archive has them all.
function numbersOf({ layers, x_label, y_label, x_names, y_names, colour_label, wide, has_dates }) {
  const short = (value, digits = 3) => value === undefined ? NaN : +value.toPrecision(digits);
  const rows = [["series", "kind", x_label, y_label, "lower limit", "upper limit", colour_label || "q-value"]];
  for (const { kind, label, series, colour, is_mark, names, x, y, extra } of layers) {
    const name = series || label || layers.find((other) => other.label && other.colour === colour)?.label || "";
    const add = (i, j, value) => {
      const across = has_dates ? dateOf(x[i]) : x_names?.[Math.round(x[i])] ?? short(x[i], wide ? 12 : 4), up = y_names?.[y?.[j]] ?? short(y?.[j]);
      const numbers = kind === "band" ? [NaN, up, short(value), NaN] : [up, NaN, NaN, short(value)];
      rows.push([names?.[i] ?? name, kind, across, ...numbers]);
    };
    if (is_mark) continue;
    if (kind === "image") extra.forEach((value, cell) => add(cell % x.length, Math.floor(cell / x.length), value));
    else x.forEach((_, i) => add(i, i, extra?.[i]));
  }
  const isUsed = (column) => column < 4 || rows.slice(1).some((row) => !Number.isNaN(row[column]));
  const used = rows[0].map((_, column) => isUsed(column));
  return rows.map((row) => row.filter((_, column) => used[column]));
}

function rowsOf(table) {
  return [...table.rows].map((row) => [...row.cells].map((cell) => "value" in cell.dataset ? +cell.dataset.value : cell.textContent));
}

function saveButton(name, extension, contents) {
  const onclick = () => {
    const href = URL.createObjectURL(new Blob([contents()]));
    make("a", { href, download: `${name}.${extension}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10000);
  };
  return make("button", { className: "save", textContent: `Save ${extension.toUpperCase()}`, onclick });
}
