for (const button of document.querySelectorAll("th button")) button.onclick = () => {
  const head = button.parentNode, body = head.closest("table").tBodies[0];
  const sign = head.ariaSort === "ascending" ? -1 : 1;
  for (const other of head.parentNode.cells) other.ariaSort = null;
  head.ariaSort = sign > 0 ? "ascending" : "descending";
  const text = row => row.cells[head.cellIndex].textContent;
  const side = row => text(row).startsWith(">") - text(row).startsWith("<");
  const size = row => text(row).replace(/^[<>] /, "");
  body.append(...[...body.rows].sort((a, b) => !text(a) - !text(b) || sign * (
    side(a) - side(b) || size(a) - size(b) ||
    text(a).localeCompare(text(b), "en", {numeric: true}))));
};
