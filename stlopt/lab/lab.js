// Makes the page live. The problem is the text of its file: each edit goes to the server, which
// returns the new text, and each solve posts that text with the margin and the noise.

const HAND = "by hand";
const PAUSE_MS = 250; // in typing, after which the text is read
const GRID = 100; // a drag snaps to about this many positions across the view

class Lab {
  constructor(page) {
    Object.assign(this, { page, past: [], picked: null, queue: Promise.resolve() });
    this.waiting = new Map(); // for each gesture, the newest edit that is still to be made
    this.methods = page.plans.map((plan) => plan.label);
    this.solves = new Map(); // for each method, the request whose answers count
    this.addEditor();
    this.addTools();
    page.decorate = (plot) => this.decorate(plot);
    page.changed = (what, plan) => (what === "selection" ? this.showRows() : this.switched(plan));
    this.accept({ ...OPENING, noise: 0, problem: page.problem });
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

  // Edits take turns, since each starts from the text that the one before has left. A `gesture` is
  // one pull of a slider or one visit to a text box. Only its newest edit is made, and Undo takes
  // back the whole of it.
  edit(request, gesture = Symbol()) {
    this.waiting.set(gesture, request);
    this.queue = this.queue.then(() => {
      if (this.waiting.get(gesture) !== request) return;
      this.waiting.delete(gesture);
      const { margin = this.margin, noise = this.noise } = request;
      return this.post("edit", request, (answer) => {
        if (answer.error) {
          if (this.paused) this.accept(this.accepted); // a drag is undone
          return this.complain(answer, request.edit?.spec);
        }
        if (gesture !== this.gesture && (answer.text !== this.text || margin !== this.margin || noise !== this.noise)) {
          this.past.push(this.accepted);
          this.gesture = gesture;
        }
        this.accept({ ...answer, margin, noise });
      });
    });
  }

  // Discard what was refused or, if nothing was, the last gesture.
  goBack() {
    this.queue = this.queue.then(() => {
      this.gesture = null;
      this.accept((!this.refused && this.past.pop()) || this.accepted);
    });
  }

  accept(answer) {
    const { page, paused: dragged } = this, { text, margin, noise } = answer;
    const solved = !dragged && text === this.text && margin === this.margin, noisier = noise !== this.noise;
    if (dragged || solved) answer.problem.maps.forEach((view, i) => { // a drag never zooms in
      view.limits = view.limits.map((ends, axis) => extent([...ends, ...page.problem.maps[i]?.limits[axis] ?? []]));
    });
    Object.assign(this, { accepted: answer, text, margin, noise, paused: false });
    if (page.problem.rows[page.state.selected]?.label !== answer.problem.rows[page.state.selected]?.label) page.state.selected = null;
    page.problem = structuredClone(answer.problem);
    const patches = [...page.problem.maps, ...page.problem.charts].flatMap((view) => view.patches);
    if (!patches.some((patch) => String(patch.regions) === String(this.picked))) this.picked = null;
    if (document.activeElement !== this.input) this.input.value = answer.spec;
    if (document.activeElement !== this.file) this.file.value = text;
    for (const button of this.adders) button.hidden = !page.problem.maps.length;
    Object.assign(this.remove, { hidden: !patches.length, disabled: !this.picked });
    this.help.textContent = patches.length ? "Drag a region, the start, or a point of a path. Click a region to resize it."
      : "Drag the start, or a point of a path.";
    this.complain({});
    this.drawSliders();
    if (!solved) this.solveAll(dragged ? PAUSE_MS : 0); // after a drag, the map is right already
    else if (noisier) for (const plan of page.plans.filter((plan) => plan.signal && !plan.stale)) this.rescore(plan);
    else this.redraw();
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
    clearTimeout(this.dimming);
    this.dimming = setTimeout(() => this.redraw(), wait);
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
      if (this.page.section.querySelector(":is(.chips, .scores, .notes) :active")) return this.redraw(); // or the click is lost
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
    this.error = add(this.page.header, "p", { class: "error", role: "alert", onclick: () => this.error.replaceChildren() });
    this.onTyping(this.input, (spec) => ({ edit: { spec } }));
    this.input.oninput = () => {
      this.span = null;
      this.markFormula();
    };
    this.input.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  }

  // Send a text box's text at each pause, and at once when the box is left.
  onTyping(box, request) {
    let gesture = Symbol(), timer = null;
    const send = () => {
      timer = clearTimeout(timer);
      this.edit(request(box.value), gesture);
    };
    box.addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(send, PAUSE_MS);
    });
    box.onblur = () => {
      if (timer) send();
      gesture = Symbol();
    };
  }

  // Show an error, or none. If it is of a formula that was `typed`, it shows there.
  complain({ error = "", span = null }, typed = undefined) {
    this.error.textContent = error;
    this.error.classList.toggle("elsewhere", typed === undefined);
    this.refused = !!error;
    this.undo.disabled = !error && !this.past.length;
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
    this.undo = button("Undo", () => this.goBack());
    button("Download TOML", () => download(`${page.problem.name}.toml`, this.text));
    button("Download page", () => download(`${page.problem.name}.html`, this.snapshot()));
    this.help = add(page.extra, "p", { class: "help" });
    const section = (title, ontoggle) => {
      const details = add(page.extra, "details", { ontoggle });
      return [details, add(details, "summary", {}, title)];
    };
    [this.rows, this.rowsTitle] = section("MILP rows", () => this.showRows());
    this.listing = add(this.rows, "pre", { tabindex: 0 });
    this.file = add(section("Problem file")[0], "textarea", { rows: 16, spellcheck: "false", "aria-label": "Problem file" });
    this.onTyping(this.file, (text) => ({ text }));
    document.addEventListener("keydown", (event) => {
      if (event.target.matches("textarea, [type=number]")) return;
      if (event.key === "Delete" || event.key === "Backspace") this.remove.click();
      if (event.key === "z" && (event.ctrlKey || event.metaKey)) this.undo.click();
      if (event.key === "Escape") this.pick(null);
    });
  }

  drawSliders() {
    const all = this.accepted.sliders;
    const labels = JSON.stringify(all.map(({ label, option }) => [label, option]));
    if (labels !== this.labels) {
      this.labels = labels;
      this.sliders.replaceChildren();
      this.slides = all.map(({ label, option }) => slider(this.sliders, label, (value, gesture) =>
        this.edit(option ? { [option]: value } : { edit: { slider: label, value } }, gesture)));
    }
    // While edits wait, the sliders are ahead of the text.
    if (!this.waiting.size) all.forEach((each, i) => this.slides[i]({ ...each, value: each.option ? this[each.option] : each.value }));
  }

  showRows() {
    if (!this.rows.open) return this.rowsTitle.replaceChildren("MILP rows");
    const request = this.rowsWanted = { row: this.page.state.selected ?? 0, step: this.page.state.step };
    this.post("rows", request, (answer) => {
      if (request !== this.rowsWanted) return;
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
    this.page.drawPlans();
  }

  // Let each region, start and sample of a new plot be dragged.
  decorate(plot) {
    const grab = (node, begin) => {
      node.classList.add("movable");
      node.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false }); // or the page scrolls
      node.onpointerdown = (event) => this.drag(event, plot, begin);
    };
    plot.svg.addEventListener("pointerdown", (event) => this.picked && event.isPrimary && !event.defaultPrevented && this.pick(null));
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

// A slider and a box for its exact value. Returns the function that shows a value on them.
function slider(parent, label, slide) {
  const line = add(parent, "div", { class: "slider" });
  add(line, "span", { title: label }, label);
  const range = add(line, "input", { type: "range", "aria-label": label });
  const box = add(line, "input", { type: "number", step: "any", "aria-label": `Value of ${label}` });
  let gesture = Symbol(), held = false, shown = null;
  const show = (wanted) => {
    const { value, reach, whole } = shown = wanted, [low, high] = [+range.min, +range.max];
    if (held) return;
    if (!range.max || value >= high || value < low || (value === low && low < 0)) { // at an end, the range grows
      const far = Math.max(reach, Math.abs(value)), least = value < 0 || wanted.signed ? Math.min(value - far, 0) : 0;
      const step = whole ? 1 : roundStep((value + far - least) / GRID), snapped = (end) => +(Math.round(end / step) * step).toPrecision(10);
      set(range, { min: snapped(least), max: snapped(value + far), step });
    }
    range.value = value;
    if (document.activeElement !== box) box.value = value;
  };
  range.onpointerdown = () => { held = true; };
  range.onpointerup = range.onpointercancel = () => { held = false; };
  range.oninput = () => slide(+(box.value = range.value), gesture);
  range.onchange = () => {
    [gesture, held] = [Symbol(), false];
    show({ ...shown, value: +range.value });
  };
  box.onchange = () => box.value && slide(+box.value, Symbol());
  return show;
}

function download(name, text) {
  const link = document.createElement("a");
  set(link, { download: name, href: URL.createObjectURL(new Blob([text], { type: "application/octet-stream" })) }).click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

addEventListener("DOMContentLoaded", () => { window.lab = new Lab(pages[0]); });
