// The picture of the grid: single buses where groups stood, and a highlight on what was found.

const PIXELS_A_BUS = 700; // of the picture's area, from which single buses replace groups
const PIXELS_A_NAME = 2000;
const [LETTER_WIDTH, LINE_HEIGHT] = [7, 11]; // of a name

function place([x, y], ...marks) {
  return svg("svg", { x: percent(x), y: percent(y), class: "place" }, marks);
}

function wire([x1, y1], [x2, y2], kind) {
  const ends = Object.entries({ x1, y1, x2, y2 }).map(([name, share]) => [name, percent(share)]);
  return svg("line", { ...Object.fromEntries(ends), class: kind });
}

class GridMap {
  constructor(frame, catalogue) {
    Object.assign(this, { frame, catalogue, coarse: frame.classList.contains("coarse") });
    this.viewport = new Viewport(frame, () => this.draw());
    new ResizeObserver(() => this.draw()).observe(frame);
  }

  // Each bus's position and row, by its id. A bus with several phases shows its worst.
  get buses() {
    if (this.known) return this.known;
    const { bus, status, x, y } = this.catalogue.sheet("bus").named;
    this.known = new Map();
    bus.codes.forEach((_, row) => {
      if (this.known.has(bus.cell(row)) && status.cell(row) === "ok") return;
      this.known.set(bus.cell(row), { id: bus.cell(row), row, at: [x.value(row), y.value(row)] });
    });
    return this.known;
  }

  get pixels() {
    return this.frame.clientWidth * this.frame.clientHeight;
  }

  draw() {
    const { x, y, zoom, fill } = this.viewport;
    const box = { x: 0.5 - x * zoom, y: 0.5 - y * zoom * fill, width: zoom, height: zoom * fill };
    const world = this.frame.querySelector(".world");
    for (const [name, share] of Object.entries(box)) world.setAttribute(name, percent(share));

    const afar = this.coarse && zoom === 1;
    const showing = this.viewport.zoomThatShows(x, y);
    const seen = afar ? [] : [...this.buses.values()].filter((bus) => showing(bus.at) >= zoom);
    const room = afar ? 0 : (this.pixels * Math.min(zoom * fill, 1)) / seen.length;
    const close = this.coarse && room >= PIXELS_A_BUS;
    this.frame.classList.toggle("close", close);
    this.frame.classList.toggle("crowded", room < PIXELS_A_NAME);
    this.frame.querySelector(".detail").replaceChildren(...(close ? this.closeView(seen) : []));
    this.thinNames();
  }

  // Hide each name that would lie on an earlier one. Those of the highlight come first.
  thinNames() {
    const { zoom, fill } = this.viewport;
    const [width, height] = [this.frame.clientWidth * zoom, this.frame.clientHeight * zoom * fill];
    const layers = [".highlight", this.coarse ? ".detail" : ".overview"];
    const kept = [];
    for (const name of layers.flatMap((layer) => [
      ...this.frame.querySelectorAll(`${layer} .name`),
    ])) {
      const share = (axis) => parseFloat(name.closest(".place").getAttribute(axis)) / 100;
      const [left, top] = [share("x") * width, share("y") * height];
      const right = left + LETTER_WIDTH * name.textContent.length;
      const covers = (box) =>
        Math.abs(box.top - top) < LINE_HEIGHT && box.left < right && left < box.right;
      if (!name.classList.toggle("covered", kept.some(covers))) kept.push({ left, right, top });
    }
  }

  closeView(seen) {
    const [sheet, ids] = [this.catalogue.sheet("bus"), new Set(seen.map((bus) => bus.id))];
    const { from_bus: from, to_bus: to, state } = this.catalogue.sheet("branch").named;
    const lines = [];
    from.codes.forEach((_, row) => {
      const ends = [from.cell(row), to.cell(row)];
      const inView = ends.filter((end) => ids.has(end)).length;
      const [one, other] = inView ? ends.map((end) => this.buses.get(end)) : [];
      if (!one || !other || state.cell(row) === "open") return;
      const tie = sheet.named.area?.cell(one.row) !== sheet.named.area?.cell(other.row);
      lines.push(wire(one.at, other.at, `${tie ? "tie" : "link"} ${inView < 2 ? "leaving" : ""}`));
    });
    return [...lines, ...seen.map((bus) => this.dot(bus))];
  }

  dot({ id, row, at }) {
    const { status, colour } = this.catalogue.sheet("bus").record(row);
    const meters = this.catalogue.sheet("meter");
    this.withBad ??= new Set(
      meters.rowsWhere("status", "bad").map((k) => meters.named.bus.cell(k)),
    );
    const weak = ["doubtful", "unobservable", "pseudo"].includes(status);
    const signs = [this.withBad.has(id) && "bad", weak && status];
    const marks = [
      svg("title", {}, `Bus ${id}; ${status}`),
      svg("circle", { r: 4.5, fill: colour, class: "bus" }),
      signs.map((sign) => sign && svg("use", { href: `#sign-${sign}` })),
      svg("text", { x: 8, y: -5, class: "name" }, id),
    ];
    return place(at, svg("a", { href: address("bus", id), tabindex: -1 }, marks));
  }

  held(ids) {
    return ids.map((id) => this.buses.get(id)).filter(Boolean);
  }

  // Ring some buses, and stress the branches from each to the buses that `neighbours` gives.
  highlight(ids, neighbours = () => []) {
    const stressed = this.held(ids).flatMap((bus) =>
      this.held(neighbours(bus.id)).map((other) => [bus, other]),
    );
    const rings = this.held(ids).map(({ id, at }) =>
      place(at, svg("circle", { r: 11, class: "halo", "data-bus": id })),
    );
    const dots = new Set([...this.held(ids), ...stressed.flat()]);
    const lines = stressed.map(([one, other]) => wire(one.at, other.at, "stressed"));
    const marks = [...lines, ...rings, ...[...dots].map((bus) => this.dot(bus))];
    this.frame.querySelector(".highlight").replaceChildren(...marks);
    this.thinNames();
  }

  // Come close enough to these buses to read their names and tell them apart, with all in view.
  approach(ids) {
    const spots = this.held([...new Set(ids)]).map((bus) => bus.at);
    if (!spots.length) return;
    const [x, y] = [0, 1].map((axis) => {
      const shares = spots.map((at) => at[axis]);
      return (Math.min(...shares) + Math.max(...shares)) / 2;
    });
    const showing = this.viewport.zoomThatShows(x, y);
    const zooms = Float64Array.from(this.buses.values(), (bus) => showing(bus.at)).sort();
    const named = Math.floor((0.8 * this.pixels) / PIXELS_A_NAME);
    const legible = zooms.length > named ? zooms.at(-named - 1) : 1;
    const filling = spots.length > 1 ? Math.min(...spots.map(showing)) : 1.25 * legible;
    this.viewport.show(x, y, clamp(legible, 0.3 * filling, 0.8 * filling));
  }
}
