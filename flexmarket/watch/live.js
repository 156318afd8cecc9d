// Asks the server for the page's sections, and changes what differs.

const EVERY_MS = 1000;
const [main, nav] = [document.querySelector("main"), document.querySelector("nav")];
const lost = Object.assign(document.createElement("p"), { className: "verdict bad", hidden: true });
lost.textContent = "flexmarket watch does not answer. This is the last that it sent.";
main.before(lost);

function kindOf(node) {
  const { name, table } = node.dataset ?? {};
  const link = node.parentNode.nodeName === "NAV" ? node.hash : "";
  return [node.nodeName, node.id, name, table, link].join();
}

// Changes `old` in place to look like `fresh`. An element that is on the page already stays there, and
// so keeps the keyboard's focus. A chart keeps its zoom, and a fold stays open.
function update(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    value === null ? old.removeAttribute(name) : old.setAttribute(name, value);
  }
  if (!old.matches(".charts")) updateChildren(old, fresh);
  else if (old.children.length !== fresh.children.length) old.replaceChildren(...fresh.children);
}

function updateChildren(old, fresh) {
  const rest = [...old.childNodes];
  for (const node of [...fresh.childNodes]) {
    // Text matches only in its own place, or it would push out the elements before its like.
    const like = (one, at) => kindOf(one) === kindOf(node) && (!at || node.nodeType !== Node.TEXT_NODE);
    const at = rest.findIndex(like);
    if (at < 0) {
      old.insertBefore(node, rest[0] ?? null);
      continue;
    }
    for (const gone of rest.splice(0, at)) gone.remove();
    update(rest.shift(), node);
  }
  for (const gone of rest) gone.remove();
}

function show({ title, subtitle, sections }) {
  document.title = document.querySelector("h1").textContent = title;
  document.querySelector("header p").textContent = subtitle;
  const markup = Object.values(sections).map((one) => one.trim());
  updateChildren(main, Object.assign(document.createElement("main"), { innerHTML: markup.join("") }));
  const links = document.createElement("nav");
  for (const { id, firstChild } of main.children) {
    links.append(Object.assign(document.createElement("a"), { href: `#${id}`, text: firstChild.textContent }));
  }
  updateChildren(nav, links);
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
