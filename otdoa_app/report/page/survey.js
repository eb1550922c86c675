// Colours a survey's way for the cells that the reader chooses, and sorts its tables.

// `heard[point]` lists a cell's index and its level by turns, best first. Titles are HTML.
const survey = JSON.parse(document.getElementById("survey").textContent);
const choice = document.getElementById("choice");
const colouring = document.getElementById("colouring");
const surveyMap = draw(document.querySelector(".plot"));
const TIP_CELLS = 5;

// The choice is `all`, `carrier N` or `cell N`.
function chosenCell() {
  const [kind, index] = choice.value.split(" ");
  return kind === "cell" ? Number(index) : null;
}

function isChosen(cell, index) {
  return ["all", `carrier ${cell.carrier}`, `cell ${index}`].includes(choice.value);
}

// For each point of the way, the [cell, level] pairs of the chosen cells, best first.
function heardByPoint() {
  const chosen = survey.cells.map(isChosen);
  return survey.heard.map((flat) => {
    const pairs = [];
    for (let at = 0; at < flat.length; at += 2) {
      if (chosen[flat[at]]) pairs.push([flat[at], flat[at + 1]]);
    }
    return pairs;
  });
}

// The cells that are best most often get the palette's colours.
function bestCellColours(heard) {
  const counts = new Map();
  for (const [best] of heard) if (best) counts.set(best[0], (counts.get(best[0]) ?? 0) + 1);
  const ranked = [...counts.keys()].sort((one, other) => counts.get(other) - counts.get(one));
  const colours = survey.palette.slice(0, ranked.length);
  return new Map(colours.map((colour, rank) => [ranked[rank], colour]));
}

function tipOf(pairs) {
  const lines = pairs.slice(0, TIP_CELLS).map(([cell, level]) => {
    const words = level === null ? "heard" : `${level.toFixed(1)} ${survey.unit}`;
    return `${survey.cells[cell].title}: ${words.replace("-", "\u2212")}`;
  });
  if (pairs.length > TIP_CELLS) lines.push(`and ${pairs.length - TIP_CELLS} more`);
  return lines.join("\n") || "Not heard here";
}

function showCellKey(colours, others) {
  const entries = [...colours].map(([cell, colour]) => [survey.cells[cell].title, colour]);
  if (others) entries.push(["another cell", survey.other]);
  document.getElementById("cell-key").innerHTML = entries
    .map(([title, hue]) => `<span><i class="symbol circle" style="color:${hue}"></i>${title}</span>`)
    .join("");
}

function paintWay(model, heard, colours) {
  const byCell = colouring.value === "cell";
  const shades = heard.map(([best]) => (best ? (colours.get(best[0]) ?? survey.other) : null));
  model("epochs").data = {
    ...model("epochs").data,
    level: heard.map(([best]) => best?.[1] ?? NaN),
    colour: shades,
    size: heard.map(([best]) => (best ? 7 : 0)),
    tip: heard.map(tipOf),
  };
  model("levels").setv({ low: survey.scale[0], high: survey.scale[1] });
  model("by cell").visible = byCell;
  model("by level").visible = !byCell;
  document.getElementById("scale")?.classList.toggle("unused", byCell);
  showCellKey(colours, byCell && shades.includes(survey.other));
}

// A sector has its cell's colour on the way, and is faint where its mast's place is rough.
function paintSectors(source, colours) {
  const plain = colouring.value === "cell" ? survey.other : survey.sector;
  const alpha = ({ cell, rough }) => {
    if (!isChosen(survey.cells[cell], cell)) return 0;
    if (!document.querySelector(`.key [value=${rough ? "rough-mast" : "mast"}]`)?.checked) return 0;
    return colours.has(cell) || cell === chosenCell() ? 0.75 : rough ? 0.16 : 0.4;
  };
  const colour = survey.sectors.map(({ cell }) => colours.get(cell) ?? plain);
  source.data = { ...source.data, colour, alpha: survey.sectors.map(alpha) };
}

function markChosenCell(model) {
  const cell = chosenCell();
  const mast = cell === null ? null : survey.cells[cell].mast;
  const pick = ([name, column]) => [name, mast === null ? [] : [column[mast]]];
  const chosen = Object.fromEntries(Object.entries(survey.masts).map(pick));
  model("chosen").data = chosen;
  // The first two points are the corners that the map opens on; the view grows to hold the mast.
  const { x, y } = model("view").data;
  model("view").data = { x: [x[0], x[1], ...chosen.x], y: [y[0], y[1], ...chosen.y] };
  for (const row of document.querySelectorAll("tr[data-cell]")) {
    row.classList.toggle("chosen", Number(row.dataset.cell) === cell);
  }
}

async function paint() {
  const figure = await surveyMap;
  const model = (name) => figure.document.get_model_by_name(name);
  const heard = heardByPoint();
  const colours = colouring.value === "cell" ? bestCellColours(heard) : new Map();
  paintWay(model, heard, colours);
  paintSectors(model("sectors"), colours);
  markChosenCell(model);
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const each of heading.parentElement.children) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = heading.closest("table").tBodies[0];
  const text = (row) => row.cells[heading.cellIndex].textContent.replace("\u2212", "-");
  const order = (one, other) =>
    !one - !other ||
    sign * (one - other || one.localeCompare(other, "en", { numeric: true }));
  body.append(...[...body.rows].sort((one, other) => order(text(one), text(other))));
}

document.addEventListener("click", ({ target }) => {
  const heading = target.closest("th");
  const row = target.closest("tr[data-cell]");
  if (heading) sortBy(heading);
  if (row) {
    choice.value = `cell ${row.dataset.cell}`;
    colouring.value = "level";
    choice.scrollIntoView({ behavior: "smooth" });
    paint();
  }
});
document.addEventListener("change", paint);
paint();
