// The panel that shows what was looked up: its facts, its history and its one-line diagram.

const MOST_DIAGRAMS = 3;
const MOST_EVIDENCE = 40;
const EVIDENCE = ["id", "status", "type", "bus", "phase", "branch", "value", "estimate", "unit"];

const within = (value, sigma, unit) => value && `${value}${sigma ? ` ± ${sigma}` : ""}${unit}`;

function facts(pairs) {
  const known = pairs.filter(([, value]) => value && value.length !== 0);
  const entry = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  return html("dl", { class: "facts" }, known.map(entry));
}

// For each kind, the facts of one row. A value after ± is one sigma.
const FACTS = {
  bus: (row) => [
    ["Phase", row.phase],
    ["Magnitude", within(row.vm_pu, row.vm_sigma_pu, " pu")],
    ["In kV", row.vm_kv],
    ["Angle", within(row.va_deg, row.va_sigma_deg, "°")],
    ["Unbalance", within(row.unbalance_percent, "", "%")],
    ["Area", row.area],
  ],
  branch: (row) => [
    ["Phase", row.phase],
    [
      "Between",
      joined(
        [row.from_bus, row.to_bus].map((id) => id && link("bus", id)),
        " and ",
      ),
    ],
    ["Circuit", row.circuit],
    ["State", row.state],
    ["P at the first", within(row.p_from_mw, row.p_from_sigma_mw, " MW")],
    ["P at the second", within(row.p_to_mw, "", " MW")],
    ["Current at the first", within(row.i_from_ka, "", " kA")],
    ["Loading", within(row.loading_percent, "", "%")],
  ],
  meter: (row) => [
    ["Reads", joined([row.type, row.phase, "at", link("bus", row.bus)], " ")],
    ["Into", row.branch && link("branch", row.branch)],
    ["Reading", within(row.value, row.sigma, ` ${row.unit ?? ""}`)],
    ["Estimate", within(row.estimate, "", ` ${row.unit ?? ""}`)],
    ["Sigmas off", row.sigmas_off],
    ["Normalised residual", row.normalised_residual],
    ["Device", row.device && link("device", row.device, row.device)],
  ],
  cause: (row) => [
    ["Filed", row.filed],
    ["Estimate", within(row.estimate, row.sigma, "")],
    ["Chi-squared explained", row.evidence],
    ["Meters that it explains", row.meters],
  ],
};

// What the other tables say of something: its diagnoses, its violations and its events.
function remarks(catalogue, kind, id, rows) {
  const causes = new Set(kind === "cause" ? [] : causesOf(catalogue, kind, id, rows));
  const named = new Set(catalogue.sheet("cause")?.named.name.words);
  const reasons = new Set(rows.map((row) => row.reason || row.detail || row.why));
  const events = catalogue.sheet("event");
  const during = events ? [...Array(events.length).keys()] : [];
  return [
    ...[...reasons].map((text) => text && !named.has(text) && linked(catalogue, capital(text))),
    ...[...causes].flatMap((name) =>
      catalogue
        .where("cause", "name", name)
        .map((cause) => [`${capital(cause.status)} cause: `, link("cause", cause.number, name)]),
    ),
    ...catalogue
      .where("violation", "name", `${kind} ${id}`)
      .map((row) => phased(row, beyondLimit(row))),
    ...during
      .filter((row) => events.named.name.address(row) === address(kind, id))
      .map((row) => events.record(row))
      .map(({ name, first, last }) => `${capital(name)}, from ${first} to ${last}`),
  ].filter(Boolean);
}

const beyondLimit = (row) =>
  `${capital(row.breach)}: ${within(row.value, row.sigma, ` ${row.unit}`)}, against ${row.limit}`;

function causesOf(catalogue, kind, id, rows) {
  const own = catalogue.where("cause", "id", id).filter((cause) => cause.element === kind);
  const here = kind === "bus" ? catalogue.where("meter", "bus", id) : rows;
  return [...own.map((cause) => cause.name), ...here.map((meter) => meter.diagnosis)];
}

function meterList(catalogue, title, key, text) {
  const sheet = catalogue.sheet("meter");
  const rows = sheet.rowsWhere(key, text);
  if (!rows.length) return null;
  const columns = EVIDENCE.map((name) => sheet.named[name]).filter(Boolean);
  const heads = columns.map(({ title, kind }) => html("th", { class: kind, scope: "col" }, title));
  const body = rows.slice(0, MOST_EVIDENCE).map((row) => tableRow(columns, row));
  const table = html(
    "table",
    {},
    html("thead", {}, html("tr", {}, heads)),
    html("tbody", {}, body),
  );
  const scroller = html("div", { class: "scroll evidence" }, table);
  const hint = html("p", { class: "note sideways" }, "More columns to the right →");
  hintSideways(scroller, hint);
  const rest = `Filter the table of meters to see all ${grouped(rows.length)}.`;
  const more = rows.length > MOST_EVIDENCE && html("p", { class: "note" }, rest);
  return [html("h4", {}, title), scroller, hint, more];
}

function readingsOverTime(id) {
  const drawn = [...document.querySelectorAll("[data-history]")];
  const own = drawn.find((panel) => panel.dataset.history === id);
  return own && [...own.children].slice(1).map((part) => part.cloneNode(true));
}

// The branch that something concerns, and a test for the meters that it does.
function subjectOf(catalogue, kind, id, row) {
  const place = row.element === "transducer" ? catalogue.get("meter", row.id)[0] : row;
  const branch = row.element === "branch" ? row.id : place?.branch;
  const key = { meter: "id", device: "device", cause: "diagnosis" }[kind];
  const reads = (meter) => Boolean(key) && meter[key] === (kind === "cause" ? row.name : id);
  return { branch: kind !== "device" && branch, reads };
}

function describe(catalogue, kind, id) {
  const rows = catalogue.get(kind, id);
  const title =
    kind === "cause" && rows.length ? `${id}. ${capital(rows[0].name)}` : `${kind} ${id}`;
  const close = html("a", { href: "#grid", class: "close", "aria-label": "Close" }, "✕");
  const heading = html("h3", {}, capital(title), kind !== "device" && statuses(rows), close);
  if (!rows.length) return [heading, html("p", {}, absence(catalogue, kind, id))];
  const subject = subjectOf(catalogue, kind, id, rows[0]);
  const buses = catalogue.busesOf(kind, id).slice(0, MOST_DIAGRAMS);
  const said = remarks(catalogue, kind, id, kind === "device" ? [] : rows);
  return [
    heading,
    said.map((remark) => html("p", { class: "remark" }, remark)),
    kind in FACTS && rows.map((row) => facts(FACTS[kind](row))),
    kind === "meter" && readingsOverTime(id),
    kind === "cause" && meterList(catalogue, "Its own meters", "diagnosis", rows[0].name),
    kind === "device" && meterList(catalogue, "Its meters", "device", id),
    buses.map((bus) => oneLine(catalogue, bus, subject)),
  ];
}

function absence(catalogue, kind, id) {
  const ties = kind === "bus" ? catalogue.branchesAt(id).map((tie) => link("branch", tie.id)) : [];
  if (ties.length) return ["It lies in another area, at the far end of ", joined(ties, ", "), "."];
  return [`The page holds no such ${kind}. `, leftOut()];
}

function leftOut() {
  return document.querySelector("#left-out")?.textContent;
}

// Show what the address names, as in #bus=12. Any other address clears the panel.
function showFound(catalogue, map) {
  const panel = document.querySelector("#found");
  const [[kind, id] = []] = new URLSearchParams(location.hash.slice(1));
  const wanted = Boolean(id) && Object.hasOwn(KEYS, kind);
  const wasOpen = !panel.hidden;
  panel.hidden = !wanted;
  panel.replaceChildren();
  if (!wanted) {
    map.highlight([]);
    // The page has just become shorter, under the browser's own jump.
    if (wasOpen) map.viewport.zoomBy(0);
    if (wasOpen) document.getElementById(kind)?.scrollIntoView();
    return;
  }
  fill(panel, {}, describe(catalogue, kind, id));
  enlivenCharts(panel);
  const buses = catalogue.busesOf(kind, id);
  const around = (bus) => catalogue.branchesAt(bus).flatMap((branch) => branch.beyond);
  const neighbours = (bus) => around(bus).filter((end) => buses.length < 2 || buses.includes(end));
  map.highlight(buses, neighbours);
  map.approach([...buses, ...buses.flatMap(neighbours)]);
  panel.focus({ preventScroll: true });
  panel.parentNode.scrollIntoView();
}
