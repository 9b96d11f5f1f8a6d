// Makes the page live. Whatever the user does changes the `Work`, and all that is shown follows from it.

class Lab {
  constructor(page) {
    const { text, spec, margin } = OPENING;
    const failed = (error) => this.failed(error);
    this.page = page;
    this.work = new Work({ text, spec, margin, noise: 0, hand: null, edits: [] }, page.state);
    this.plans = new Plans(page, () => this.redraw(), failed);
    this.dragging = new Dragging(this);
    // The outcome of `withEditsMade` that is on show.
    this.shown = { state: null, described: { ...OPENING, problem: page.problem }, refusals: [] };
    this.settle = inTurns(() => this.catchUp(), failed);
    this.showRows = inTurns(() => this.listRows(), failed);
    this.addFormula();
    this.addTools();
    page.decorate = (plot) => this.dragging.decorate(plot);
    page.changed = (what, plan) => (what === "selection" ? this.showRows() : this.switched(plan));
    page.board.style.visibility = "hidden"; // it shows the opening problem, which may have been edited
    this.refresh();
  }

  edit(edit, gesture = Symbol(), wait = 0) {
    this.change(({ edits }) => ({ edits: withEdit(edits, edit) }), gesture, wait);
  }

  change(update, gesture = Symbol(), wait = 0) {
    this.work.change(update, gesture);
    this.refresh(wait);
  }

  travel(direction) {
    if (document.activeElement.matches("[type=number]")) document.activeElement.blur(); // or it keeps its text
    this.work[direction]();
    this.refresh();
  }

  switched(plan) {
    if (plan.label === HAND) this.change(() => ({ hand: null }));
    else this.plans.switched(plan);
  }

  // The boxes follow the state at once, and the scene once the server has made its edits.
  refresh(wait = 0) {
    this.showBoxes();
    this.page.section.setAttribute("aria-busy", true);
    clearTimeout(this.pause);
    if (wait) this.pause = setTimeout(this.settle, wait);
    else this.settle();
  }

  async catchUp() {
    const asked = this.work.now;
    if (asked !== this.shown.state) {
      const outcome = await withEditsMade(asked, this.shown.described);
      if (asked === this.work.now) this.work.settle(outcome.state);
      this.show(outcome);
    }
    if (this.shown.state !== this.work.now) return; // the boxes and the sliders are ahead of it
    this.showSliders();
    this.page.section.setAttribute("aria-busy", false);
  }

  show(outcome) {
    const { page } = this;
    const problem = structuredClone(outcome.described.problem);
    const dragged = this.plans.paused;
    if (dragged || outcome.state.text === this.shown.state?.text) { // a drag never zooms in
      problem.maps.forEach((view, i) => {
        view.limits = view.limits.map((ends, axis) => extent([...ends, ...page.problem.maps[i]?.limits[axis] ?? []]));
      });
    }
    const selected = ({ rows }) => rows[page.state.selected]?.label;
    const changed = this.shown.state && selected(problem) !== selected(page.problem);
    if (changed || !selected(problem)) page.state.selected = null;
    this.shown = outcome;
    page.problem = problem;
    this.plans.follow(outcome.state);
    if (outcome.state === this.work.now) this.showRefusal();
    this.showBoxes();
    this.showRows();
    clearTimeout(this.dimming);
    if (dragged && !outcome.refusals.length) this.dimming = setTimeout(() => this.redraw(), PAUSE_MS); // the map is right already
    else this.redraw();
  }

  redraw() {
    const { page } = this;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (page.section.querySelector(":is(.chips, .scores, .notes) :active")) return this.redraw(); // or the click is lost
      page.board.style.visibility = "";
      if (page.section.querySelector(".steppers :active")) page.drawPlans();
      else page.draw();
      this.showBoxes();
      this.showRegions();
    });
  }

  addFormula() {
    const { header } = this.page;
    this.formula = new TextBox(header, "Formula", (spec, visit, wait) => this.edit({ spec }, visit, wait));
    this.formula.input.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
    this.error = add(header, "p", { class: "error", role: "alert", onclick: () => this.error.replaceChildren() });
  }

  addTools() {
    const { page, dragging } = this;
    const tools = add(page.tools, "div", { class: "buttons" });
    this.sliders = add(page.tools, "div", { class: "sliders" });
    const button = (text, onclick) => add(tools, "button", { onclick }, text);
    this.adders = ["obstacle", "goal"].map((kind) => button(`Add ${kind}`, () => this.edit({ add: kind })));
    this.regions = add(tools, "select", { "aria-label": "Region", autocomplete: "off", onchange: () => dragging.pick(this.regions.value) });
    this.remove = button("Remove region", () => {
      if (dragging.pickedPatch) this.edit({ remove: dragging.pickedPatch.regions });
      dragging.pick(null);
    });
    this.undo = button("Undo", () => this.travel("undo"));
    this.redo = button("Redo", () => this.travel("redo"));
    button("Download TOML", () => this.download("toml", () => problemFile(this.work.now)));
    button("Download page", () => this.download("html", () => offlinePage(page, this.plans.frozen, this.shown)));
    this.help = add(page.extra, "p", { class: "help" });
    this.rows = add(page.extra, "details", { ontoggle: this.showRows });
    this.rowsTitle = add(this.rows, "summary", {}, "MILP rows");
    this.listing = add(this.rows, "pre", { class: "listing", tabindex: 0 });
    this.fileSection = add(page.extra, "details");
    add(this.fileSection, "summary", {}, "Problem file");
    this.file = new TextBox(this.fileSection, "Problem file", (file, visit, wait) => this.edit({ file }, visit, wait));
    document.addEventListener("keydown", (event) => this.pressed(event));
    document.addEventListener("focusout", () => this.settle()); // what was typed need wait no longer
  }

  pressed(event) {
    const key = event.key.toLowerCase();
    if ((event.ctrlKey || event.metaKey) && (key === "z" || key === "y")) {
      event.preventDefault(); // the browser has a history of its own, even for a box that was left
      this.travel(key === "y" || event.shiftKey ? "redo" : "undo");
    } else if (!event.target.matches("textarea, [type=number]")) {
      if (key === "delete" || key === "backspace") this.remove.click();
      if (key === "escape") this.dragging.pick(null);
    }
  }

  // Save `content` once it holds all that has been asked for, or all that a stopped lab has left.
  async download(ending, content) {
    let asked;
    do {
      asked = this.work.now;
      await this.settle();
      await this.plans.score();
    } while (asked !== this.work.now);
    saveAs(`${this.page.problem.name}.${ending}`, content());
  }

  // Underline the place of an error or, in a formula that has none, the requirements that conflict.
  showBoxes() {
    const { now, past, future } = this.work;
    for (const [name, box] of [["spec", this.formula], ["file", this.file]]) {
      const text = typedIn(now, name);
      const refusal = this.shown.refusals.find(({ edit }) => edit[name] === text);
      const conflicts = name === "spec" && text === this.shown.state?.spec ? this.page.infeasible.spans : [];
      box.show(text, refusal?.span ? [refusal.span] : conflicts, !!refusal);
    }
    this.undo.disabled = !past.length;
    this.redo.disabled = !future.length;
  }

  showRefusal() {
    const { refusals, state } = this.shown;
    const refusal = refusals.find(({ edit }) => !isTyping(edit)) ?? refusals[0];
    if (!refusal) return this.complain("");
    const { edit, error } = refusal;
    if ("file" in edit) this.fileSection.open = true;
    if ("spec" in edit) this.complain(`${error}\nThe plans are still those of ${state.spec}`, true);
    else this.complain(error);
  }

  complain(message, ofFormula = false) {
    this.error.textContent = message;
    this.error.classList.toggle("elsewhere", !ofFormula);
  }

  failed(error) {
    if (!(error instanceof ServerError)) return reportError(error);
    this.complain(error.message);
    this.page.board.style.visibility = "";
  }

  showRegions() {
    const { patches, pickedPatch } = this.dragging;
    const choices = [["", "Pick a region"], ...new Map(patches.map((patch) => [regionKey(patch), patch.name]))];
    if (String(choices) !== this.choices) { // an open list would close
      this.choices = String(choices);
      this.regions.replaceChildren();
      for (const [value, name] of choices) add(this.regions, "option", { value }, name);
    }
    this.regions.value = pickedPatch ? regionKey(pickedPatch) : "";
    this.regions.hidden = this.remove.hidden = !patches.length;
    this.remove.disabled = !pickedPatch;
    for (const button of this.adders) button.hidden = !this.page.problem.maps.length;
    this.help.textContent = patches.length
      ? "Drag a region, the start, or a point of a path. Click a region to resize it, and again for what else lies there."
      : "Drag the start, or a point of a path.";
  }

  showSliders() {
    const all = sliderValues(this.shown);
    const labels = JSON.stringify(all.map(({ label, option }) => [label, option]));
    if (labels !== this.labels) {
      this.labels = labels;
      this.sliders.replaceChildren();
      this.slides = all.map(({ label, option }) => slider(this.sliders, label, (value, gesture, wait) =>
        this.edit(option ? { settings: { [option]: value } } : { slider: label, value }, gesture, wait)));
    }
    all.forEach((each, i) => this.slides[i](each));
  }

  async listRows() {
    const { selected, step } = this.page.state;
    const wanted = this.rows.open && this.shown.state;
    const answer = wanted ? await ask("rows", this.shown.state, { row: selected ?? 0, step }) : { lines: [] };
    this.rowsTitle.textContent = answer.title ?? "MILP rows";
    this.listing.textContent = answer.error ?? answer.lines.join("\n");
  }
}

// The sliders of a problem, each with its value in the file or in the settings.
function sliderValues({ state, described }) {
  return described.sliders.map((each) => (each.option ? { ...each, value: state[each.option] } : each));
}

addEventListener("DOMContentLoaded", () => { window.lab = new Lab(pages[0]); });
addEventListener("pageshow", (event) => event.persisted && location.reload()); // its solves were cut off
