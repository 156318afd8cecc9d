// Draws each figure's charts when they come into view, one at a time, so that the page never stalls.

// `ast` has Vega interpret its expressions, as the page's policy forbids eval.
const OPTIONS = { mode: "vega-lite", actions: false, ast: true, renderer: "canvas", defaultStyle: false };
const AXES_PX = 60;
const drawn = new WeakMap();
const near = new Set();
let queue = Promise.resolve();

function specOf(figure) {
  const { $schema, ...spec } = JSON.parse(figure.querySelector("script").textContent);
  return spec;
}

// The whole figure without its pointer, at the step that its slider shows.
function stillOf(figure) {
  const spec = specOf(figure);
  for (const chart of spec.concat) chart.layer = chart.layer.filter((layer) => !layer.params);
  const slider = figure.querySelector("input");
  if (slider) spec.params[1].value = Number(slider.value);
  return spec;
}

// One chart of a figure. Its data is set apart, so that it can be replaced.
function chartOf({ config, params, concat }, number, width) {
  const chart = concat[number];
  const datasets = {};
  chart.layer.forEach((layer, at) => {
    datasets[`rows${at}`] = layer.data.values;
    layer.data = { name: `rows${at}` };
  });
  params[0].value = width - AXES_PX;
  const autosize = { type: "fit-x", contains: "padding", resize: true };
  return [{ ...chart, config, params, width, autosize }, datasets];
}

async function draw(place) {
  if (!place.isConnected || !place.clientWidth) return;
  const number = [...place.parentNode.children].indexOf(place);
  const [chart, datasets] = chartOf(specOf(place.closest("figure")), number, place.clientWidth);
  const [form, data, before] = [JSON.stringify(chart), JSON.stringify(datasets), drawn.get(place)];
  if (before?.form !== form) {
    before?.finalize();
    const holder = document.createElement("div");
    place.replaceChildren(holder);
    drawn.set(place, { ...(await vegaEmbed(holder, { ...chart, datasets }, OPTIONS)), form });
  } else if (before.data !== data) {
    for (const [name, rows] of Object.entries(datasets)) before.view.data(name, rows);
    await before.view.runAsync();
  }
  drawn.get(place).data = data;
  place.dataset.drawn = "";
}

function drawSoon(places) {
  for (const place of places) {
    queue = queue
      .then(() => new Promise((resume) => setTimeout(resume)))
      .then(() => draw(place))
      .catch(console.error);
  }
}

const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) near[isIntersecting ? "add" : "delete"](target);
    drawSoon(entries.filter((entry) => entry.isIntersecting).map((entry) => entry.target));
  },
  { rootMargin: "600px" },
);

function places() {
  return [...document.querySelectorAll(".charts > div")];
}

// Call it after figures were added, removed or given other data.
window.drawFigures = () => {
  for (const place of near) {
    if (!place.isConnected) drawn.get(place)?.finalize();
  }
  near.clear();
  watcher.disconnect();
  places().forEach((place) => watcher.observe(place));
};

async function save(figure, ending) {
  const { view, finalize } = await vegaEmbed(document.createElement("div"), stillOf(figure), OPTIONS);
  const link = document.createElement("a");
  link.href = await view.toImageURL(ending, ending === "png" ? 3 : 1);
  link.download = `${figure.dataset.name}.${ending}`;
  link.click();
  finalize();
}

document.addEventListener("click", (event) => {
  if (!event.target.matches("a.svg, a.png")) return;
  event.preventDefault();
  save(event.target.closest("figure"), event.target.className);
});
addEventListener("resize", () => drawSoon(near));
drawFigures();
