"use strict";

// An element with data-task or data-metric is shown only while that switch names it. An empty switch shows all.
for (const name of ["task", "metric"]) {
  const control = document.getElementById(name);
  const update = () => {
    for (const element of document.querySelectorAll(`[data-${name}]`)) {
      element.hidden = control.value !== "" && element.dataset[name] !== control.value;
    }
  };
  control.addEventListener("change", update);
  update();
}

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
