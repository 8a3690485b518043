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
  }));
}
