// Choosing runs by the table's columns, each run's record, and the start of the page.
const FIRST_CURVES = 12;
let matching = [...runNames.keys()];

const asText = (value) => (typeof value === "object" ? JSON.stringify(value) : String(value));
const inWords = (settings) => Object.entries(settings).map(([key, value]) => `${key} = ${asText(value)}`).join(", ");

function define(parent, term, text) {
  add(parent, "dt", term);
  return add(parent, "dd", text);
}

function addRecord(run, index) {
  const entries = data.maps.map((_, map) => entryOf(index, map)), record = add($("runs"), "details");
  const count = unique(entries.flatMap((entry) => entry.warnings)).length, summary = add(record, "summary");
  add(summary, "b", run.name);
  add(summary, "span", ` ${data.columns.map((name, i) => run.cells[i] && `${name} ${run.cells[i]}`).filter(Boolean).join(", ")} `, { class: "hint" });
  if (count) add(summary, "span", `${count} warning(s) `, { class: "warnings" });
  if (entries.some((entry) => entry.error !== null)) add(summary, "span", "failed", { class: "failed" });
  const facts = add(record, "dl");
  for (const [role, path, digest] of run.inputs) define(facts, role, digest ? `${path}, SHA-256 ${digest}` : path);
  define(facts, "settings", inWords(run.settings));
  for (const entry of entries) {
    const item = define(facts, `map ${entry.map}`, entry.error ?? inWords(entry.settings));
    item.className = entry.error === null ? "" : "failed";
    for (const warning of entry.warnings) add(item, "div", warning, { class: "warnings" });
  }
}

function applyFilters() {
  const conditions = [...$("filters").querySelectorAll("select")]
    .map((select, column) => ({ column, text: select.selectedIndex ? select.selectedOptions[0].dataset.cell : null }))
    .filter(({ text }) => text !== null);
  matching = [...runNames.keys()].filter((i) => conditions.every(({ column, text }) => data.runs[i].cells[column] === text));
  const words = conditions.map(({ column, text }) => `${data.columns[column]} = ${text}`).join(", ");
  $("chosen").textContent = `${matching.length} of ${runNames.length} runs${words && `: ${words}`}.`;
  [...$("runs").children].forEach((record, i) => (record.hidden = !matching.includes(i)));
  offer("recordings", runNames, (i) => matching.indexOf(i) < FIRST_CURVES, matching);
  showSpectra();
  if (!matching.length) return;
  const earlier = +$("recording").value;
  offer("recording", runNames, (i) => i === (matching.includes(earlier) ? earlier : matching[0]), matching);
  followBaseline();
  showMaps();
}

function addFilters() {
  data.columns.forEach((name, column) => {
    const select = add(add($("filters"), "label", name), "select");
    const order = (a, b) => a - b || a.localeCompare(b, "en", { numeric: true });
    add(select, "option", "all");
    for (const cell of unique(data.runs.map((run) => run.cells[column])).sort(order)) add(select, "option", cell || "(empty)", { "data-cell": cell });
    select.addEventListener("change", applyFilters);
  });
  $("choosing").hidden = !data.columns.length;
}

async function start() {
  document.title = $("title").textContent = data.title;
  const failed = data.entries.filter((entry) => entry.error !== null), doubted = done.filter((entry) => entry.warnings.length);
  $("counts").textContent = `${runNames.length} run(s), ${data.maps.length} map(s) of each, ${failed.length} failed, ` +
    `${doubted.length} with warnings. Made by gpubf ${data.version}.`;
  list("failures", failed.map((entry) => `${entry.run}: ${entry.error}`));
  list("doubts", data.doubts);
  for (const [name, settings] of data.shared) define($("shared"), name, inWords(settings));
  data.runs.forEach(addRecord);
  $("unfold").addEventListener("click", () => {
    const records = [...$("runs").children], open = records.some((record) => !record.open);
    for (const record of records) record.open = open;
  });
  addFilters();
  add(document.head, "script", new TextDecoder().decode(await unpack($("bokeh").textContent)));
  const first = done.find((entry) => data.runs[runNames.indexOf(entry.run)].baseline !== null) ?? done[0];
  await startMaps(Math.max(0, runNames.indexOf(first?.run)));
  startSpectra();
  applyFilters();
  document.body.dataset.ready = "true";
}

start();
