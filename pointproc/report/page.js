// See `packed` in page.py.
async function unpack(text) {
  const deflated = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
  const stream = deflated.stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const end = bytes.indexOf(10), planes = bytes.subarray(end + 1), count = planes.length / 4;
  const floats = new Float32Array(planes.map((_, i) => planes[(i % 4) * count + (i >> 2)]).buffer);
  const array = (at) => at && Float64Array.from(floats.subarray(at[0], at[0] + at[1]), (value) => value + at[2]);
  const panels = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
  for (const layer of panels.flatMap((panel) => panel.layers)) {
    for (const key of ["x", "y", "extra"]) layer[key] = array(layer[key]);
  }
  return panels;
}

function figureOf(panel) {
  const figure = make("figure", { className: ["wide", "tall", "small"].filter((shape) => panel[shape]).join(" ") });
  if (panel.anchor) figure.id = panel.anchor;
  figure.append(
    make("h3", { textContent: panel.title }),
    make("div", { className: "legend" }),
    make("canvas", { role: "img", ariaLabel: panel.title }),
    make("figcaption", { textContent: panel.caption }),
  );
  return figure;
}

async function makeFigures(group) {
  watcher.unobserve(group);
  const panels = await unpack(group.firstChild.textContent), figures = panels.map(figureOf);
  group.replaceChildren(...figures);
  figures.forEach((figure, i) => {
    const panel = panels[i], chart = new Chart(figure, panel);
    chart.draw();
    figure.querySelector("figcaption").append(
      saveButton(panel.title, "svg", () => svgOf(chart)),
      saveButton(panel.title, "csv", () => csvOf(numbersOf(panel))),
    );
  });
}

// Figures are made when they come near the window, so that a page of hundreds opens at once.
const shown = (group) => group.made ??= makeFigures(group);
const watcher = new IntersectionObserver((entries) => {
  entries.filter((entry) => entry.isIntersecting).forEach((entry) => shown(entry.target));
}, { rootMargin: "8000px" });

// A unit opens at its top. A figure may first have to be made, with those above it.
async function followLink() {
  const anchor = location.hash.slice(1), groups = [...document.querySelectorAll(".figures")];
  const place = anchor ? groups.findIndex((group) => group.dataset.anchors.split(" ").includes(anchor)) : -1;
  if (place < 0) return scrollTo(0, 0);
  await Promise.all(groups.slice(0, place + 1).map(shown));
  document.getElementById(anchor).scrollIntoView();
}

function addTableTools(frame) {
  const tools = make("p", { className: "hint" }), table = frame.querySelector("table");
  tools.append(make("span", { className: "more", textContent: "Scroll sideways for more columns." }));
  tools.append(saveButton("table", "csv", () => csvOf(rowsOf(table))));
  frame.after(tools);
  new ResizeObserver(() => frame.classList.toggle("is-wider", frame.scrollWidth > frame.clientWidth + 1)).observe(frame);
}

function makeSortable(table) {
  const body = table.tBodies[0], names = new Intl.Collator(undefined, { numeric: true });
  table.querySelectorAll("th").forEach((heading, column) => {
    heading.onclick = () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      table.querySelectorAll("th").forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = (first, second) => {
        const [a, b] = [first.cells[column], second.cells[column]];
        if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent; // empty last
        return sign * ("value" in a.dataset ? a.dataset.value - b.dataset.value : names.compare(a.textContent, b.textContent));
      };
      body.append(...[...body.rows].sort(compare));
    };
  });
  document.getElementById("filter").oninput = ({ target }) => {
    for (const row of body.rows) {
      const text = [...row.querySelectorAll("td:not(.number)")].map((cell) => cell.textContent).join(" ");
      row.hidden = !text.toLowerCase().includes(target.value.toLowerCase());
    }
  };
}

document.querySelectorAll("#units").forEach(makeSortable);
document.querySelectorAll(".figures").forEach((group) => watcher.observe(group));
document.querySelectorAll(".scroll").forEach(addTableTools);
addEventListener("hashchange", followLink);
