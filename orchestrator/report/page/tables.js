// Sorting a table, and choosing one of its rows.

// A click on a column's heading sorts by it. Cells sort by `data-value` if they have one, else by text.
function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const rows = [...table.tBodies[0].rows].map((row) => {
      const { dataset, textContent } = row.cells[column];
      return { row, text: textContent, value: "value" in dataset ? Number(dataset.value) : null };
    });
    rows.sort((a, b) => {
      if (a.value === null && b.value === null) return sign * a.text.localeCompare(b.text);
      if (a.value === null || b.value === null) return a.value === null ? 1 : -1;
      return sign * (a.value - b.value);
    });
    const body = document.createElement("tbody");
    for (const { row } of rows) body.append(row);
    table.tBodies[0].replaceWith(body);
    markRow(table, table.querySelector(".selected"));
  }));
}

// Calls `choose` with a row that is clicked, or reached by the keys. The rows are one stop of the Tab key.
function makeChoosable(table, choose) {
  table.addEventListener("click", ({ target }) => target.closest("tbody tr") && choose(target.closest("tr")));
  table.addEventListener("keydown", (event) => {
    const row = event.target.closest("tbody tr"), rows = table.tBodies[0].rows;
    const next = row && {
      ArrowDown: row.nextSibling ?? row, ArrowUp: row.previousSibling ?? row,
      Home: rows[0], End: rows[rows.length - 1], Enter: row, " ": row,
    }[event.key];
    if (!next) return;
    event.preventDefault();
    choose(next);
    next.focus();
  });
}

// Shows `row`, or none, as the chosen one, and scrolls the table to it. The page stays where it is.
function markRow(table, row) {
  for (const old of table.querySelectorAll("tr[tabindex]")) {
    for (const name of old === row ? [] : ["tabindex", "class", "aria-current"]) old.removeAttribute(name);
  }
  (row ?? table.tBodies[0].rows[0])?.setAttribute("tabindex", 0);
  if (!row) return;
  row.className = "selected";
  row.setAttribute("aria-current", true);
  const box = table.parentElement, top = row.offsetTop - table.tHead.offsetHeight;
  const room = box.clientHeight - table.tHead.offsetHeight - row.offsetHeight;
  if (top < box.scrollTop || top > box.scrollTop + room) box.scrollTop = top - room / 2;
}
