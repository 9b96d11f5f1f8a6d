// What the lab's two downloads hold.

// The text under "Problem file". A formula that has not been accepted goes with it, as a comment.
function problemFile(state) {
  const file = typedIn(state, "file");
  const spec = typedIn(state, "spec");
  if (spec === state.spec) return file;
  return `${file.trimEnd()}\n\n# Typed in the lab, and not accepted: spec = ${JSON.stringify(spec)}\n`;
}

// The page without the lab, as one file. It states the values that the lab's sliders showed.
function offlinePage(page, plans, shown) {
  const slid = sliderValues(shown).map(({ label, value }) => [label, value]);
  const settings = { ...page.problem.settings, ...OPENING.options, ...Object.fromEntries(slid) };
  const copy = document.documentElement.cloneNode(true);
  const section = copy.querySelector(".comparison");
  const data = section.firstElementChild;
  data.textContent = JSON.stringify({ problem: { ...page.problem, settings }, plans, state: page.state }).replaceAll("<", "\\u003c");
  section.replaceChildren(data);
  section.removeAttribute("aria-busy");
  for (const node of copy.querySelectorAll(".lab")) node.remove();
  return `<!doctype html>\n${copy.outerHTML}`;
}

function saveAs(name, text) {
  const link = document.createElement("a");
  set(link, { download: name, href: URL.createObjectURL(new Blob([text], { type: "application/octet-stream" })) }).click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
