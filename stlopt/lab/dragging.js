// Picking and dragging regions, starts and samples.

const BACKDROP = 0.25; // a region that covers more of the view than this lies behind the samples
const REVEALED = 0.25; // of the view's size, by which it reaches into a distant region that is picked
const RANKS = { handle: 0, start: 1, region: 2, sample: 3, backdrop: 4 };

const regionKey = (patch) => `region ${patch.regions}`;
const sampleKey = (label, names, step) => `sample ${label} ${names} ${step}`;

class Dragging {
  constructor(lab) {
    this.lab = lab;
    this.page = lab.page;
    this.picked = null; // the key of a region or of a sample
  }

  get views() {
    return [...this.page.problem.maps, ...this.page.problem.charts];
  }

  get patches() {
    return this.views.flatMap((view) => view.patches);
  }

  get pickedPatch() {
    return this.patches.find((patch) => regionKey(patch) === this.picked);
  }

  pick(key) {
    this.picked = key;
    this.reveal();
    this.lab.redraw();
  }

  // Widen each view that the picked region lies outside of.
  reveal() {
    for (const view of this.views) {
      const patch = view.patches.find((each) => regionKey(each) === this.picked);
      if (!patch) continue;
      const corners = patch.frames[this.page.state.step] ?? patch.frames[0];
      view.limits = view.limits.map(([low, high], axis) => {
        const [least, most] = extent(corners.map((corner) => corner[axis]));
        const reach = REVEALED * Math.max(high - low, least - low, high - most);
        return [most <= low ? most - reach : low, least >= high ? least + reach : high];
      });
    }
  }

  // Let each region, start and sample of a new plot be dragged. Where several lie under the pointer,
  // the lowest rank gets the drag, unless another is picked. A click picks the next.
  decorate(plot) {
    const grips = new Map();
    const grip = (node, rank, key, begin) => {
      grips.set(node, { rank, key, begin });
      node.classList.add("movable");
      node.classList.toggle("picked", key !== null && key === this.picked);
      node.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false }); // or the page scrolls
    };
    const [[west, east], [south, north]] = plot.limits;
    const area = (plot.x(east) - plot.x(west)) * (plot.y(south) - plot.y(north));
    for (const { patch, shape } of plot.regions) {
      const [[x0, x1], [y0, y1]] = boundsOf(plot, patch, this.page.state.step, true);
      const backdrop = (x1 - x0) * (y1 - y0) > BACKDROP * area;
      grip(shape, backdrop ? RANKS.backdrop : RANKS.region, regionKey(patch), () => this.reshape(plot, patch, [[1, 1], [1, 1]]));
      if (regionKey(patch) !== this.picked) continue;
      const size = 0.75 * plot.em;
      for (const [right, top] of [[0, 0], [0, 1], [1, 0], [1, 1]]) {
        const x = (right ? x1 : x0) - size / 2;
        const y = (top ? y0 : y1) - size / 2;
        const handle = add(plot.svg, "rect", { class: "handle", x, y, width: size, height: size });
        grip(handle, RANKS.handle, null, () => this.reshape(plot, patch, [[1 - right, right], [1 - top, top]]));
      }
    }
    for (const { mark, names } of plot.starts) grip(mark, RANKS.start, null, () => this.moveStart(plot, names));
    for (const { mark, plan, names, step } of plot.samples.filter((sample) => !sample.plan.stale)) {
      grip(mark, RANKS.sample, sampleKey(plan.label, names, step), () => this.movePoint(plan, names, step));
    }
    plot.svg.onpointerdown = (event) => {
      if (event.button || !event.isPrimary) return;
      const nodes = new Set([event.target, ...document.elementsFromPoint(event.clientX, event.clientY)]);
      this.press(event, plot, [...nodes].flatMap((node) => grips.get(node) ?? []));
    };
  }

  press(event, plot, grips) {
    if (!grips.length) return this.picked && this.pick(null);
    grips.sort((a, b) => a.rank - b.rank);
    const keys = grips.flatMap((grip) => grip.key ?? []);
    const next = keys[(keys.indexOf(this.picked) + 1) % keys.length] ?? null;
    const chosen = grips.find((grip) => grip.key === null || grip.key === this.picked) ?? grips[0];
    this.drag(event, plot, chosen.begin(), () => this.pick(next));
  }

  // Follow the pointer. The `action` says what to do with each `move`, in the plot's units, and at the `drop`.
  drag(event, plot, action, clicked) {
    event.preventDefault();
    document.activeElement?.blur();
    const { page } = this, { section } = page, corner = plot.svg.getBoundingClientRect();
    const place = ({ clientX, clientY }) => plot.from(clientX - corner.left, clientY - corner.top)
      .map((value, axis) => clamp(value, ...plot.limits[axis]));
    const steps = plot.limits.map(([low, high]) => roundStep((high - low) / GRID / 1.5));
    const snap = (value, axis) => +(Math.round(value / steps[axis]) * steps[axis]).toPrecision(12);
    const origin = place(event);
    let moved = false;
    page.frozen = new Map(page.plots.map((each) => [each.view.labels.join(), each.limits]));
    section.setPointerCapture(event.pointerId); // the element under the pointer is drawn anew
    section.onpointermove = (now) => {
      if (!moved && Math.hypot(now.clientX - event.clientX, now.clientY - event.clientY) < 3) return;
      if (!moved && action.drop) this.lab.plans.pause();
      moved = true;
      section.classList.add("dragging");
      const at = place(now);
      action.move(at.map(snap), at.map((value, axis) => snap(value - origin[axis], axis)), steps);
      this.lab.redraw();
    };
    section.onlostpointercapture = () => {
      section.onpointermove = section.onlostpointercapture = page.frozen = null;
      section.classList.remove("dragging");
      if (moved && action.drop) action.drop();
      if (!moved) clicked();
    };
  }

  // Move those `ends` of a region that are 1: for each axis, the lower and the upper.
  reshape(plot, patch, ends) {
    const frames = structuredClone(patch.frames), whole = ends.flat().every(Boolean);
    const sides = (corners) => [0, 1].map((axis) => extent(corners.map((corner) => corner[axis])));
    const before = sides(frames[this.page.state.step] ?? frames[0]), robot = patch.agent ?? 0;
    const names = [plot.view.across?.[robot], plot.view.up[robot]];
    let by = [[0, 0], [0, 0]];
    const move = (at, shift, steps) => {
      this.picked = regionKey(patch);
      by = before.map(([low, high], axis) => !names[axis] ? [0, 0] : whole ? [shift[axis], shift[axis]]
        : ends[axis][0] ? [Math.min(at[axis], high - steps[axis]) - low, 0] : [0, Math.max(at[axis], low + steps[axis]) - high]);
      if (patch.kind === "round" && !whole) { // a ball grows about its center
        const growth = Math.max(...by.map(([low, high]) => high - low));
        const kept = Math.max(growth, steps[0] - (before[0][1] - before[0][0]) / 2);
        by = [[-kept, kept], [-kept, kept]];
      }
      const view = this.views.find((each) => each.labels.join() === plot.view.labels.join()); // an earlier edit may have replaced it
      (view?.patches.find((each) => each.name === patch.name) ?? patch).frames = frames.map((corners) => corners.map((corner) => sides(corners).map(([low, high], axis) =>
        corner[axis] + by[axis][0] + ((by[axis][1] - by[axis][0]) * (corner[axis] - low)) / (high - low || 1))));
    };
    const shifts = () => Object.fromEntries(names.flatMap((name, axis) => (name ? [[name, by[axis]]] : [])));
    return { move, drop: () => this.lab.edit({ reshape: patch.regions, by: shifts() }) };
  }

  moveStart(plot, names) {
    const before = { ...this.page.problem.start }, after = {};
    return {
      move: (at) => names.forEach((name, axis) => name && (this.page.problem.start[name] = after[name] = at[axis])),
      drop: () => this.lab.edit({ start: Object.fromEntries(names.filter(Boolean).map((name) => [name, after[name] - before[name]])) }),
    };
  }

  // A point of a method's path starts a path of one's own, which no dynamics bind.
  movePoint(source, names, step) {
    const gesture = Symbol();
    const move = (at) => {
      const hand = structuredClone(source.signal);
      names.forEach((name, axis) => name && (hand[name][step] = at[axis]));
      this.picked = sampleKey(HAND, names, step);
      this.lab.change(() => ({ hand }), gesture);
    };
    return { move };
  }
}
