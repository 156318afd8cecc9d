// Makes the page ready for paper: every fold open, every chart drawn, every table within the margins.
//
// The browser lays out the paper as soon as the listener and its promises have run. Nothing here may
// therefore wait for a timer, a frame or an image.

const PAPER_PX = 700; // A4 within the margins that page.css sets
const FIGURE_PX = 920; // drawn this wide, and scaled to the paper
const TABLE_ZOOM = 0.78;
const folded = [];

function fitToPaper(table) {
  table.style.width = "min-content";
  const zoom = Math.min(TABLE_ZOOM, (0.97 * PAPER_PX) / table.offsetWidth);
  table.style.width = "";
  table.style.setProperty("--zoom", zoom);
}

async function drawForPaper(figure) {
  const spec = stillOf(figure);
  spec.params.forEach((param) => delete param.bind);
  const sheet = Object.assign(document.createElement("div"), { className: "printed" });
  sheet.style.setProperty("--columns", spec.columns);
  figure.querySelector("figcaption").before(sheet);
  for (const number of spec.concat.keys()) {
    const [chart, datasets] = chartOf(spec, number, FIGURE_PX / spec.columns);
    const holder = document.createElement("div");
    const { finalize } = await vegaEmbed(holder, { ...chart, datasets }, { ...OPTIONS, renderer: "svg" });
    sheet.append(holder.querySelector("svg"));
    finalize();
  }
}

addEventListener("beforeprint", async () => {
  folded.push(...document.querySelectorAll("details:not([open])"));
  for (const fold of folded) fold.open = true;
  document.querySelectorAll("table").forEach(fitToPaper);
  for (const figure of document.querySelectorAll("figure[data-name]")) {
    if (figure.closest("[hidden]") || figure.querySelector(".printed")) continue;
    await drawForPaper(figure).catch(console.error);
  }
});

addEventListener("afterprint", () => {
  for (const fold of folded.splice(0)) fold.open = false;
  document.querySelectorAll(".printed").forEach((sheet) => sheet.remove());
});
