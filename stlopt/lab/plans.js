// The plans on the page: each method's, and the path by hand. All follow from the state on show.

const HAND = "by hand";
const HAND_COLOUR = "#1b1f23";

class Plans {
  constructor(page, redraw, failed) {
    Object.assign(this, { page, redraw, failed });
    this.methods = page.plans.map((plan) => plan.label);
    this.solves = new Map(); // for each method, the request whose answers count
    this.state = null;
    this.paused = false;
    this.score = inTurns(() => this.scoreAll(), failed);
  }

  follow(state) {
    const before = this.state;
    this.state = state;
    if (this.paused || state.text !== before?.text || state.margin !== before.margin) {
      this.outdate();
      this.solve(this.methods.filter((method) => this.page.state.on.includes(method)), this.methods);
    }
    this.paused = false;
    this.placeHand();
    this.score();
  }

  // Free the processor during a drag: these solves are of a problem that is going.
  pause() {
    this.paused = true;
    this.outdate();
    this.solve([], this.methods);
  }

  outdate() {
    for (const plan of this.page.plans) {
      plan.stale = true;
      if (plan.label !== HAND) plan.status = "solving";
    }
  }

  switched({ label, status }) {
    if (status === "solving") this.solve(this.page.state.on.includes(label) ? [label] : [], [label]);
  }

  solve(methods, cancel) {
    const { page, state } = this;
    const mine = new AbortController();
    const older = new Set(this.solves.values());
    for (const method of cancel) this.solves.delete(method);
    for (const method of methods) this.solves.set(method, mine);
    for (const request of older) if (![...this.solves.values()].includes(request)) request.abort();
    const heard = (plan) => {
      if (this.solves.get(plan.label) !== mine) return;
      const place = this.methods.indexOf(plan.label);
      page.plans[place] = { ...plan, colour: page.plans[place].colour, noise: state.noise };
      delete page.state.iterates[plan.label];
      this.score();
      this.redraw();
    };
    post("solve", state, { methods, cancel }, heard, mine.signal).catch(this.failed);
  }

  // The path by hand is the last plan. It keeps its old scores until `scoreAll` has the new ones.
  placeHand() {
    const { plans, state: view } = this.page;
    const { hand } = this.state;
    const [old] = plans.splice(this.methods.length);
    if (view.on.includes(HAND) !== !!hand) flip(view.on, HAND);
    if (!hand) return;
    const plan = old ?? { label: HAND, colour: HAND_COLOUR, drawn: true, status: "drawn" };
    if (!plan.stale && plan.scored !== hand) plan.signal = hand;
    plans.push(plan);
  }

  // Score the path by hand, and run each plan under the noise, unless that is done for this state.
  async scoreAll() {
    const { state } = this;
    for (const plan of [...this.page.plans]) {
      if (plan.drawn) await this.scoreHand(plan, state);
      else if (plan.signal && !plan.stale && plan.noise !== state.noise) await this.disturb(plan, state);
    }
  }

  async scoreHand(plan, state) {
    if (!plan.stale && plan.scored === state.hand) return;
    const { scores, error } = await ask("score", state, { signal: state.hand, drawn: true });
    if (this.paused || state.text !== this.state.text) return;
    Object.assign(plan, { scores, scored: state.hand, stale: false });
    plan.signal = error ? null : this.state.hand;
    plan.status = error ? "set aside" : "drawn";
    plan.notes = [error ?? "It is scored as drawn. The dynamics do not bind it, so it may be no plan."];
    this.redraw();
  }

  async disturb(plan, state) {
    const { runs, failures, error } = await ask("score", state, { signal: plan.signal, drawn: false });
    Object.assign(plan, { runs, failures, noise: state.noise });
    if (error) plan.notes = [...plan.notes ?? [], error];
    this.redraw();
  }

  // The plans for a page that no server will bring up to date.
  get frozen() {
    const { plans, state: view } = this.page;
    return plans.filter((plan) => !plan.stale || view.on.includes(plan.label)).map((plan) => {
      if (plan.stale) return { label: plan.label, colour: plan.colour, status: "unfinished" };
      return plan.status === "solving" ? { ...plan, status: "unfinished" } : plan;
    });
  }
}
