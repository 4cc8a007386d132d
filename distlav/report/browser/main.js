// Unpack the tables, and bring the page to life.

async function main() {
  const tables = [...document.querySelectorAll(".table")];
  const sheets = await Promise.all(tables.map(Sheet.in));
  tables.forEach((table, k) => enlivenTable(table, sheets[k]));

  const catalogue = new Catalogue(Object.fromEntries(tables.map((t, k) => [t.id, sheets[k]])));
  const map = new GridMap(document.querySelector(".map"), catalogue);
  enlivenSearch(catalogue, map);
  linkProse(catalogue);
  await enlivenCharts(document);

  const show = () => showFound(catalogue, map);
  addEventListener("hashchange", show);
  // A link to what is already shown changes no address, yet should lead there.
  addEventListener("click", (event) => {
    if (event.target.closest("a")?.getAttribute("href") === location.hash) show();
  });
  unfoldForPrint();
  show();
  document.body.classList.add("alive");
}

function unfoldForPrint() {
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    folded.forEach((details) => (details.open = true));
  });
  addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)));
}

const ready = main();
