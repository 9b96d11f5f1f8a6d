// Makes the page live. The problem is the text of its file: each edit goes to the server, which
// returns the new text, and each solve posts that text.

const HAND = "by hand";
const PAUSE_MS = 250; // in typing, after which the text is read
const GRID = 100; // a drag snaps to about this many positions across the view

class Lab {
  constructor(page) {
    Object.assign(this, { page, past: [], picked: null, noise: 0, margin: OPENING.margin, queue: Promise.resolve() });
    this.methods = page.plans.map((plan) => plan.label);
    this.solves = new Map(); // for each method, the request whose answers count
    this.addEditor();
    this.addTools();
    page.decorate = (plot) => this.decorate(plot);
    page.changed = (what, plan) => (what === "selection" ? this.showRows() : this.switched(plan));
    this.accept({ ...OPENING, problem: page.problem });
  }

  // Post a request, and hand on each line of the answer as it comes.
  async post(job, request, heard = () => {}, signal = undefined) {
    try {
      const headers = { Authorization: `Bearer ${new URLSearchParams(location.search).get("token")}` };
      const body = JSON.stringify({ text: this.text, margin: this.margin, noise: this.noise, ...request });
      const response = await fetch(job, { method: "POST", headers, body, signal });
      if (!response.ok) return this.complain({ error: await response.text() });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
        const lines = (rest + chunk.value).split("\n");
        rest = lines.pop();
        for (const line of lines) heard(JSON.parse(line));
      }
    } catch (error) {
      if (error instanceof TypeError && /fetch|network|load failed/i.test(error.message)) {
        this.complain({ error: "The lab has stopped. Your problem is still under “Problem file”, and can be downloaded." });
      } else if (error.name !== "AbortError") throw error;
    }
  }

  // Edits take turns, since each starts from the text that the one before has left. Of those that
  // wait with the same `key`, as from one slider, only the newest is made.
  edit(request, key = Symbol()) {
    (this.newest ??= new Map()).set(key, request);
    this.queue = this.queue.then(() => this.newest.get(key) === request && this.post("edit", request, (answer) => {
      if (answer.error) {
        this.complain(answer, request.edit?.spec);
        if (this.paused) this.accept(this.accepted, true); // a drag is undone
        return;
      }
      if (key !== "undo" && key !== this.lastKey && answer.text !== this.text) this.past.push(this.text);
      this.lastKey = key;
      this.accept(answer);
    }));
  }

  accept(answer, keepError = false) {
    const { page } = this, dragged = this.paused && !keepError;
    if (dragged) answer.problem.maps.forEach((view, i) => { // a drag never zooms in
      view.limits = view.limits.map((ends, axis) => extent([...ends, ...page.problem.maps[i].limits[axis]]));
    });
    Object.assign(this, { accepted: answer, text: answer.text, paused: false });
    if (page.problem.rows[page.state.selected]?.label !== answer.problem.rows[page.state.selected]?.label) page.state.selected = null;
    page.problem = structuredClone(answer.problem);
    if (document.activeElement !== this.input) this.input.value = answer.spec;
    if (document.activeElement !== this.file) this.file.value = answer.text;
    if (!keepError) this.complain({});
    this.undo.disabled = !this.past.length;
    for (const button of this.adders) button.hidden = !page.problem.maps.length;
    this.drawSliders(answer.sliders);
    this.solveAll(dragged ? PAUSE_MS : 0); // after a drag, the map is right already
    this.showRows();
  }

  outdate() {
    for (const plan of this.page.plans) Object.assign(plan, { stale: true, status: plan.label === HAND ? "drawn" : "solving" });
  }

  solveAll(wait = 0) {
    const { page } = this;
    this.outdate();
    this.solve(this.methods.filter((method) => page.state.on.includes(method)), this.methods);
    if (this.hand) this.rescore(this.hand);
    afterPause("draw", () => this.redraw(), wait);
  }

  solve(methods, cancel) {
    const mine = { methods, abort: new AbortController() }, older = new Set(this.solves.values());
    for (const method of cancel) this.solves.delete(method);
    for (const method of methods) this.solves.set(method, mine);
    for (const each of older) if (![...this.solves.values()].includes(each)) each.abort.abort();
    const noise = this.noise;
    this.post("solve", { methods, cancel }, (plan) => {
      if (this.solves.get(plan.label) !== mine) return;
      const place = this.methods.indexOf(plan.label);
      this.page.plans[place] = { ...plan, colour: this.page.plans[place].colour };
      delete this.page.state.iterates[plan.label];
      if (noise !== this.noise && plan.signal) this.rescore(this.page.plans[place]);
      this.redraw();
    }, mine.abort.signal);
  }

  switched(plan) {
    if (plan.label === HAND) {
      this.page.plans.pop();
      return this.page.draw();
    }
    const on = this.page.state.on.includes(plan.label);
    if (plan.status === "solving") this.solve(on ? [plan.label] : [], [plan.label]);
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (this.page.section.querySelector(".steppers :active")) this.page.drawPlans();
      else this.page.draw();
      this.markFormula();
    });
  }

  get hand() {
    return this.page.plans.find((plan) => plan.label === HAND);
  }

  // Score a path anew, after a point of it, the noise or the problem has changed.
  async rescore(plan) {
    plan.wanted = true;
    while (plan.wanted && !plan.scoring) {
      Object.assign(plan, { wanted: false, scoring: true });
      const drawn = plan.label === HAND, text = this.text;
      await this.post("score", { signal: plan.signal, drawn }, (answer) => {
        if (text !== this.text) return;
        if (!answer.error) Object.assign(plan, answer, drawn && { stale: false });
        else if (drawn && this.hand === plan) { // it no longer fits the problem
          this.page.plans.pop();
          flip(this.page.state.on, HAND);
        }
        this.redraw();
      });
      plan.scoring = false;
    }
  }

  addEditor() {
    const editor = add(this.page.header, "div", { class: "editor" });
    this.marks = add(editor, "pre", { "aria-hidden": "true" });
    this.input = add(editor, "textarea", { "aria-label": "Formula", spellcheck: "false", autocapitalize: "off" });
    this.error = add(this.page.header, "p", { class: "error", role: "alert", onclick: () => this.complain({}) });
    const send = () => this.edit({ edit: { spec: this.input.value } }, "formula");
    this.input.oninput = () => {
      this.span = null;
      this.markFormula();
      afterPause("formula", send);
    };
    this.input.onkeydown = (event) => event.key === "Enter" && event.preventDefault();
  }

  complain({ error = "", span = null }, typed = undefined) {
    this.error.textContent = error;
    this.span = typed === this.input.value ? span : null;
    this.input.setAttribute("aria-invalid", typed !== undefined);
    this.markFormula();
  }

  // Underline the place of an error or, failing that, the requirements that conflict.
  markFormula() {
    const letters = [...this.input.value, " "]; // Python counts code points
    const spans = this.span ? [this.span]
      : this.input.value === this.accepted?.spec ? this.page.infeasible.spans : [];
    this.marks.replaceChildren();
    let done = 0;
    for (const [start, end] of spans) {
      this.marks.append(letters.slice(done, start).join(""));
      add(this.marks, "mark", {}, letters.slice(start, done = end).join(""));
    }
    this.marks.append(letters.slice(done).join(""));
  }

  addTools() {
    const { page } = this;
    const tools = add(page.tools, "div", { class: "buttons" });
    this.sliders = add(page.tools, "div", { class: "sliders" });
    const button = (text, onclick) => add(tools, "button", { onclick }, text);
    this.adders = ["obstacle", "goal"].map((kind) => button(`Add ${kind}`, () => this.edit({ edit: { add: kind } })));
    this.remove = button("Remove region", () => {
      this.edit({ edit: { remove: this.picked } });
      this.pick(null);
    });
    this.remove.disabled = true;
    this.undo = button("Undo", () => { this.queue = this.queue.then(() => this.past.length && this.edit({ text: this.past.pop() }, "undo")); });
    button("Download TOML", () => download(`${page.problem.name}.toml`, this.text));
    button("Download page", () => download(`${page.problem.name}.html`, this.snapshot()));
    add(page.extra, "p", { class: "help" }, "Drag a region, the start, or a point of a path. Click a region to resize it.");
    const section = (title, ontoggle) => {
      const details = add(page.extra, "details", { ontoggle });
      return [details, add(details, "summary", {}, title)];
    };
    [this.rows, this.rowsTitle] = section("MILP rows", () => this.showRows());
    this.listing = add(this.rows, "pre", { tabindex: 0 });
    this.file = add(section("Problem file")[0], "textarea", { rows: 16, spellcheck: "false", "aria-label": "Problem file" });
    this.file.oninput = () => afterPause("file", () => this.edit({ text: this.file.value }, "file"));
    document.addEventListener("keydown", (event) => {
      if (event.target.matches("textarea")) return;
      if (event.key === "Delete" || event.key === "Backspace") this.remove.click();
      if (event.key === "z" && (event.ctrlKey || event.metaKey)) this.undo.click();
      if (event.key === "Escape") this.pick(null);
    });
  }

  drawSliders(values) {
    const { margin, noise } = this.accepted.scales;
    const all = [
      ["margin", this.margin, 0, Math.max(margin, this.margin), (value) => { this.margin = value; afterPause("margin", () => this.solveAll(), 60); }],
      ...noise ? [["noise σ", this.noise, 0, noise, (value) => {
        this.noise = value;
        for (const plan of this.page.plans) if (plan.signal && !plan.stale) this.rescore(plan);
      }]] : [],
      ...Object.entries(values).map(([label, value]) => {
        const reach = /[σ±]$/.test(label) ? 3 * value : Math.abs(value);
        const slide = (value) => this.edit({ edit: { slider: label, value } }, `slider ${label}`);
        return [label, value, value > 0 || /[σ±]$/.test(label) ? 0 : value - (reach || 1), value + (reach || 1), slide];
      }),
    ];
    // A slider keeps its range, unless the file's value has left it.
    const fits = (line, i) => line.firstChild.textContent === all[i][0] && within(all[i][1], [+line.children[1].min, +line.children[1].max]);
    if (this.sliders.childElementCount !== all.length || ![...this.sliders.children].every(fits)) {
      this.sliders.replaceChildren();
      for (const [label, value, low, high, slide] of all) {
        const line = add(this.sliders, "label", { class: "slider" });
        const step = this.accepted.whole.includes(label) ? 1 : roundStep((high - low) / GRID);
        add(line, "span", {}, label);
        const input = add(line, "input", { type: "range", min: +(Math.floor(low / step) * step).toPrecision(10), max: high, step, "aria-label": label });
        const output = add(line, "output");
        input.oninput = () => slide(+(output.textContent = input.value));
      }
    }
    [...this.sliders.children].forEach(({ children: [, input, output] }, i) => {
      if (!input.matches(":active")) input.value = output.textContent = all[i][1];
    });
  }

  showRows() {
    const row = this.page.state.selected ?? 0, text = this.text;
    if (!this.rows.open) return this.rowsTitle.replaceChildren("MILP rows");
    this.post("rows", { row, step: this.page.state.step }, (answer) => {
      if (text !== this.text || row !== (this.page.state.selected ?? 0)) return;
      this.rowsTitle.textContent = answer.title ?? "MILP rows";
      this.listing.textContent = answer.error ?? answer.lines.join("\n");
    });
  }

  // This page without the lab, as one file that holds the plans that are on show.
  snapshot() {
    const { problem, plans, state } = this.page, copy = document.documentElement.cloneNode(true);
    const section = copy.querySelector(".comparison"), data = section.firstElementChild;
    const kept = plans.filter((plan) => !plan.stale);
    data.textContent = JSON.stringify({ problem, plans: kept, state }).replaceAll("<", "\\u003c");
    section.replaceChildren(data);
    for (const node of copy.querySelectorAll(".lab")) node.remove();
    return `<!doctype html>\n${copy.outerHTML}`;
  }

  pick(regions) {
    this.picked = regions;
    this.remove.disabled = !regions;
    this.page.drawPlots();
  }

  // Let each region, start and sample of a new plot be dragged.
  decorate(plot) {
    const grab = (node, begin) => {
      node.classList.add("movable");
      node.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false }); // or the page scrolls
      node.onpointerdown = (event) => this.drag(event, plot, begin);
    };
    plot.svg.onpointerdown = (event) => this.picked && event.isPrimary && !event.defaultPrevented && this.pick(null);
    for (const { patch, shape } of plot.regions) {
      grab(shape, () => this.reshape(plot, patch, [[1, 1], [1, 1]]));
      if (String(patch.regions) !== String(this.picked)) continue;
      shape.classList.add("picked");
      const [[x0, x1], [y0, y1]] = boundsOf(plot, patch, this.page.state.step, true), size = 0.75 * plot.em;
      for (const [east, north] of [[0, 0], [0, 1], [1, 0], [1, 1]]) {
        const [x, y] = [(east ? x1 : x0) - size / 2, (north ? y0 : y1) - size / 2];
        const handle = add(plot.svg, "rect", { class: "handle", x, y, width: size, height: size });
        grab(handle, () => this.reshape(plot, patch, [[1 - east, east], [1 - north, north]]));
      }
    }
    for (const { mark, names } of plot.starts) grab(mark, () => this.moveStart(plot, names));
    for (const { mark, plan, names, step } of plot.samples) if (!plan.stale) grab(mark, () => this.movePoint(plan, names, step));
  }

  // Follow the pointer. `begin` gives what to do with each `move`, in the plot's units, and at the `drop`.
  drag(event, plot, begin) {
    if (event.button || !event.isPrimary) return;
    event.preventDefault();
    document.activeElement?.blur();
    const { page } = this, { section } = page, corner = plot.svg.getBoundingClientRect();
    const place = ({ clientX, clientY }) => plot.from(clientX - corner.left, clientY - corner.top)
      .map((value, axis) => clamp(value, ...plot.limits[axis]));
    const steps = plot.limits.map(([low, high]) => roundStep((high - low) / GRID / 1.5));
    const snap = (value, axis) => +(Math.round(value / steps[axis]) * steps[axis]).toPrecision(12);
    const origin = place(event), action = begin();
    let moved = false;
    page.frozen = new Map(page.plots.map((each) => [each.view.labels.join(), each.limits]));
    section.setPointerCapture(event.pointerId); // the element under the pointer is drawn anew
    section.onpointermove = (now) => {
      if (!moved && Math.hypot(now.clientX - event.clientX, now.clientY - event.clientY) < 3) return;
      if (!moved && action.drop) { // free the processor: these solves are of a problem that is going
        this.paused = true;
        this.outdate();
        this.solve([], this.methods);
      }
      moved = true;
      section.classList.add("dragging");
      const at = place(now);
      action.move(at.map(snap), at.map((value, axis) => snap(value - origin[axis], axis)), steps);
      this.redraw();
    };
    section.onlostpointercapture = () => {
      section.onpointermove = section.onlostpointercapture = page.frozen = null;
      section.classList.remove("dragging");
      if (moved && action.drop) action.drop();
      else this.redraw();
    };
  }

  // Move those `ends` of a region that are 1: for each axis, the lower and the upper.
  reshape(plot, patch, ends) {
    const frames = structuredClone(patch.frames), whole = ends.flat().every(Boolean);
    const sides = (corners) => [0, 1].map((axis) => extent(corners.map((corner) => corner[axis])));
    const before = sides(frames[this.page.state.step] ?? frames[0]), robot = patch.agent ?? 0;
    const names = [plot.view.across?.[robot], plot.view.up[robot]];
    let by = [[0, 0], [0, 0]];
    this.picked = patch.regions;
    this.remove.disabled = false;
    const move = (at, shift, steps) => {
      by = before.map(([low, high], axis) => !names[axis] ? [0, 0] : whole ? [shift[axis], shift[axis]]
        : ends[axis][0] ? [Math.min(at[axis], high - steps[axis]) - low, 0] : [0, Math.max(at[axis], low + steps[axis]) - high]);
      if (patch.kind === "round" && !whole) { // a ball grows about its center
        const growth = Math.max(...by.map(([low, high]) => high - low));
        const kept = Math.max(growth, steps[0] - (before[0][1] - before[0][0]) / 2);
        by = [[-kept, kept], [-kept, kept]];
      }
      const views = [...this.page.problem.maps, ...this.page.problem.charts]; // an earlier edit may have replaced them
      const view = views.find((each) => each.labels.join() === plot.view.labels.join());
      (view?.patches.find((each) => each.name === patch.name) ?? patch).frames = frames.map((corners) => corners.map((corner) => sides(corners).map(([low, high], axis) =>
        corner[axis] + by[axis][0] + ((by[axis][1] - by[axis][0]) * (corner[axis] - low)) / (high - low || 1))));
    };
    const shifts = () => Object.fromEntries(names.flatMap((name, axis) => (name ? [[name, by[axis]]] : [])));
    return { move, drop: () => this.edit({ edit: { reshape: patch.regions, by: shifts() } }) };
  }

  moveStart(plot, names) {
    const before = { ...this.page.problem.start }, after = {};
    return {
      move: (at) => names.forEach((name, axis) => name && (this.page.problem.start[name] = after[name] = at[axis])),
      drop: () => this.edit({ edit: { start: Object.fromEntries(names.filter(Boolean).map((name) => [name, after[name] - before[name]])) } }),
    };
  }

  // A point of a method's path starts a path of one's own, which no dynamics bind.
  movePoint(source, names, step) {
    const { page } = this;
    let hand = source.label === HAND ? this.hand : null;
    const move = (at) => {
      if (!hand) {
        const notes = ["It is scored as drawn. The dynamics do not bind it, so it may be no plan."];
        hand = { label: HAND, status: "drawn", colour: "#1b1f23", signal: structuredClone(source.signal), scores: source.scores, drawn: true, notes };
        page.plans[this.methods.length] = hand;
        if (!page.state.on.includes(HAND)) page.state.on.push(HAND);
      }
      names.forEach((name, axis) => name && (hand.signal[name][step] = at[axis]));
      this.rescore(hand);
    };
    return { move };
  }
}

const pauses = new Map();
function afterPause(key, action, ms = PAUSE_MS) {
  clearTimeout(pauses.get(key));
  pauses.set(key, setTimeout(action, ms));
}

function download(name, text) {
  const link = document.createElement("a");
  set(link, { download: name, href: URL.createObjectURL(new Blob([text], { type: "application/octet-stream" })) }).click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

addEventListener("DOMContentLoaded", () => { window.lab = new Lab(pages[0]); });
