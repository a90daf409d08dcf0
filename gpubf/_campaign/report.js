"use strict";
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const done = data.entries.filter((entry) => entry.error === null);
const unique = (values) => [...new Set(values)];
const recordings = unique(data.entries.map((entry) => entry.recording));
const maps = unique(data.entries.map((entry) => entry.map));
const centres = unique(done.flatMap((entry) => entry.bands.map((band) => band.frequency))).sort((a, b) => a - b);
const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b58900", "#56b4e9", "#000000", "#777777"];
const LEVEL = "dB re 20 µPa", RELATIVE = "dB re the peak";

// Labels reach the page through textContent alone, so they stay text.
function add(parent, tag, text = "", attributes = {}) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const values = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) values.push(+(i * step).toPrecision(10));
  return values;
}

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function colour(fraction) {
  return fraction < 0 ? "#fff" : `rgb(${data.colours[Math.round(fraction * (data.colours.length - 1))]})`;
}

function paint(context, counts, outlines, peak, range, unit) {
  const [columns, rows] = data.frame.shape, [across, up] = data.frame.axes;
  const aspect = up ? (up.high - up.low) / (across.high - across.low) : 0.15;
  const width = Math.min(880, 840 / aspect), height = width * aspect, left = 120, bottom = 20 + height;
  const x = (i) => Math.round(left + (i * width) / columns), y = (j) => Math.round(bottom - (j * height) / rows);
  const bar = Math.max(height, 300);
  context.canvas.height = bar + 120;
  for (let i = 0; i < columns; i++) {
    for (let j = 0; j < rows; j++) {
      context.fillStyle = colour(1 - (counts[i * rows + j] * data.step) / range);
      context.fillRect(x(i), y(j + 1), x(i + 1) - x(i), y(j) - y(j + 1));
    }
  }
  context.font = "26px system-ui, sans-serif";
  context.fillStyle = "#0090c0";
  outlines.forEach((inside, sector) => {
    const at = (i, j) => (i >= 0 && j >= 0 && i < columns && j < rows ? inside[i * rows + j] : 0);
    for (let i = 0; i <= columns; i++) {
      for (let j = 0; j <= rows; j++) {
        if (at(i, j) !== at(i - 1, j)) context.fillRect(x(i) - 1, y(j + 1), 3, y(j) - y(j + 1));
        if (at(i, j) !== at(i, j - 1)) context.fillRect(x(i), y(j) - 1, x(i + 1) - x(i), 3);
      }
    }
    const first = inside.indexOf(1);
    const label = [data.sectors[sector], x(Math.floor(first / rows)), Math.min(y(first % rows) + 26, bottom - 6)];
    Object.assign(context, { strokeStyle: "#fff", lineWidth: 6, lineJoin: "round" });
    context.strokeText(...label);
    context.fillText(...label);
  });
  for (let k = 0; k < bar; k++) {
    context.fillStyle = colour(1 - k / bar);
    context.fillRect(left + width + 24, 20 + k, 30, 2);
  }
  context.fillStyle = context.strokeStyle = "#333";
  context.lineWidth = 2;
  context.strokeRect(left, 20, width, height);
  context.textBaseline = "middle";
  const write = (text, u, v, align, upright) => {
    context.save();
    context.translate(u, v);
    context.rotate(upright ? -Math.PI / 2 : 0);
    context.textAlign = align;
    context.fillText(text, 0, 0);
    context.restore();
  };
  for (const level of ticks(peak - range, peak, 6)) write(level, left + width + 62, 20 + ((peak - level) / range) * bar, "left");
  write(unit, left + width + 150, 20 + bar / 2, "center", true);
  for (const [axis, length] of [[across, width], [up, height]].filter(([axis]) => axis)) {
    for (const value of ticks(axis.low, axis.high, Math.max(2, length / 120))) {
      const offset = ((value - axis.low) / (axis.high - axis.low)) * length;
      if (axis === across) context.fillRect(left + offset, bottom, 2, 8), write(value, left + offset, bottom + 28, "center");
      else context.fillRect(left - 8, bottom - offset, 8, 2), write(value, left - 14, bottom - offset, "right");
    }
    if (axis === across) write(`${axis.name} (m)`, left + width / 2, bottom + 68, "center");
    else write(`${axis.name} (m)`, 20, bottom - height / 2, "center", true);
  }
}

function caption(entry, band) {
  if (!band) return "This recording has no line in that band.";
  if (band.db === null) return "Nothing in this band is above zero.";
  const level = entry.picture ? "of a picture with no levels" : `${band.db.toFixed(1)} dB`;
  const place = band.point.map((value) => +value.toFixed(4)).join(", ");
  return `${entry.method}, ${entry.weighting}, ${band.frequency} Hz: peak ${level} at (${place}) m`;
}

let latest = 0;
async function showMap() {
  const turn = ++latest, context = $("picture").getContext("2d");
  const entry = data.entries.find(
    (each) => each.recording === recordings[$("recording").selectedIndex] && each.map === maps[$("map").selectedIndex]);
  const band = entry.bands?.find((each) => each.frequency === centres[$("band").selectedIndex]);
  const drawn = entry.error === null && band && band.top !== null;
  const [counts, ...outlines] = drawn ? await Promise.all([band.image, ...data.frame.outlines].map(unpack)) : [];
  if (turn !== latest) return;
  context.clearRect(0, 0, context.canvas.width, context.canvas.height);
  const range = Math.min(50, Math.max(1, +$("range").value || data.range));
  if (drawn) paint(context, counts, outlines, band.top, range, entry.picture ? RELATIVE : LEVEL);
  $("warnings").replaceChildren();
  for (const warning of entry.warnings) add($("warnings"), "li", warning);
  $("caption").className = entry.error === null ? "" : "failed";
  $("caption").textContent = entry.error ?? caption(entry, band);
}

function drawChart(curves) {
  const chart = $("chart"), points = curves.flatMap((curve) => curve.rows.filter((row) => row.db !== null));
  chart.replaceChildren();
  if (!points.length) return;
  const low = points.reduce((least, row) => Math.min(least, row.db), Infinity) - 3;
  const high = points.reduce((most, row) => Math.max(most, row.high ?? row.db), -Infinity) + 2;
  const first = Math.log(centres[0] / 1.1), last = Math.log(centres.at(-1) * 1.1);
  const x = (frequency) => 60 + (525 * (Math.log(frequency) - first)) / (last - first);
  const y = (db) => 310 - (295 * (Math.max(db ?? low, low) - low)) / (high - low);
  for (const level of ticks(low, high, 7)) {
    add(chart, "path", "", { d: `M60 ${y(level)}H585`, stroke: "#e4e4e4" });
    add(chart, "text", level, { x: 54, y: y(level) + 4, "text-anchor": "end" });
  }
  for (const centre of centres.filter((_, i) => i % Math.ceil(centres.length / 10) === 0)) {
    add(chart, "path", "", { d: `M${x(centre)} 15V310`, stroke: "#e4e4e4" });
    add(chart, "text", centre, { x: x(centre), y: 328, "text-anchor": "middle" });
  }
  add(chart, "text", `1/${data.fraction}-octave band (Hz)`, { x: 322, y: 352, "text-anchor": "middle" });
  add(chart, "text", LEVEL, { transform: "translate(16 162) rotate(-90)", "text-anchor": "middle" });
  for (const curve of curves) {
    const steps = curve.rows.map((row, i) =>
      row.db === null ? "" : `${i && curve.rows[i - 1].db !== null ? "L" : "M"}${x(row.frequency)} ${y(row.db)}`);
    add(chart, "path", "", { d: steps.join(""), stroke: curve.colour, fill: "none", "stroke-width": 2, class: "curve" });
    for (const row of curve.rows.filter((each) => each.db !== null)) {
      if (row.high !== null) add(chart, "path", "", { d: `M${x(row.frequency)} ${y(row.low)}V${y(row.high)}`, stroke: curve.colour });
      const dot = add(chart, "circle", "", { cx: x(row.frequency), cy: y(row.db), r: 3.5, fill: curve.colour });
      add(dot, "title", `${curve.name}, ${row.frequency} Hz: ${row.db.toFixed(1)} dB`);
    }
  }
}

function showSpectra() {
  const chosen = (id, names) => [...$(id).selectedOptions].map((option) => names[option.index]);
  const curves = done
    .filter((entry) => !entry.picture)
    .filter((entry) => chosen("recordings", recordings).includes(entry.recording) && chosen("maps", maps).includes(entry.map))
    .flatMap((entry) => chosen("sectors", data.sectors).map((sector) => ({
      name: `${entry.recording} / ${entry.map} / ${sector}`,
      rows: entry.levels[data.sectors.indexOf(sector)].map(([frequency, , db, , low, high]) => ({ frequency, db, low, high })),
    })))
    .map((curve, i) => ({ ...curve, colour: PALETTE[i % PALETTE.length] }));
  drawChart(curves);
  const table = $("levels"), tenth = (db) => (db === null ? "−∞" : db.toFixed(1));
  table.replaceChildren();
  const head = add(table, "tr");
  add(head, "th", "Hz");
  for (const curve of curves) add(head, "th", curve.name).style.color = curve.colour;
  for (const centre of centres) {
    const line = add(table, "tr");
    add(line, "th", centre);
    for (const row of curves.map((curve) => curve.rows.find((each) => each.frequency === centre))) {
      add(line, "td", row ? tenth(row.db) + (row.high === null ? "" : ` [${tenth(row.low)}, ${tenth(row.high)}]`) : "");
    }
  }
}

function offer(id, labels, update, selected) {
  labels.forEach((label, i) => (add($(id), "option", label).selected = selected(i)));
  $(id).addEventListener("change", update);
}

document.title = $("title").textContent = data.title;
$("counts").textContent = `${recordings.length} recording(s), ${maps.length} map(s) of each, ${data.entries.length - done.length} failed.`;
const failed = data.entries.filter((entry) => entry.error !== null);
for (const text of unique(failed.map((entry) => `${entry.recording}: ${entry.error}`))) add($("failures"), "li", text);
const start = Math.max(0, recordings.indexOf(done[0]?.recording));
offer("recording", recordings, showMap, (i) => i === start);
offer("map", maps, showMap, (i) => i === 0);
offer("band", centres.map((centre) => `${centre} Hz`), showMap, (i) => i === Math.floor(centres.length / 2));
offer("recordings", recordings, showSpectra, (i) => i === start);
offer("maps", maps, showSpectra, () => true);
offer("sectors", data.sectors, showSpectra, (i) => i === 0);
$("range").value = data.range;
$("range").addEventListener("input", showMap);
$("spectra").hidden = !data.sectors.length;
showMap();
showSpectra();
