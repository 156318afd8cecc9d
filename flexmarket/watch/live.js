// Asks the server for the page's sections, and changes what differs.

const EVERY_MS = 1000;
const [main, nav] = [document.querySelector("main"), document.querySelector("nav")];
const shown = new Map();
const lost = Object.assign(document.createElement("p"), { className: "verdict bad", hidden: true });
lost.textContent = "flexmarket watch does not answer. This is the last that it sent.";
main.before(lost);

// Charts and folds that are on the page already stay, with their zoom and whether they are open.
function keepState(old, fresh) {
  for (const figure of fresh.querySelectorAll("figure[data-name]")) {
    const [charts, kept] = [figure, old.querySelector(`[data-name="${figure.dataset.name}"]`)].map(
      (one) => one?.querySelector(".charts"),
    );
    if (kept?.children.length === charts.children.length) charts.replaceWith(kept);
  }
  const folds = old.querySelectorAll("details");
  fresh.querySelectorAll("details").forEach((fold, at) => (fold.open = folds[at]?.open));
}

function show({ title, subtitle, sections }) {
  document.title = document.querySelector("h1").textContent = title;
  document.querySelector("header p").textContent = subtitle;
  for (const [name, { element }] of shown) {
    if (!(name in sections)) element.remove(), shown.delete(name);
  }
  let before = null;
  for (const [name, markup] of Object.entries(sections)) {
    const old = shown.get(name);
    if (old?.markup !== markup) {
      const holder = Object.assign(document.createElement("div"), { innerHTML: markup });
      const element = holder.firstElementChild;
      if (old) keepState(old.element, element), old.element.replaceWith(element);
      else before ? before.after(element) : main.prepend(element);
      shown.set(name, { markup, element });
    }
    before = shown.get(name).element;
  }
  const names = Object.keys(sections);
  if (nav.textContent !== names.join("")) {
    const link = (name) => ({ textContent: name, href: `#${shown.get(name).element.id}` });
    nav.replaceChildren(...names.map((name) => Object.assign(document.createElement("a"), link(name))));
  }
  drawFigures();
}

let last;
for (;;) {
  if (!document.hidden) {
    const state = await fetch("state").then((answer) => answer.ok && answer.text(), () => false);
    lost.hidden = Boolean(state);
    if (state && state !== last) show(JSON.parse((last = state)));
  }
  await new Promise((resume) => setTimeout(resume, EVERY_MS));
}
