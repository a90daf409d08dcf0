// One map, two on a common scale, or their difference.
const [COLUMNS, ROWS] = data.frame.shape, FLOOR = 255, SECTOR_COLOUR = "#0072b2";
const [across = { name: "", low: 0, high: 1 }, up = { name: "", low: 0, high: 0.15 * (across.high - across.low) }] = data.frame.axes;
const [ONE_MAP, TWO_MAPS, DIFFERENCE] = [0, 1, 2]; // the options of #view
const panels = [];

function drawModel(figure) {
  const lines = (rings, style) => figure.multi_line({ xs: rings.map(([x]) => x), ys: rings.map(([, y]) => y), ...style });
  const closed = data.frame.sectors.map((ring) => ring.map((values) => [...values, values[0]]));
  lines([...data.frame.outlines, ...closed], { line_color: "white", line_width: 3 });
  lines(data.frame.outlines, { line_color: "black" });
  lines(closed, { line_color: SECTOR_COLOUR, line_width: 1.5, line_dash: "dashed" });
  closed.forEach(([x, y], sector) => {
    const top = Math.min(Math.max(...y), up.high - 0.07 * (up.high - up.low));
    figure.text({
      x: [(Math.min(...x) + Math.max(...x)) / 2], y: [top], text: [data.sectors[sector]], text_align: "center",
      text_color: SECTOR_COLOUR, text_font_size: "13px", background_fill_color: "white", background_fill_alpha: 0.7, y_offset: -3,
    });
  });
}

async function newPanel(id) {
  const aspect = (up.high - up.low) / (across.high - across.low), width = Math.round(Math.min(390, 430 / aspect));
  const figure = newFigure({
    x_range: [across.low, across.high], y_range: [up.low, up.high],
    frame_width: width, frame_height: Math.max(Math.round(width * aspect), 1), toolbar_location: "above",
    x_axis_label: across.name && `${across.name} (m)`, y_axis_label: up.name && `${up.name} (m)`,
  });
  for (const grid of [...figure.xgrids, ...figure.ygrids]) grid.visible = false;
  figure.yaxes[0].visible = Boolean(up.name);
  figure.outline_line_color = "#333";
  if (data.frame.photo) {
    const [left, right, bottom, top] = data.frame.photo.extent;
    figure.image_url({ url: [data.frame.photo.url], x: left, y: top, w: right - left, h: top - bottom });
  }
  const source = new Bokeh.ColumnDataSource({ data: { image: [] } });
  const mapper = new Bokeh.LinearColorMapper({ palette: data.colours, low: 0, high: 1, nan_color: "#0000" });
  const image = figure.image({
    image: field("image"), source, color_mapper: mapper, global_alpha: data.frame.photo ? 0.75 : 1,
    x: across.low, y: up.low, dw: across.high - across.low, dh: up.high - up.low,
  });
  figure.add_tools(new Bokeh.HoverTool({ renderers: [image], tooltips: [["dB", "@image{0.0}"]] }));
  const isFlat = aspect < 0.4, barPlace = isFlat ? "below" : "right";
  const bar = new Bokeh.ColorBar({
    color_mapper: mapper, width: 14, padding: 8, major_label_text_font_size: "13px", orientation: isFlat ? "horizontal" : "vertical",
  });
  if (isFlat) bar.setv({ width: "auto", height: 14 });
  figure.add_layout(bar, barPlace);
  const unit = new Bokeh.Title({ text: LEVEL, align: "center", text_font_style: "normal", text_font_size: "14px" });
  figure.add_layout(unit, barPlace);
  drawModel(figure);
  await Bokeh.Plotting.show(figure, $(id));
  return { figure, source, mapper, unit, element: $(id) };
}

function paint(panel, levels, scale) {
  panel.element.style.visibility = levels ? "" : "hidden";
  panel.levels = levels;
  if (!levels) return;
  panel.mapper.setv({ palette: scale.palette, low: scale.low, high: scale.high });
  panel.figure.background_fill_color = scale.ground ?? "white";
  panel.unit.text = scale.unit;
  panel.source.data = { image: [Bokeh.require("core/util/ndarray").ndarray(levels, { dtype: "float64", shape: [ROWS, COLUMNS] })] };
}

// A side is what the controls choose for A or B. Its `levels` are null where there is nothing to draw.
async function sideOf(suffix) {
  const entry = entryOf(+$(`recording${suffix}`).value, +$(`map${suffix}`).value);
  const band = entry.bands?.find((each) => each.frequency === centres[+$("band").value]);
  if (!band || band.top === null) return { entry, band, levels: null };
  const counts = await unpack(band.image);
  return { entry, band, levels: Float64Array.from(counts, (count) => (count === FLOOR ? -Infinity : band.top - count * data.step)) };
}

function describe({ entry, band }) {
  if (entry.error !== null) return entry.error;
  if (!band) return "This recording has no line in that band.";
  if (band.db === null) return "Nothing in this band is above zero.";
  const level = entry.picture ? "of a picture with no levels" : `${band.db.toFixed(1)} dB`;
  const place = band.point.map((value) => +value.toFixed(4)).join(", ");
  return `${entry.settings.method}, ${entry.settings.weighting}, ${band.frequency} Hz: peak ${level} at (${place}) m`;
}

function caption(id, name, text, failed) {
  $(id).replaceChildren();
  $(id).className = failed ? "failed" : "";
  add(add($(id), "div"), "b", name);
  add($(id), "span", text);
}

// Why two maps cannot share a scale, or null.
function unlike(a, b) {
  if (a.picture !== b.picture) return "One of the two is a picture with no levels.";
  return String(a.settings.reference) === String(b.settings.reference) ? null : "The two maps' levels apply at different references.";
}

function showLevels(sides, range) {
  const drawn = sides.filter((side) => side.levels), reason = drawn.length === 2 && unlike(drawn[0].entry, drawn[1].entry);
  sides.forEach((side, index) => {
    const peak = Math.max(...(reason ? [side] : drawn).map((each) => each.band?.top));
    const high = $("top").value === "" || side.entry.picture ? peak : +$("top").value, low = high - range;
    const scale = { palette: data.colours, low, high, unit: side.entry.picture ? "dB re the peak" : LEVEL };
    paint(panels[index], side.levels?.map((db) => (db < low ? NaN : db)), scale);
    caption(index ? "caption-b" : "caption", `${"AB"[index]}: ${nameOf(side.entry)}`, describe(side), side.entry.error !== null);
  });
  return reason ? [`${reason} Each has its own scale.`] : [];
}

function showDifference([a, b], range) {
  const name = `A − B: ${nameOf(a.entry)} less ${nameOf(b.entry)}`, lacking = [a, b].find((side) => !side.levels);
  const reason = lacking ? describe(lacking) : a.entry.picture ? "A picture has no levels to subtract." : unlike(a.entry, b.entry);
  if (reason) {
    paint(panels[0], null);
    caption("caption", name, reason, true);
    return [];
  }
  const least = Math.max(a.band.top, b.band.top) - range;
  const changes = a.levels.map((own, i) => (Math.max(own, b.levels[i]) < least ? NaN : own - b.levels[i]));
  // A few points at a lobe's foot differ by any amount, and would take all the colours.
  const sizes = changes.filter(Number.isFinite).map(Math.abs).sort();
  const high = Math.min(Math.max(Math.ceil((sizes[Math.floor(0.9 * sizes.length)] ?? range) - 1e-6), 1), range);
  const shown = changes.map((change) => (Math.abs(change) === Infinity ? Math.sign(change) * high : change));
  paint(panels[0], shown, { palette: data.signedColours, low: -high, high, unit: "A − B (dB)", ground: data.leftOutColour });
  caption("caption", name, `${a.band.frequency} Hz, to ${data.step} dB, where either is within ${range} dB of the higher peak`, false);
  return a.entry.blurred === b.entry.blurred ? [] : ["One map shows lobes and the other points, so this is mostly the methods' difference."];
}

let latestTurn = 0;
async function showMaps() {
  const turn = ++latestTurn, view = $("view").selectedIndex;
  const sides = await Promise.all((view === ONE_MAP ? [""] : ["", "-b"]).map(sideOf));
  if (turn !== latestTurn) return;
  $("panel-b").style.display = view === TWO_MAPS ? "" : "none";
  $("recording-b").disabled = $("map-b").disabled = view === ONE_MAP;
  $("top").disabled = view === DIFFERENCE;
  const range = Math.min(50, Math.max(1, +$("range").value || data.range));
  const notes = (view === DIFFERENCE ? showDifference : showLevels)(sides, range);
  listWarnings("warnings", sides.map((side) => side.entry));
  for (const note of notes) add($("warnings"), "li", note);
}

// B follows A to its baseline, where it has one.
function followBaseline() {
  const baseline = data.runs[+$("recording").value].baseline;
  if (baseline === null) return;
  $("recording-b").value = runNames.indexOf(baseline);
  $("map-b").value = $("map").value;
}

async function startMaps(first) {
  for (const id of ["picture", "picture-b"]) panels.push(await newPanel(id));
  const severalRuns = runNames.length > 1;
  offer("recording", runNames, (i) => i === first);
  offer("map", data.maps, (i) => i === 0);
  offer("recording-b", runNames, (i) => i === (first + 1) % runNames.length);
  offer("map-b", data.maps, (i) => i === (severalRuns ? 0 : data.maps.length - 1));
  offer("band", centres.map((centre) => `${centre} Hz`), (i) => i === Math.floor(centres.length / 2));
  $("view").selectedIndex = data.entries.length > 1 ? TWO_MAPS : ONE_MAP;
  $("range").value = data.range;
  $("top").value = data.vmax ?? "";
  $("turned").hidden = data.runs.every((run) => +run.settings.angle === 0);
  for (const id of ["recording", "map"]) $(id).addEventListener("change", followBaseline);
  for (const id of ["view", "recording", "map", "recording-b", "map-b", "band"]) $(id).addEventListener("change", showMaps);
  for (const id of ["range", "top"]) $(id).addEventListener("input", showMaps);
}
