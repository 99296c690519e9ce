"use strict";

const [page, metric] = ["page", "metric"].map((id) => document.getElementById(id));

// A section is shown on each page that it names. The metric switch offers the metrics that this page has.
function update() {
  for (const section of document.querySelectorAll("section")) {
    section.hidden = !section.dataset.page.split(" ").includes(page.value);
  }
  const tables = [...document.querySelectorAll("section:not([hidden]) [data-metric]")];
  const offered = tables.map((table) => table.dataset.metric);
  for (const option of metric.options) option.hidden = option.disabled = !offered.includes(option.value);
  if (!offered.includes(metric.value)) metric.value = offered[0];
  metric.parentElement.hidden = offered.length === 0;
  for (const table of tables) table.hidden = table.dataset.metric !== metric.value;
}

// The address names the page, so that links and the back button work.
function follow() {
  page.value = location.hash.slice(1);
  if (page.selectedIndex < 0) page.selectedIndex = 0;
  update();
  scrollTo(0, 0);
}

metric.addEventListener("change", update);
page.addEventListener("change", () => {
  location.hash = page.value;
  update();
});
addEventListener("hashchange", follow);
follow();

// Cells with no number stay last in either direction.
function compare(first, second, direction) {
  const [a, b] = [first.dataset.value, second.dataset.value];
  if (a !== undefined && b !== undefined) return direction * (Number(a) - Number(b));
  if (a !== undefined || b !== undefined) return a === undefined ? 1 : -1;
  return direction * first.textContent.localeCompare(second.textContent);
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const column = heading.cellIndex;
    body.append(...[...body.rows].sort((a, b) => compare(a.cells[column], b.cells[column], direction)));
  });
}
