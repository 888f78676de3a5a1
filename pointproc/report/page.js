// A unit's figures are drawn when it is first shown, so that a page of hundreds opens at once.
function drawShownUnit() {
  const unit = document.querySelector(".unit:target, .unit:not(.one-of-many)");
  const data = unit?.querySelector("script");
  if (unit) scrollTo(0, 0);
  if (!data) return;
  const panels = JSON.parse(data.textContent);
  data.remove();
  unit.querySelectorAll("figure").forEach((figure, i) => new Chart(figure, panels[i]).draw());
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
      const text = `${row.cells[0].textContent} ${row.cells[1].textContent}`;
      row.hidden = !text.toLowerCase().includes(target.value.toLowerCase());
    }
  };
}

document.querySelectorAll("#units").forEach(makeSortable);
addEventListener("hashchange", drawShownUnit);
addEventListener("load", drawShownUnit);
