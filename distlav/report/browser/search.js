// The search box, and its list of matches.

const MOST_MATCHES = 10;

function matchItem(catalogue, [kind, id], k) {
  const rows = catalogue.get(kind, id);
  const [row] = rows;
  const where = {
    bus: () => voltage(row),
    branch: () => catalogue.endsOf(id).join(" – "),
    meter: () => `${row.type} at bus ${row.bus}`,
    device: () => `${grouped(rows.length)} meters`,
  }[kind]();
  const content = [`${kind} ${id}`, html("small", {}, where), kind !== "device" && statuses(rows)];
  const choice = html("a", { href: address(kind, id), tabindex: -1 }, content);
  return html("li", { role: "option", id: `match-${k}` }, choice);
}

function enlivenSearch(catalogue, map) {
  const [box, list] = document.querySelector("#search").children;
  let [matches, active] = [[], 0];

  function open(shown) {
    list.hidden = !shown;
    box.ariaExpanded = shown;
  }

  function activate(k) {
    active = clamp(k, 0, matches.length - 1);
    [...list.children].forEach((item, j) => (item.ariaSelected = j === active));
    box.setAttribute("aria-activedescendant", `match-${active}`);
  }

  function suggest() {
    matches = catalogue.search(box.value, MOST_MATCHES);
    const items = matches.map((match, k) => matchItem(catalogue, match, k));
    const none = html("li", { class: "note" }, "No match. ", leftOut());
    list.replaceChildren(...(items.length ? items : [none]));
    activate(0);
    open(box.value.trim() !== "");
  }

  box.addEventListener("input", () => {
    suggest();
    map.highlight(matches.flatMap((match) => catalogue.busesOf(...match)));
  });
  box.addEventListener("focus", suggest);
  box.addEventListener("blur", () => open(false));
  box.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) activate(active + step);
    else if (event.key === "Enter") list.children[active]?.querySelector("a")?.click();
    else if (event.key === "Escape") open(false);
    if (step || event.key === "Enter") event.preventDefault();
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // the box keeps the focus
  if (document.activeElement === box) suggest(); // typed while the page was loading
}
