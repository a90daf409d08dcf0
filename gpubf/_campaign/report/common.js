// The data, and helpers for all parts of the page.
"use strict";
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const unique = (values) => [...new Set(values)];
const runNames = data.runs.map((run) => run.name);
const done = data.entries.filter((entry) => entry.error === null);
const centres = unique(done.flatMap((entry) => entry.bands.map((band) => band.frequency))).sort((a, b) => a - b);
const entryOf = (run, map) => data.entries[run * data.maps.length + map];
const nameOf = (entry) => `${entry.run} / ${entry.map}`;
const LEVEL = "dB re 20 µPa";

// Labels reach the page through textContent alone, so they stay text.
function add(parent, tag, text = "", attributes = {}) {
  const element = document.createElement(tag);
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function list(id, texts) {
  $(id).replaceChildren();
  for (const text of unique(texts)) add($(id), "li", text);
}

// Many runs share a warning, which then stands once with their names.
function listWarnings(id, entries) {
  const texts = unique(entries.flatMap((entry) => entry.warnings));
  const owners = (text) => {
    const names = unique(entries.filter((entry) => entry.warnings.includes(text)).map(nameOf));
    return names.length > 2 && names.length === unique(entries).length ? "All of these" : names.join(", ");
  };
  list(id, texts.map((text) => `${owners(text)}: ${text}`));
}

// An option's value is its index among all labels, of which a select may offer only some.
function offer(id, labels, selected, offered = labels.keys()) {
  $(id).replaceChildren();
  for (const index of offered) add($(id), "option", labels[index], { value: index }).selected = selected(index);
}

const picked = (id) => [...$(id).selectedOptions].map((option) => +option.value);

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function newFigure(settings) {
  const figure = Bokeh.Plotting.figure({ tools: "pan,box_zoom,reset,save", ...settings });
  figure.toolbar.setv({ logo: null, autohide: true });
  const text = { axis_label_text_font_style: "normal", axis_label_text_font_size: "15px", major_label_text_font_size: "14px" };
  for (const axis of [...figure.xaxes, ...figure.yaxes]) axis.setv(text);
  return figure;
}

const field = (name) => ({ field: name });
