// Finds a fold by a link to it, or by the search field of its section.

function foldAt(hash) {
  const target = document.getElementById(decodeURIComponent(hash.slice(1)));
  return target?.matches("details") ? target : null;
}

function unfold(hash) {
  const fold = hash.startsWith("#of-") && foldAt(hash);
  if (fold) Object.assign(fold, { open: true, hidden: false }).scrollIntoView();
}

function narrow(field) {
  const [section, words] = [field.closest("section"), field.value.trim().toLowerCase()];
  const folds = [...section.querySelectorAll("details[id]")];
  for (const fold of folds) fold.hidden = !fold.id.slice("of-".length).toLowerCase().includes(words);
  for (const link of section.querySelectorAll("td a")) link.closest("tr").hidden = foldAt(link.hash).hidden;
  for (const figure of section.querySelectorAll(":scope > figure[data-name]")) figure.hidden = Boolean(words);
  const found = folds.filter((fold) => !fold.hidden);
  if (found.length === 1) found[0].open = true;
  section.querySelector("output").value = words && `${found.length} of ${folds.length} match “${words}”.`;
}

document.addEventListener("input", ({ target }) => target.matches(".search input") && narrow(target));
document.addEventListener("click", ({ target }) => target.matches("td a") && unfold(target.hash));
unfold(location.hash);
