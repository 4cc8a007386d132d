// Everything that can be looked up, from the page's tables. An id may have several rows: one for
// each phase, or for each winding of a transformer.

const KEYS = { bus: "bus", branch: "branch", meter: "id", device: "device", cause: "number" };

class Catalogue {
  // `sheets` holds each table's sheet by the table's id.
  constructor(sheets) {
    this.sheets = sheets;
  }

  sheet(kind) {
    return this.sheets[`${kind === "device" ? "meter" : kind}-table`];
  }

  where(kind, key, text) {
    return this.sheet(kind)?.where(key, text) ?? [];
  }

  get(kind, id) {
    return id && Object.hasOwn(KEYS, kind) ? this.where(kind, KEYS[kind], id) : [];
  }

  has(kind, id) {
    return Boolean(id && this.sheet(kind)?.named[KEYS[kind]]?.words.includes(id));
  }

  // The branches at a bus, each with its rows as seen from that bus, and the buses beyond it.
  branchesAt(bus) {
    const found = new Map();
    for (const near of ["from", "to"]) {
      for (const row of this.where("branch", `${near}_bus`, bus)) {
        if (!found.has(row.branch)) found.set(row.branch, { id: row.branch, rows: [] });
        const flow = { p: row[`p_${near}_mw`], q: row[`q_${near}_mvar`] };
        const phase = (near === "to" && row.to_phase) || row.phase;
        found.get(row.branch).rows.push({ ...row, ...flow, phase });
      }
    }
    const beyond = (id) => this.endsOf(id).filter((end) => end !== bus);
    return [...found.values()].map((branch) => ({ ...branch, beyond: beyond(branch.id) }));
  }

  endsOf(branch) {
    const ends = this.get("branch", branch).flatMap((row) => [row.from_bus, row.to_bus]);
    return [...new Set(ends)].filter(Boolean);
  }

  // The buses at which something lies.
  busesOf(kind, id) {
    if (kind === "branch") return this.endsOf(id);
    const rows = this.get(kind, id);
    if (kind === "cause" && rows[0]?.element === "branch") return this.endsOf(rows[0].id);
    return [...new Set(rows.map((row) => row.bus))].filter(Boolean);
  }

  // The best matches as [kind, id]: whole ids, then those that begin alike, then the others.
  // A query may name the kind first, as in "bus 305", and an id may begin with such a word too.
  search(query, most) {
    const text = query
      .trim()
      .toLowerCase()
      .replace(/^"(.*)"$/, "$1");
    const [, named, rest] = text.match(/^(bus|branch|meter|device)\s+"?(.*?)"?$/s) ?? [];
    const tests = ["whole", "startsWith", "includes"];
    const found = new Map();
    for (const test of text ? tests : []) {
      for (const kind of ["bus", "branch", "meter", "device"]) {
        const { words = [], folded = [] } = this.sheet(kind).named[KEYS[kind]] ?? {};
        for (const wanted of kind === named ? [rest, text] : [text]) {
          for (let k = 0; k < words.length && found.size < most; k++) {
            const fits = test === "whole" ? folded[k] === wanted : folded[k][test](wanted);
            if (fits && words[k]) found.set(address(kind, words[k]), [kind, words[k]]);
          }
        }
      }
    }
    return [...found.values()];
  }
}
