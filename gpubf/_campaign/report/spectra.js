// Sector spectra as curves and as a table, and their exponents over speed.
const PALETTE = [
  "#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933", "#332288", "#8c564b", "#888888",
];
const MARKERS = [["circle", "●"], ["square", "■"], ["triangle", "▲"], ["diamond", "◆"], ["inverted_triangle", "▼"]];
const DASHES = ["solid", "dashed", "dotted"];
const QUANTITIES = {
  level: ["Band level", LEVEL],
  density: ["Density", "dB/Hz re 20 µPa"],
  a_weighted: ["A-weighted", "dB(A) re 20 µPa"],
  per_metre: ["For each metre of span", "dB/m re 20 µPa"],
  difference: ["Difference from the baseline", "Difference from the baseline (dB)"],
};
const MOST_CURVES = 60; // as many as there are pairs of colour and marker
const TABLE_COLUMNS = 9; // of figures, so that a table fits on paper
const offered = Object.keys(QUANTITIES).filter((name) => done.some((entry) => entry.curves.some((each) => name in each)));
let chart = null, chartTurn = Promise.resolve();

function chosenCurves() {
  const quantity = offered[+$("quantity").value], strouhal = $("abscissa").selectedIndex === 1;
  const [maps, sectors] = [picked("maps"), picked("sectors")];
  const wanted = picked("recordings").flatMap((run) => maps.flatMap((map) => sectors.map((sector) => [entryOf(run, map), sector])));
  const curves = wanted
    .filter(([entry, sector]) => entry.curves?.[sector]?.[quantity] && (entry.speed > 0 || !strouhal))
    .slice(0, MOST_CURVES)
    .map(([entry, sector], i) => ({
      entry,
      name: [entry.run, maps.length > 1 && entry.map, sectors.length > 1 && data.sectors[sector]].filter(Boolean).join(" / "),
      scale: strouhal ? data.length / entry.speed : 1,
      rows: entry.curves[sector][quantity].map(([frequency, db, ...bars]) => ({ frequency, db, bars })),
      colour: PALETTE[i % PALETTE.length],
      marker: MARKERS[i % MARKERS.length],
      dash: DASHES[Math.floor(i / 4) % DASHES.length],
    }));
  const title = [maps.length === 1 && data.maps[maps[0]], sectors.length === 1 && data.sectors[sectors[0]]].filter(Boolean);
  return { curves, lacking: wanted.length - curves.length, unit: QUANTITIES[quantity]?.[1] ?? LEVEL, strouhal, title: title.join(" / ") };
}

function logTicks(low, high) {
  const steps = high / low > 30 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 6, 8], ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) ticks.push(...steps.map((step) => +`${step}e${power}`));
  return ticks;
}

async function drawChart({ curves, unit, strouhal }) {
  chart?.remove();
  chart = null;
  const bands = (curve) => curve.rows.filter((row) => row.frequency !== "overall");
  const points = curves.flatMap((curve) => bands(curve).filter((row) => row.db !== null).map((row) => [row.frequency * curve.scale, row.db]));
  if (!points.length) return;
  const [xs, levels] = [points.map(([x]) => x), points.map(([, db]) => db)];
  const [left, right, low, high] = [Math.min(...xs) / 1.1, Math.max(...xs) * 1.1, Math.min(...levels) - 2, Math.max(...levels) + 2];
  const figure = newFigure({
    width: 1100, height: 430, x_axis_type: "log", x_range: [left, right], y_range: [low, high], y_axis_label: unit,
    x_axis_label: strouhal ? `Strouhal number f L / U, L = ${data.length} m` : `1/${data.fraction}-octave band (Hz)`,
  });
  const ticks = strouhal ? logTicks(left, right) : centres.filter((_, i) => i % Math.ceil(centres.length / 16) === 0);
  const ticker = new Bokeh.FixedTicker({ ticks });
  figure.xaxes[0].setv({ ticker, formatter: new Bokeh.BasicTickFormatter({ use_scientific: false }) });
  figure.xgrids[0].ticker = ticker;
  const dots = curves.map((curve) => {
    const rows = bands(curve), end = (row, side, open) => (row.db !== null && row.bars.length ? (row.bars[side] ?? open) : NaN);
    const source = new Bokeh.ColumnDataSource({ data: {
      x: rows.map((row) => row.frequency * curve.scale), db: rows.map((row) => row.db ?? NaN), hz: rows.map((row) => row.frequency),
      low: rows.map((row) => end(row, 0, low - 100)), high: rows.map((row) => end(row, 1, high + 100)), name: rows.map(() => curve.name),
    } });
    const along = { x: field("x"), y: field("db"), source, color: curve.colour };
    figure.line({ ...along, line_width: 2, line_dash: curve.dash });
    figure.segment({ x0: field("x"), x1: field("x"), y0: field("low"), y1: field("high"), source, color: curve.colour });
    return figure.scatter({ ...along, marker: curve.marker[0], size: curve.marker[0] === "diamond" ? 12 : 9 });
  });
  figure.add_tools(new Bokeh.HoverTool({ renderers: dots, tooltips: [["Curve", "@name"], ["Hz", "@hz{0}"], ["dB", "@db{0.0}"]] }));
  chart = await Bokeh.Plotting.show(figure, $("chart"));
}

function drawLegend(curves) {
  $("legend").replaceChildren();
  const runs = curves.map((curve) => data.runs[runNames.indexOf(curve.entry.run)]);
  const telling = [...data.columns.keys()].filter(
    (i) => !["background", "baseline", "calibration", "exclude", "start", "stop"].includes(data.columns[i]) && unique(runs.map((run) => run.cells[i])).length > 1);
  // Beside the flow and the angle, the columns with the fewest values tell a configuration best.
  const isFlow = (i) => ["speed", "mach", "angle"].includes(data.columns[i]);
  const variety = (i) => unique(runs.map((run) => run.cells[i])).length;
  const shown = [...telling.filter(isFlow), ...telling.filter((i) => !isFlow(i)).sort((i, j) => variety(i) - variety(j)).slice(0, 2)];
  curves.forEach((curve, index) => {
    const item = add($("legend"), "li");
    Object.assign(add(item, "span", curve.marker[1], { class: "swatch" }).style, { color: curve.colour, borderTopStyle: curve.dash });
    add(item, "span", curve.name);
    add(item, "div", shown.filter((i) => runs[index].cells[i]).map((i) => `${data.columns[i]} ${runs[index].cells[i]}`).join(", "), { class: "hint" });
  });
}

// `cells(row, column)` gives a figure and its interval, as text.
function fillTables(id, corner, rows, columns, cells) {
  for (let start = 0; start < columns.length && rows.length; start += TABLE_COLUMNS) {
    const table = add($(id), "table"), head = add(add(table, "thead"), "tr"), some = columns.slice(start, start + TABLE_COLUMNS);
    for (const text of [corner, ...some]) add(head, "th", text);
    for (const row of rows) {
      const line = add(table, "tr");
      add(line, "th", row.name);
      for (const [figure, interval] of some.map((column) => cells(row, column))) add(add(line, "td", figure), "small", interval);
    }
  }
}

function levelCells(curve, frequency) {
  const row = curve.rows.find((each) => each.frequency === frequency);
  if (!row) return ["", ""];
  const [low, high] = row.bars;
  return [row.db?.toFixed(1) ?? "none", row.bars.length ? ` [${low?.toFixed(1) ?? "−∞"}, ${high?.toFixed(1) ?? "∞"}]` : ""];
}

function showExponents(strouhal) {
  const [maps, sectors] = [picked("maps").map((i) => data.maps[i]), picked("sectors").map((i) => data.sectors[i])];
  const columnOf = (fit) => (fit.kind === "overall" ? "overall" : strouhal ? `St ${+fit.strouhal.toPrecision(3)}` : `${fit.frequency} Hz`);
  const nameOfFit = (fit) => `${fit.group}: ${fit.map} / ${fit.sector}, ${fit.runs.length} runs` +
    (fit.differ_in.length ? ` that differ in ${fit.differ_in.join(", ")}` : "");
  const fits = data.fits.filter((fit) => maps.includes(fit.map) && sectors.includes(fit.sector) &&
    fit.kind !== (strouhal ? "band" : "strouhal") && fit.runs.some((name) => matching.includes(runNames.indexOf(name))));
  const rows = unique(fits.map(nameOfFit)).map((name) => ({ name, fits: fits.filter((fit) => nameOfFit(fit) === name) }));
  const rising = fits.toSorted((a, b) => (a.strouhal ?? a.frequency ?? 0) - (b.strouhal ?? b.frequency ?? 0));
  $("exponents").replaceChildren();
  fillTables("exponents", "n", rows, unique(rising.map(columnOf)), (row, column) => {
    const law = row.fits.find((fit) => columnOf(fit) === column)?.law;
    return [law?.exponent.toFixed(2) ?? "", law && law.low !== null ? ` [${law.low.toFixed(2)}, ${law.high.toFixed(2)}]` : ""];
  });
}

function showSpectra() {
  const choice = chosenCurves(), { curves, lacking } = choice;
  chartTurn = chartTurn.then(() => drawChart(choice));
  drawLegend(curves);
  $("left-out").textContent = lacking ? `${lacking} chosen curve(s) are left out: they lack this quantity or a flow, or exceed ${MOST_CURVES}.` : "";
  const held = (frequency) => curves.some((curve) => curve.rows.some((row) => row.frequency === frequency));
  $("levels").replaceChildren();
  fillTables("levels", [choice.title, `${choice.unit}, at Hz`].filter(Boolean).join(": "), curves, ["overall", ...centres].filter(held), levelCells);
  listWarnings("curve-warnings", curves.map((curve) => curve.entry));
  showExponents(choice.strouhal);
}

function startSpectra() {
  offer("maps", data.maps, (i) => i === 0 || runNames.length === 1);
  offer("sectors", data.sectors, (i) => i === 0);
  offer("quantity", offered.map((name) => QUANTITIES[name][0]), (i) => i === 0);
  $("abscissa").parentElement.hidden = data.length === null;
  $("spectra").hidden = !data.sectors.length;
  $("fits").hidden = !data.fits.length;
  for (const id of ["recordings", "maps", "sectors", "quantity", "abscissa"]) $(id).addEventListener("change", showSpectra);
}
