// What the pointer does on a chart: zooming, moving, and naming what lies under it.

const zoomable = [];

// Charts of one unit that open on the same span of time move together, as a raster and its PSTH.
function companions(chart) {
  const [section, axis] = [(each) => each.canvas.closest("section"), ({ panel }) => `${panel.x_label} ${panel.x_limits}`];
  return zoomable.filter((other) => section(other) === section(chart) && axis(other) === axis(chart));
}

// The time at which a line is highest in view; or the middle, if none has a line.
function peakInView(charts) {
  const [low, high] = charts[0].view;
  let peak = (low + high) / 2, top = -Infinity;
  for (const { kind, faint, x, y } of charts.flatMap((chart) => chart.layers)) {
    if (kind !== "line" || faint || x.length <= 2) continue;
    x.forEach((time, i) => {
      if (time >= low && time <= high && y[i] > top) [peak, top] = [time, y[i]];
    });
  }
  return peak;
}

function makeZoomable(chart, legend) {
  zoomable.push(chart);
  const { canvas } = chart, whole = [...chart.view];
  for (const { x } of chart.layers) {
    x.forEach((value) => { whole[0] = Math.min(whole[0], value); whole[1] = Math.max(whole[1], value); });
  }
  const span = () => chart.view[1] - chart.view[0];
  const show = (start, width) => {
    start = Math.max(whole[0], Math.min(start, whole[1] - width));
    for (const each of companions(chart)) {
      each.view = [start, start + width];
      each.draw();
    }
  };
  const widthAfter = (factor) => Math.min(Math.max(span() * factor, (whole[1] - whole[0]) * 1e-5), whole[1] - whole[0]);
  const zoom = (factor, share = 0.5) => show(chart.view[0] + share * (span() - widthAfter(factor)), widthAfter(factor));
  const zoomToPeak = () => show(peakInView(companions(chart)) - widthAfter(0.5) / 2, widthAfter(0.5));

  const tools = make("span", { className: "tools hint" });
  tools.append(make("span", { textContent: "Drag to move, Ctrl and wheel to zoom" }));
  const actions = { "Zoom in": zoomToPeak, "Zoom out": () => zoom(2), All: () => zoom(Infinity) };
  for (const [textContent, onclick] of Object.entries(actions)) tools.append(make("button", { textContent, onclick }));
  legend.append(tools);
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(Math.exp(event.deltaY / 300), (event.offsetX - chart.box.left) / chart.box.width);
  }, { passive: false });
  canvas.onpointerdown = (down) => {
    const start = chart.view[0];
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = (move) => show(start - span() * (move.clientX - down.clientX) / chart.box.width, span());
  };
  canvas.onlostpointercapture = () => { canvas.onpointermove = null; };
}

function nameUnderPointer(chart) {
  const { canvas, panel } = chart, layers = chart.layers.filter((layer) => layer.names || layer.kind === "cells");
  if (!layers.length) return;
  const readout = make("p", { className: "hint readout", textContent: "\u00a0" });
  canvas.after(readout);
  const nearest = ({ offsetX, offsetY }) => {
    let found = null, least = Infinity;
    for (const layer of layers) {
      const reach = layer.names ? 12 : (chart.X(1) - chart.X(0)) / 2 + 1;
      layer.x.forEach((value, i) => {
        const distance = Math.max(Math.abs(chart.X(value) - offsetX), Math.abs(chart.Y(layer.y[i]) - offsetY));
        if (distance < Math.min(least, reach)) [found, least] = [{ layer, i }, distance];
      });
    }
    return found;
  };
  const inWords = ({ layer, i }) => {
    if (layer.names) return `Unit ${layer.names[i]}`;
    const q = layer.extra[i], evidence = Number.isNaN(q) ? "" : q < 0.001 ? ", q < 0.001" : `, q = ${+q.toPrecision(2)}`;
    return `${panel.y_names[layer.y[i]]} \u2192 ${panel.x_names[layer.x[i]]}: ${layer.label}${evidence}`;
  };
  const describe = (event) => {
    const found = nearest(event);
    readout.textContent = found ? inWords(found) : "\u00a0";
    canvas.style.cursor = found?.layer.links ? "pointer" : "";
    return found;
  };
  canvas.onmousemove = describe;
  canvas.onclick = (event) => {
    const found = describe(event);
    if (found?.layer.links) location.hash = found.layer.links[found.i];
  };
}
