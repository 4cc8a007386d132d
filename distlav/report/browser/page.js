// Sorting, searching and paging for the tables. Cells enter the document as text, never as HTML.
"use strict";

const collator = new Intl.Collator("en", { numeric: true }); // bus 9 before bus 10

function toNumber(text) {
  return Number(text.replaceAll(",", "").replace("inf", "Infinity"));
}

// Empty cells go last in either direction.
function sorted(rows, column, numeric, direction) {
  const keyed = rows
    .filter((row) => row[column] !== "")
    .map((row) => [numeric ? toNumber(row[column]) : row[column], row]);
  const compare = numeric ? (a, b) => (a > b) - (a < b) : collator.compare;
  keyed.sort((a, b) => direction * compare(a[0], b[0]));
  return keyed.map((pair) => pair[1]).concat(rows.filter((row) => row[column] === ""));
}

// Every word must occur in some text cell. A word in quotes must be the whole cell.
function matching(rows, query, kinds) {
  const words = query.toLowerCase().match(/"[^"]+"|\S+/g) ?? [];
  const tests = words.map((word) =>
    /^".+"$/.test(word) ? (cell) => cell === word.slice(1, -1) : (cell) => cell.includes(word),
  );
  return rows.filter((row) =>
    tests.every((test) => row.some((cell, k) => kinds[k] !== "number" && test(cell.toLowerCase()))),
  );
}

function makeRow(row, kinds) {
  const line = document.createElement("tr");
  row.forEach((text, k) => {
    let holder = line.insertCell();
    holder.className = kinds[k];
    if (kinds[k] === "status") {
      holder = holder.appendChild(document.createElement("span"));
      holder.dataset.status = text;
    }
    holder.textContent = text;
  });
  return line;
}

function enliven(table) {
  const heads = [...table.querySelectorAll("th")];
  const kinds = heads.map((head) => head.className);
  const [search, count] = [table.querySelector("input"), table.querySelector("output")];
  const [back, forward] = table.querySelectorAll("[data-turn]");
  const pageSize = Number(table.dataset.page);
  let rows = JSON.parse(table.querySelector("script").textContent);
  let found = rows;
  let first = 0;

  function show(start) {
    first = start;
    const page = found.slice(first, first + pageSize);
    table.querySelector("tbody").replaceChildren(...page.map((row) => makeRow(row, kinds)));
    const [from, to, all] = [first + 1, first + page.length, found.length].map((n) =>
      n.toLocaleString("en"),
    );
    count.textContent = page.length ? `${from}–${to} of ${all}` : "No match";
    back.disabled = first === 0;
    forward.disabled = first + pageSize >= found.length;
  }

  function refresh() {
    found = matching(rows, search.value, kinds);
    show(0);
  }

  heads.forEach((head, column) =>
    head.addEventListener("click", () => {
      const rising = head.ariaSort !== "ascending";
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.ariaSort = rising ? "ascending" : "descending";
      rows = sorted(rows, column, kinds[column] === "number", rising ? 1 : -1);
      refresh();
    }),
  );
  search.addEventListener("input", refresh);
  back.addEventListener("click", () => show(first - pageSize));
  forward.addEventListener("click", () => show(first + pageSize));
  show(0);
}

document.querySelectorAll(".table").forEach(enliven);
