// Sorting, filtering, paging and printing a table.

const MOST_PRINTED = 1000;
const SHORT_TEXT = 10; // letters, up to which a cell is never broken
const LONG_TEXT = 40; // letters, from which a cell is kept wide

// Empty cells go last in either direction.
function sorted(rows, keys, direction) {
  const known = rows.filter((row) => !Number.isNaN(keys[row]));
  known.sort((a, b) => direction * ((keys[a] > keys[b]) - (keys[a] < keys[b])));
  return known.concat(rows.filter((row) => Number.isNaN(keys[row])));
}

// Every term must occur in some text cell. A term in quotes must be the whole cell, and one such
// as `bus 12` must be the whole cell of a column of buses.
function matching(sheet, query) {
  const columns = sheet.shown.filter((column) => column.kind !== "number");
  const terms = query.toLowerCase().matchAll(/(?:\b(bus|branch|meter) +)?(?:"([^"]+)"|(\S+))/g);
  let rows = [...Array(sheet.length).keys()];
  for (const [term, kind, quoted, bare] of terms) {
    const fits = (column, cell) => {
      if (kind) return column.link === kind ? cell === (quoted ?? bare) : mentions(cell, term);
      return quoted ? cell === quoted : cell.includes(bare);
    };
    const hits = columns.map((column) => column.folded.map((cell) => fits(column, cell)));
    rows = rows.filter((row) => columns.some((column, k) => hits[k][column.codes[row]]));
  }
  return rows;
}

function mentions(sentence, term) {
  return sentence.includes(term) && ` ${sentence.replace(/[,;:()]/g, " ")} `.includes(` ${term} `);
}

function tableRow(columns, row) {
  const cells = columns.map((column) => {
    const [text, href] = [column.cell(row), column.address(row)];
    const content =
      column.kind === "status" ? badge(text) : href ? html("a", { href }, text) : text;
    const size = text.length > LONG_TEXT ? "long" : text.length <= SHORT_TEXT ? "short" : "";
    return html("td", { class: `${column.kind} ${size}` }, content);
  });
  return html("tr", {}, cells);
}

// Say so, while a table has columns beyond the right edge.
function hintSideways(scroller, hint) {
  const update = () => {
    hint.hidden = scroller.scrollWidth <= scroller.clientWidth + 1;
    const more = scroller.scrollLeft + scroller.clientWidth < scroller.scrollWidth - 1;
    scroller.classList.toggle("more", more);
    hint.style.visibility = more ? "visible" : "hidden";
  };
  scroller.addEventListener("scroll", update);
  const observer = new ResizeObserver(update);
  [scroller, scroller.firstChild].forEach((box) => observer.observe(box));
}

function enlivenTable(table, sheet) {
  const part = (selector) => table.querySelector(selector);
  const [search, choice, order] = [part("input"), part("select"), part(".order")];
  const [back, forward] = table.querySelectorAll("[data-turn]");
  const heads = [...table.querySelectorAll("th")];
  const pageSize = Number(table.dataset.page);
  let [found, first, sorting] = [[], 0, null];

  function show(start, count = pageSize) {
    const page = found.slice(start, start + count);
    part("tbody").replaceChildren(...page.map((row) => tableRow(sheet.shown, row)));
    const [from, to, all] = [start + 1, start + page.length, found.length].map(grouped);
    part("output").textContent = page.length ? `${from}–${to} of ${all}` : "No match";
  }

  // The buttons are never `disabled`, which would drop the keyboard's focus.
  function turnTo(start) {
    if (start < 0 || (start > 0 && start >= found.length)) return;
    show((first = start));
    back.ariaDisabled = first === 0;
    forward.ariaDisabled = first + pageSize >= found.length;
  }

  function refresh() {
    const filtered = search.value.trim() !== "";
    const short = Boolean(sheet.shortlist) && !filtered && !choice?.selectedIndex;
    found = short ? sheet.shortlist : matching(sheet, search.value);
    if (sorting) found = sorted(found, sorting.keys, sorting.direction);
    if (choice) choice.disabled = filtered;
    if (order) order.hidden = !short || sorting !== null;
    turnTo(0);
  }

  heads.forEach((head, k) =>
    head.addEventListener("click", () => {
      const rising = head.ariaSort !== "ascending";
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.ariaSort = rising ? "ascending" : "descending";
      sorting = { keys: sheet.shown[k].sortKeys(), direction: rising ? 1 : -1 };
      refresh();
    }),
  );
  search.addEventListener("input", refresh);
  choice?.addEventListener("change", refresh);
  back.addEventListener("click", () => turnTo(first - pageSize));
  forward.addEventListener("click", () => turnTo(first + pageSize));
  // After Back, the browser restores the controls and tells nobody.
  addEventListener("pageshow", () => setTimeout(refresh));

  addEventListener("beforeprint", () => {
    show(0, MOST_PRINTED);
    const printed = Math.min(found.length, MOST_PRINTED);
    const filter = search.value.trim() && `, filtered by “${search.value.trim()}”`;
    part(".unprinted").hidden = printed === sheet.length;
    part(".unprinted").textContent =
      `Printed: ${grouped(printed)} of ${grouped(sheet.length)} rows${filter}. ` +
      `${table.dataset.source} has them all.`;
  });
  addEventListener("afterprint", () => {
    part(".unprinted").hidden = true;
    show(first);
  });
  hintSideways(part(".scroll"), part(".sideways"));
  refresh();
}
