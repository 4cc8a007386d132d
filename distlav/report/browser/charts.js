// A chart's values, under the pointer or by the arrow keys.

function nearestStop(sheet, across, down, box) {
  const { x, y } = sheet.named;
  const distance = (row) =>
    Math.hypot((x.value(row) - across) * box.width, y ? (y.value(row) - down) * box.height : 0);
  let nearest = 0;
  for (let row = 1; row < sheet.length; row++) if (distance(row) < distance(nearest)) nearest = row;
  return nearest;
}

function readoutLines(sheet, row) {
  const [heading, ...values] = sheet.shown;
  const lines = [[html("b", {}, heading.cell(row))]];
  for (const column of values.filter((each) => each.cell(row))) {
    const goesOn = ["±", "to"].includes(column.title);
    if (goesOn) lines.at(-1).push(` ${column.title} ${column.cell(row)}`);
    else lines.push([`${column.title}: ${column.cell(row)}`]);
  }
  return lines.map((line) => html("div", {}, line));
}

async function enlivenChart(plot) {
  const sheet = await Sheet.in(plot);
  const cursor = html("div", { class: sheet.named.y ? "cursor ring" : "cursor", hidden: "" });
  const readout = html("output", { class: "readout", hidden: "" });
  let stop = 0;

  function show(row) {
    stop = clamp(row, 0, sheet.length - 1);
    const across = sheet.named.x.value(stop);
    cursor.style.left = percent(across);
    if (sheet.named.y) cursor.style.top = percent(sheet.named.y.value(stop));
    readout.classList.toggle("left", across > 0.5);
    readout.replaceChildren(...readoutLines(sheet, stop));
    cursor.hidden = readout.hidden = false;
  }

  function point(event) {
    const box = plot.getBoundingClientRect();
    const across = (event.clientX - box.left) / box.width;
    show(nearestStop(sheet, across, (event.clientY - box.top) / box.height, box));
  }

  function step(event) {
    const leap = Math.ceil(sheet.length / 10);
    const steps = { ArrowLeft: -1, ArrowRight: 1, PageUp: -leap, PageDown: leap };
    const by = { ...steps, Home: -Infinity, End: Infinity }[event.key];
    if (by === undefined) return;
    event.preventDefault();
    show(stop + by);
  }

  const hide = () => (cursor.hidden = readout.hidden = true);
  plot.querySelectorAll(".cursor, .readout").forEach((stale) => stale.remove()); // of a copy
  plot.append(cursor, readout);
  plot.tabIndex = 0;
  plot.addEventListener("pointermove", point);
  plot.addEventListener("pointerdown", point);
  plot.addEventListener("pointerleave", () => document.activeElement === plot || hide());
  plot.addEventListener("focus", () => show(stop));
  plot.addEventListener("blur", hide);
  plot.addEventListener("keydown", step);
}

function enlivenCharts(within) {
  const plots = [...within.querySelectorAll(".plot > script")].map((data) => data.parentNode);
  return Promise.all(plots.map(enlivenChart));
}
