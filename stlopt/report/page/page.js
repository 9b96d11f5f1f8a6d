// One problem and its plans: the controls, the layout, and the table of scores.

const PLAY_MS = 6000; // for the whole horizon
const FIRST_SHOWN = 3; // plans that are on when the page opens
const KINDS = { traditional: "traditional ρ", smooth: "smooth ρ", agm: "AGM η" };
const NARROW = 860; // pixels below which the page is one column

class Page {
  constructor(section) {
    const { problem, plans, state, on } = JSON.parse(section.firstElementChild.textContent);
    Object.assign(this, { section, problem, plans, plots: [], decorate: () => {}, changed: () => {} });
    this.state = state ?? {
      on: on ?? plans.slice(0, FIRST_SHOWN).map((plan) => plan.label),
      open: [], selected: null, step: 0, kind: "traditional", beside: false, iterates: {},
    };
    this.header = add(section, "header");
    this.controls = add(section, "div", { class: "controls" });
    this.board = add(section, "div", { class: "board" });
    this.strip = add(section, "div", { class: "strip" });
    [this.stage, this.side] = ["stage", "side"].map((name) => add(this.board, "div", { class: name }));
    [this.tools, this.steppers, this.scores, this.notes, this.extra, this.charts] =
      ["tools", "steppers", "scores", "notes", "extra", "charts"].map((name) => add(this.side, "div", { class: name }));
    const title = add(this.header, "div", { class: "title" });
    [this.name, this.description] = [add(title, "h2"), add(title, "p")];
    this.formula = add(this.header, "code", { class: "formula" });
    this.settings = add(this.header, "p", { class: "settings" });
    this.addControls();
    this.draw();
    let width = section.clientWidth;
    new ResizeObserver(() => {
      if (width !== section.clientWidth) requestAnimationFrame(() => this.draw());
      width = section.clientWidth;
    }).observe(section);
  }

  addControls() {
    const { controls, state } = this;
    this.chips = add(controls, "div", { class: "chips", role: "group", "aria-label": "Methods" });
    this.beside = add(controls, "button", { onclick: () => { state.beside = !state.beside; this.draw(); } }, "Side by side");
    const player = add(controls, "div", { class: "player" });
    let timer = null;
    const toggle = () => {
      if (!timer && state.step === this.problem.horizon) this.goTo(0);
      timer = timer ? clearInterval(timer) : setInterval(() => {
        this.goTo(state.step + 1);
        if (state.step === this.problem.horizon) toggle();
      }, Math.min(PLAY_MS / this.problem.horizon, 500));
      play.textContent = timer ? "Pause" : "Play";
    };
    const play = add(player, "button", { onclick: toggle }, "Play");
    this.slider = add(player, "input", {
      type: "range", min: 0, autocomplete: "off", "aria-label": "Step", oninput: () => this.goTo(this.slider.valueAsNumber),
    });
    this.clock = add(player, "output");
  }

  get em() {
    return parseFloat(getComputedStyle(this.board).fontSize);
  }

  // The plans that are on, each at the iterate that is chosen.
  get shown() {
    return this.plans
      .map((plan, index) => ({
        ...atIterate(plan, this.state.iterates[plan.label]), index, result: plan.signal,
        colour: plan.colour ?? this.problem.colours[index % this.problem.colours.length],
      }))
      .filter((plan) => this.state.on.includes(plan.label));
  }

  draw() {
    const { problem, state } = this, focused = document.activeElement?.dataset?.key;
    this.name.textContent = problem.name;
    this.description.textContent = problem.description;
    this.formula.replaceChildren();
    for (const part of problem.spec.split(/(?<= &) /)) this.formula.append(add(this.formula, "span", {}, part), " ");
    const settings = Object.entries(problem.settings).map(([name, value]) => `${name} = ${settingText(value)}`);
    this.settings.textContent = settings.join(" · ");
    this.slider.max = problem.horizon;
    this.beside.setAttribute("aria-pressed", state.beside);
    this.chips.replaceChildren();
    this.plans.forEach((plan, index) => {
      const onclick = () => { flip(state.on, plan.label); this.draw(); this.changed("methods", plan); };
      const chip = add(this.chips, "button", { "aria-pressed": `${state.on.includes(plan.label)}`, "data-key": `plan ${index}`, onclick });
      for (const [event, on] of [["pointerenter", true], ["pointerleave", false]]) chip.addEventListener(event, ({ pointerType }) => {
        const dim = on && pointerType === "mouse" && state.on.includes(plan.label);
        for (const path of this.section.querySelectorAll(".path")) path.classList.toggle("dim", dim && path.dataset.plan !== plan.label);
      });
      symbol(chip, { index, colour: plan.colour ?? problem.colours[index % problem.colours.length] });
      add(chip, "span", {}, plan.label);
    });
    this.drawSteppers();
    this.drawPlans();
    if (focused) [...this.section.querySelectorAll("[data-key]")].find((node) => node.dataset.key === focused)?.focus({ preventScroll: true });
  }

  drawPlans() {
    this.drawNotes();
    const { problem, board, stage, charts, strip } = this, plans = this.shown;
    const full = this.section.clientWidth, narrow = full < NARROW, beside = this.state.beside && plans.length > 1;
    const { em } = this, gap = 1.5 * em;
    const above = board.getBoundingClientRect().top - this.section.getBoundingClientRect().top;
    const room = window.frameElement || narrow ? Math.min(full, 34 * em) : Math.max(innerHeight - above - gap, 22 * em);
    const crowded = problem.agents.length > 1 && plans.length > 1;
    const [main, ...others] = [...problem.maps, ...problem.charts.filter((chart) => !(crowded && chart.held && problem.maps.length))];
    // While a point is dragged, the axes stay as they are.
    const limits = (view) => this.frozen?.get(view.labels.join()) ?? limitsOf(view, plans);
    const aspect = main.across && aspectOf(limits(main)), { left, right, top, bottom } = margins(em, longTicks(limits(main)[1]));
    const fitting = (height) => (aspect ? (height - top - bottom) / aspect + left + right : Infinity);
    const plot = (parent, view, some, width, height, scale = 1) => {
      const drawn = drawPlot(parent, problem, view, some, limits(view), { width, height, em: em * scale });
      this.plots.push(drawn);
      this.decorate(drawn);
    };

    board.style.minHeight = `${board.offsetHeight}px`; // or the page would scroll as it empties
    this.plots = [];
    stage.replaceChildren();
    charts.replaceChildren();
    strip.replaceChildren();
    const column = narrow || beside;
    const width = column ? full : Math.min(fitting(room), Math.max(full - gap - (19 + 5.4 * plans.length) * em, 0.45 * full), 0.62 * full);
    board.className = `board${column ? " column" : ""}${beside && !narrow ? " beside" : ""}`;
    stage.style.width = `${width}px`;
    this.drawScores(); // in the width that is left, and above the charts
    const oneEach = (parent, width, height, scale) => plans.forEach((plan) => {
      const card = add(parent, "figure"), caption = add(card, "figcaption");
      symbol(caption, plan);
      add(caption, "span", {}, plan.label);
      plot(card, main, [plan], Math.floor(width), height, scale);
    });
    if (beside) {
      oneEach(stage, narrow ? width : width / Math.min(plans.length, 3), (narrow ? 1 : aspect ? 0.72 : 0.5) * room, 0.85);
    } else {
      const height = aspect ? room : narrow ? 0.75 * room : others.length ? 0.62 * room : room;
      plot(stage, main, plans, width, height);
      let spare = narrow ? 0 : room - stage.offsetHeight - 4; // under a wide map or a chart
      if (crowded && aspect) { // colour then tells the methods apart, and these maps the agents
        const parent = narrow ? stage : spare > 10 * em ? strip : charts;
        oneEach(parent, (parent.clientWidth - 1) / (narrow ? 1 : 3), room, parent === strip ? 0.8 : 0.7);
        spare = 0;
      }
      const order = (view) => (view.across ? 0 : view.known.length ? 2 : 1);
      const below = spare < 10 * em ? [] : others.sort((a, b) => order(a) - order(b)).splice(0, aspect ? 2 : 1);
      for (const view of below) plot(stage, view, plans, Math.floor(width / below.length), Math.min(spare, 17 * em), aspect ? 0.85 : 1);
    }
    const rest = charts.clientWidth - 1, most = Math.max(Math.floor(rest / (14 * em)), 1);
    const [sides, series] = [true, false].map((map) => others.filter((view) => !!view.across === map));
    for (const view of sides) plot(charts, view, plans, Math.floor(rest / Math.min(most, 2)), narrow ? room : 17 * em, 0.85);
    const free = column ? 0 : room - (charts.getBoundingClientRect().bottom - board.getBoundingClientRect().top);
    const columns = clamp(Math.ceil(series.length / Math.max(Math.floor(free / (9 * em)), 1)), 1, most);
    const height = clamp(free / Math.ceil(series.length / columns) - 4, 9 * em, 14 * em);
    for (const view of series) plot(charts, view, plans, Math.floor(rest / columns), height, 0.85);
    for (const plan of plans.filter((plan) => plan.history?.length)) history(charts, plan, Math.floor(rest / Math.min(most, 2)), 0.85 * em);
    board.style.minHeight = "";
    this.goTo(this.state.step);
    if (window.frameElement) window.frameElement.style.height = `${document.body.scrollHeight + 4}px`; // in a notebook
  }

  goTo(step) {
    const { rows, horizon, dt } = this.problem;
    const before = this.state.step;
    this.slider.value = step = this.state.step = Math.min(step, horizon);
    if (step !== before) this.changed("selection");
    this.clock.textContent = `step ${step}` + (dt ? ` · ${duration(step * dt)}` : "");
    const regions = (some) => new Set(some.flatMap((row) => row?.regions ?? []));
    const marks = {
      due: regions(rows.filter((row, i) => !(rows[i + 1]?.depth > row.depth) && within(step, row.window))),
      selected: regions([rows[this.state.selected]]),
      conflict: regions(this.infeasible.conflict.map((index) => rows[index])),
    };
    for (const plot of this.plots) {
      plot.move(step);
      for (const { patch, shape } of plot.regions) {
        for (const [mark, names] of Object.entries(marks)) shape.classList.toggle(mark, patch.regions.some((name) => names.has(name)));
      }
    }
    for (const update of this.cells) update(step);
  }

  get infeasible() {
    return this.shown.find((plan) => !plan.stale && plan.conflict?.length) ?? { conflict: [], spans: [] };
  }

  drawScores() {
    const { state, problem } = this, plans = this.shown.map((plan) => (plan.stale ? { ...plan, scores: null } : plan));
    this.scores.replaceChildren();
    this.cells = [];
    const table = add(this.scores, "table", { "aria-label": "Scores" }), body = add(table, "tbody");
    const line = (attributes, name, cell) => {
      const row = add(body, "tr", attributes), head = add(row, "th", { scope: "row" }, name);
      const timeline = add(row, "td", { class: "timeline" });
      for (const plan of plans) cell(add(row, attributes.class === "heads" ? "th" : "td"), plan);
      return { head, timeline };
    };
    const fact = (name, text) => plans.some(text)
      && line({ class: "fact" }, name, (cell, plan) => { cell.textContent = (!plan.stale && text(plan)) || "–"; });

    line({ class: "heads" }, "", (cell, plan) => {
      add(cell, "div", {}, plan.label).style.borderColor = plan.colour;
      add(cell, "small", { class: `status ${plan.status?.replace(" ", "-")}` }, plan.status);
    });
    for (const [kind, name] of Object.entries(KINDS)) {
      const { head } = line({ class: `kind ${kind}` }, "", (cell, plan) => {
        if (plan.scores?.[kind]) verdict(cell, plan.scores.boolean[0][0] > 0, true, plan.scores[kind][0][0]);
        else cell.textContent = "–";
      });
      const label = add(head, "label", { title: "Show this score for each requirement" });
      add(label, "input", { type: "radio", "data-key": kind, onchange: () => { state.kind = kind; this.draw(); } }).checked = kind === state.kind;
      add(label, "span", {}, name);
    }
    for (const key of ["cost", "objective"]) fact(key, (plan) => typeof plan[key] === "number" && short(plan[key]));
    fact("margin", ({ margin }) => margin > 0 && short(margin));
    fact("guaranteed ρ", ({ guarantee }) => guarantee && short(guarantee.robustness));
    fact("with probability", ({ guarantee }) => guarantee?.probability < 1 && short(guarantee.probability));
    fact("guarantee proven", ({ guarantee }) => guarantee && (guarantee.proven ? "yes" : "no"));
    fact("tube", (plan) => plan.width);
    fact("runs that fail", (plan) => typeof plan.failures === "number" && `${+(100 * plan.failures).toFixed(1)}%`);
    fact("stopped by", (plan) => plan.stopped);
    fact("seconds", (plan) => plan.seconds?.toFixed(2));

    const { head, timeline } = line({ class: "divide" }, "Requirements", () => {});
    add(timeline, "span", {}, "0");
    add(timeline, "span", {}, `step ${problem.horizon}`);
    head.title = "Click one to see its parts. A part's score is the one at the present step.";
    const timelines = getComputedStyle(timeline).display !== "none";
    const letters = (this.scores.clientWidth * (timelines ? 0.78 : 1) / this.em - 5.4 * plans.length - 2) / 0.56;
    const above = [0], { conflict } = this.infeasible;
    problem.rows.forEach((row, index) => {
      above[row.depth] = index;
      const ancestors = above.slice(1, row.depth), key = (i) => `${problem.rows[i].depth} ${problem.rows[i].label}`;
      if (!row.depth || !ancestors.every((i) => state.open.includes(key(i)))) return;
      if (row.hard && problem.rows.find((each) => each.hard) === row) line({ class: "divide" }, "Constraints", () => {});
      // A label that its column would break into many lines gets a line to itself.
      const own = row.label.length + 1.6 * row.depth > 2 * letters || row.label.split(" ").some((word) => word.length > letters);
      const wide = own && add(add(body, "tr"), "th", { scope: "row", colspan: plans.length + 1 + timelines });
      const classes = `row${conflict.includes(index) ? " conflict" : ""}${state.selected === index ? " selected" : ""}`;
      const { head, timeline } = line({ class: classes }, "", (cell, plan) => this.cells.push((step) => {
        const read = clamp(step, ...row.steps);
        const score = (kind) => plan.scores[kind]?.[index][read - row.steps[0]];
        if (!plan.scores || (row.steps[1] > 0 && !within(step, row.steps))) Object.assign(cell, { textContent: "·", className: "idle" });
        else verdict(cell, score("boolean") > 0, plan.scores.faults[index].includes(read), score(state.kind));
      }));
      const parent = problem.rows[index + 1]?.depth > row.depth;
      const onclick = () => {
        const closing = parent ? !flip(state.open, key(index)) : state.selected === index;
        state.selected = closing ? null : index;
        this.draw();
        this.changed("selection");
      };
      const expanded = parent && `${state.open.includes(key(index))}`;
      if (wide) wide.parentNode.className = `${classes} wide`;
      const button = add(wide || head, "button", { "aria-expanded": expanded, "data-key": `row ${index}`, title: row.label, onclick });
      add(button, "code", {}, row.label);
      (wide || head).style.paddingLeft = `${Math.min(row.depth - 1, 6) * 0.9}em`;
      if (conflict.includes(index)) add(button, "mark", {}, "conflict");
      this.cells.push(sparkline(timeline, row, problem.horizon, plans.map((plan) => [plan.colour, plan.scores?.[state.kind]?.[index] ?? []])));
    });
  }

  drawNotes() {
    const notes = new Map(), wasOpen = this.notes.querySelector("details")?.open;
    for (const plan of this.shown.filter((plan) => !plan.stale)) {
      for (const note of plan.notes ?? []) notes.set(note, [...notes.get(note) ?? [], plan]);
    }
    this.notes.replaceChildren();
    const folded = document.createElement("details"), summary = add(folded, "summary");
    for (const [note, plans] of notes) {
      const failed = plans.every((plan) => !["optimal", "feasible"].includes(plan.status));
      const line = add(failed || note.includes("step 0 only") ? this.notes : folded, "p");
      add(line, "b", {}, `${plans.map((plan) => plan.label).join(", ")}: `);
      add(line, "span", {}, note);
    }
    const count = folded.childElementCount - 1;
    summary.textContent = `${count} note${count > 1 ? "s" : ""}`;
    if (count) this.notes.appendChild(folded).open = wasOpen;
  }

  // For each method that kept its iterates, a slider that steps through them.
  drawSteppers() {
    this.steppers.replaceChildren();
    for (const plan of this.shown.filter((plan) => !plan.stale && plan.iterates?.length > 1)) {
      const line = add(this.steppers, "label", { class: "slider" }), last = plan.iterates.length - 1;
      add(line, "span", {}, `${plan.label} iterate`);
      const value = this.state.iterates[plan.label] ?? plan.iterates.findIndex((iterate) => iterate.returned);
      const final = plan.iterates.findLast((iterate) => iterate.number !== null).number;
      const text = (place) => {
        const { number, returned } = plan.iterates[place];
        return number === null ? "result" : `${number} of ${final}${returned ? ", result" : ""}`;
      };
      const input = add(line, "input", { type: "range", min: 0, max: last, value, "data-key": `iterate ${plan.label}` });
      const output = add(line, "output", {}, text(value));
      input.style.accentColor = plan.colour;
      input.oninput = () => {
        this.state.iterates[plan.label] = input.valueAsNumber;
        output.textContent = text(input.valueAsNumber);
        this.drawPlans();
      };
    }
  }
}

const within = (step, [first, last]) => first <= step && step <= last;

// A plan at one of its iterates. What is known of the result, such as a guarantee, is not true of another.
function atIterate(plan, place) {
  const iterate = plan.iterates?.[place];
  if (!iterate || iterate.returned) return plan;
  const { label, stale, iterates } = plan;
  return { ...iterate, label, stale, iterates, status: stale ? plan.status : "iterate" };
}

function settingText(value) {
  if (Array.isArray(value)) return `[${value.map(settingText).join(", ")}]`;
  return typeof value === "number" ? +value.toPrecision(10) : JSON.stringify(value);
}

// Put an item in a list or take it out. Returns whether it is now in.
function flip(list, item) {
  const place = list.indexOf(item);
  if (place < 0) list.push(item);
  else list.splice(place, 1);
  return place < 0;
}

function duration(seconds) {
  const [size, unit] = seconds >= 3600 ? [3600, "h"] : seconds >= 120 ? [60, "min"] : [1, "s"];
  return `${+(seconds / size).toPrecision(4)} ${unit}`;
}

function symbol(parent, { index, colour }) {
  add(add(parent, "svg", { class: "symbol", viewBox: "-1.4 -1.4 2.8 2.8" }), "path", { d: MARKS[index % MARKS.length], fill: colour });
}

function verdict(cell, holds, blamed, value) {
  cell.className = holds ? "holds" : blamed ? "fails" : "idle";
  cell.textContent = `${holds ? "✓" : "✗"} ${short(value)}`;
}

// A row's window on the horizon and, if it is read at several steps, each plan's score over them.
function sparkline(cell, row, horizon, traces) {
  const svg = add(cell, "svg", { viewBox: `-0.5 0 ${horizon + 1} 1`, preserveAspectRatio: "none" });
  const [first, last] = row.window, drawn = row.steps[1] > row.steps[0];
  add(svg, "rect", { class: drawn ? "span" : "window", x: first - 0.5, width: last - first + 1, y: drawn ? 0 : 0.3, height: drawn ? 1 : 0.4 });
  if (drawn) {
    const [low, high] = extent([0, ...traces.flatMap(([, values]) => values)]);
    const y = (value) => 0.92 - (0.84 * (value - low)) / (high - low || 1);
    add(svg, "line", { class: "guide", x1: first - 0.5, x2: last + 0.5, y1: y(0), y2: y(0) });
    for (const [stroke, values] of traces) {
      add(svg, "polyline", { stroke, points: values.flatMap((v, k) => (v === null ? [] : [[row.steps[0] + k, y(v)]])).join(" ") });
    }
  }
  const cursor = add(svg, "line", { class: "cursor", y1: 0, y2: 1 });
  return (step) => set(cursor, { x1: step, x2: step });
}

// The objective of each iterate of the paper's ascent, and the best so far.
function history(parent, plan, width, em) {
  const [low, high] = extent([0, ...plan.history]), limits = [[0, Math.max(plan.history.length - 1, 1)], [low, high > low ? high : 1]];
  const plot = axes(parent, limits, [`iteration of ${plan.label}`, "objective"], { width, height: 12 * em, em, whole: true });
  let best = Infinity; // in pixels, which count downwards
  const all = points(plot, null, plan.history);
  for (const [cx, cy] of all) add(plot.svg, "circle", { cx, cy, r: 1, fill: "#888" });
  add(plot.svg, "polyline", { class: "progress", stroke: plan.colour, points: all.map(([x, y]) => [x, best = Math.min(best, y)]).join(" ") });
}

// A notebook's frame takes the page's height. A scrollbar that came and went would spoil its measure.
if (window.frameElement) document.documentElement.style.overflowY = "hidden";

const pages = [...document.querySelectorAll(".comparison")].map((section) => new Page(section));
