// Draws each `.plot` from its bokeh template and its data; document.py describes the scheme.
"use strict";

const templates = JSON.parse(document.getElementById("templates").textContent);
// For each `.plot` that has been shown: a promise of its bokeh figure.
const figures = new Map();

function dataOf(element) {
  return element ? JSON.parse(element.querySelector(":scope > script").textContent) : {};
}

// The template with its sources filled. A column that the data lacks is empty text, or zero.
function filled(name, sources) {
  return JSON.parse(JSON.stringify(templates[name]), (_, model) => {
    const columns = model?.name === "ColumnDataSource" && sources[model.attributes?.name];
    if (columns) {
      const length = Object.values(columns)[0].length;
      for (const entry of model.attributes.data.entries) {
        const blank = ["head", "tip", "label"].includes(entry[0]) ? "" : 0;
        entry[1] = columns[entry[0]] ?? Array(length).fill(blank);
      }
    }
    return model;
  });
}

async function embed(element) {
  const map = element.closest(".map");
  const item = filled(element.dataset.template, { ...dataOf(map), ...dataOf(element) });
  const [view] = (await Bokeh.embed.embed_item(item, element)).roots;
  if (map) {
    keepScale(view.model, Number(map.dataset.stretch));
    showPointedEllipse(view.model);
    showLayers(view.model, map);
    map.querySelector(".key").addEventListener("change", () => showLayers(view.model, map));
  }
  return view.model;
}

function draw(element) {
  if (!figures.has(element)) figures.set(element, embed(element));
  return figures.get(element);
}

function keepScale(figure, stretch) {
  const { x_range: x, y_range: y } = figure;
  const ground = figure.document.get_model_by_name("ground");
  const measure = () => ground.setv({ start: 0, end: (x.end - x.start) / stretch || 1 });
  x.change.connect(measure);
  measure();
  // Without tiles, bokeh matches the two axes' scales only until the reader first moves the map.
  if (figure.renderers.some((renderer) => renderer.tile_source)) return;
  figure.properties.inner_width.change.connect(() => {
    if (!x.have_updated_interactively) return;
    const half = ((y.end - y.start) * figure.inner_width) / figure.inner_height / 2;
    const middle = (x.start + x.end) / 2;
    x.setv({ start: middle - half, end: middle + half });
  });
}

function showPointedEllipse(figure) {
  const pointed = figure.document.get_model_by_name("pointed");
  let owner = null;
  for (const source of new Set(figure.renderers.map((renderer) => renderer.data_source))) {
    if (!source?.data.tip || !source.data.width) continue;
    source.inspect.connect(() => {
      const hit = source.inspected.indices.slice(0, 1);
      if (!hit.length && owner !== source) return;
      owner = hit.length ? source : null;
      const copy = (name) => [name, Array.from(hit, (index) => source.data[name][index])];
      pointed.data = Object.fromEntries(Object.keys(pointed.data).map(copy));
    });
  }
}

function showLayers(figure, map) {
  for (const box of map.querySelectorAll(".key input")) {
    for (const renderer of figure.renderers) {
      if (renderer.name === `layer ${box.value}`) renderer.visible = box.checked;
    }
  }
}

// One at a time and from the top, so that the page answers while the rest are drawn.
async function drawShown(within) {
  for (const element of within.querySelectorAll(".plot")) {
    if (element.closest("details:not([open])")) continue;
    await draw(element);
    await new Promise((resume) => setTimeout(resume));
  }
}

// bokeh shows tips to a mouse alone, so a finger's tap is passed on as a mouse's move.
function hoverAtTap(event) {
  if (event.pointerType !== "touch" || !event.target.closest(".plot")) return;
  const { clientX, clientY } = event;
  const move = { clientX, clientY, pointerType: "mouse", isPrimary: true, bubbles: true };
  const [target] = event.composedPath();
  setTimeout(() => target.dispatchEvent(new PointerEvent("pointermove", move)), 50);
}

document.addEventListener("pointerup", hoverAtTap, true);
document.addEventListener("toggle", (event) => drawShown(event.target), true);
drawShown(document);
