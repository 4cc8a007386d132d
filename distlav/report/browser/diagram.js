// The one-line diagram of a bus: its bar on the left, and a bay for each branch that leaves it.

const MOST_BAYS = 60;

function meterChip(meter, chosen, where) {
  const reading = meter.value ? `${meter.value} ${meter.unit ?? ""}`.trim() : "no reading";
  return html(
    "a",
    {
      href: address("meter", meter.id),
      class: chosen(meter) ? "chip chosen" : "chip",
      "data-verdict": meter.status,
      title: joined([`Meter ${meter.id}`, meter.status, meter.why], ": ").join(""),
    },
    html("span", { class: "type" }, joined([meter.type, meter.phase, where], " ")),
    html("span", { class: "reading" }, reading),
    html(
      "span",
      { class: "estimate" },
      meter.estimate && `est. ${meter.estimate}`,
      badge(meter.status),
    ),
  );
}

const phased = (row, text) => (row.phase ? `${row.phase}: ${text}` : text);

function power(p, q) {
  return p ? `${p} MW, ${q} MVAr` : "not known";
}

function voltage(row) {
  if (!row.vm_pu) return "";
  return phased(row, `${row.vm_pu} pu${row.va_deg ? ` ∠\u00a0${row.va_deg}°` : ""}`);
}

const lines = (texts) => texts.filter(Boolean).map((text) => html("div", {}, text));
const statuses = (rows) => [...new Set(rows.map((row) => row.status))].map(badge);

function neighbour(catalogue, id) {
  const rows = catalogue.get("bus", id);
  const name = rows.length ? link("bus", id) : `bus ${id}`;
  return html("div", {}, name, " ", statuses(rows), lines(rows.map(voltage)));
}

// A conductor, with its breakers, a transformer's rings, and an arrow that follows the power.
function conductor({ state, transformer }, flow) {
  const open = state === "open";
  const arrow = !open && flow ? (flow > 0 ? "arrow" : "arrow back") : "";
  const parts = ["breaker", transformer === "1" && "rings", arrow, "breaker"];
  const shapes = parts.filter(Boolean).map((kind) => html("i", { class: kind }));
  return html("div", { class: open ? "conductor open" : "conductor" }, shapes);
}

function branchBay(catalogue, bus, { id, rows, beyond }, subject) {
  const meters = catalogue.where("meter", "branch", id);
  const where = (meter) => beyond.length > 1 && meter.bus !== bus && `at ${meter.bus}`;
  const chips = (near) =>
    meters
      .filter((m) => (m.bus === bus) === near)
      .map((m) => meterChip(m, subject.reads, where(m)));
  const flow = rows.reduce((sum, row) => sum + Number((row.p ?? "").replaceAll(",", "")), 0);
  const flows = rows.map((row) => {
    const loading = row.loading_percent && `${row.loading_percent}% of its rating`;
    return phased(
      row,
      joined([row.state === "open" ? "open" : power(row.p, row.q), loading]).join(""),
    );
  });
  const causes = catalogue.where("cause", "id", id).filter((cause) => cause.element === "branch");
  const limits = catalogue.where("violation", "name", `branch ${id}`);
  const label = [
    link("branch", id),
    causes.map((cause) => link("cause", cause.number, badge(`${cause.status}: ${cause.fault}`))),
    limits.length > 0 && badge("over its limit"),
    html("span", {}, lines(flows)),
  ];
  return html(
    "div",
    { class: id === subject.branch ? "bay chosen" : "bay" },
    html("div", { class: "label" }, label),
    conductor(rows[0], flow),
    html("div", { class: "chips" }, chips(true)),
    html("div", { class: "chips far" }, chips(false)),
    html(
      "div",
      { class: "neighbour" },
      beyond.map((end) => neighbour(catalogue, end)),
    ),
  );
}

function ownBay(rows, meters, subject) {
  const injections = rows.map((row) => phased(row, power(row.p_mw, row.q_mvar)));
  return html(
    "div",
    { class: "bay own" },
    html("div", { class: "label" }, "injection", html("span", {}, lines(injections))),
    html("div", { class: "conductor" }, html("i", { class: "source" })),
    html(
      "div",
      { class: "chips" },
      meters.map((meter) => meterChip(meter, subject.reads)),
    ),
  );
}

// `subject` says what to stress: a `branch`, and each meter that `reads` accepts.
function oneLine(catalogue, bus, subject) {
  const rows = catalogue.get("bus", bus);
  if (!rows.length) return null;
  const branches = catalogue.branchesAt(bus);
  branches.sort((a, b) => (b.id === subject.branch) - (a.id === subject.branch));
  const own = catalogue.where("meter", "bus", bus).filter((meter) => !meter.branch);
  const untold =
    (rows[0].whole === "0" && "The page leaves out some of this bus's branches and meters.") ||
    (branches.length > MOST_BAYS && `The table of flows has all ${branches.length} branches.`);
  return html(
    "figure",
    { class: "one-line", "data-bus": bus },
    html(
      "figcaption",
      {},
      link("bus", bus, `Bus ${bus}`),
      statuses(rows),
      lines(rows.map(voltage)),
    ),
    html(
      "div",
      { class: "bays" },
      ownBay(rows, own, subject),
      branches.slice(0, MOST_BAYS).map((branch) => branchBay(catalogue, bus, branch, subject)),
    ),
    untold && html("p", { class: "note" }, untold),
  );
}
