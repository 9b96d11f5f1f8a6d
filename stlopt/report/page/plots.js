"use strict";
// Maps and charts in SVG. Text goes in as text nodes, never as markup.

const SHAPES = new Set("svg g rect ellipse circle line path polyline polygon text title".split(" "));
const MOST_SKEW = 4; // a map whose sides differ by more is not drawn to scale
const MOST_MARKED = 80; // samples of one path
const MOST_NAMED = 24; // regions; among more, only those with room for it get a name
const MARKS = [ // one for each method, around the origin and of size 1
  "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0", "M-.9-.9h1.8v1.8h-1.8z", "M0-1.25L1.15.85H-1.15z",
  "M0-1.25L1.25 0L0 1.25L-1.25 0z", "M0 1.25L1.15-.85H-1.15z", "M-.4-1.1h.8v.7h.7v.8h-.7v.7h-.8v-.7h-.7v-.8h.7z",
];

function add(parent, tag, attributes = {}, text = "") {
  const node = SHAPES.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  set(node, attributes).textContent = text;
  return parent.appendChild(node);
}

function set(node, attributes) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value !== false && value !== undefined) node.setAttribute(key, value);
  }
  return node;
}

function short(value) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  const text = size && (size < 0.001 || size >= 1e6) ? value.toExponential(0)
    : size < 0.9995 ? value.toFixed(3) : size < 1000 ? value.toPrecision(3) : value.toFixed(0);
  return text.replace("-", "−");
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low <= high ? [low, high] : [0, 0];
}

// The least of 1, 2 or 5 times a power of ten that is at least `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

function ticks([low, high], count, least = 0) {
  const step = Math.max(roundStep((high - low) / Math.max(count, 2.5)), least);
  const first = Math.ceil(low / step - 1e-9), length = Math.floor(high / step + 1e-9) - first + 1;
  if (length < 2 && step > least && count < 5) return ticks([low, high], 5, least); // one tick gives no scale
  return Array.from({ length: length || 0 }, (_, k) => +((first + k) * step).toPrecision(10));
}

// What a plot must show. A chart leaves out most of a range that its signals do not use.
// Only a plan's result counts, so that the axes keep still as its iterates are stepped through.
function limitsOf(view, plans) {
  const values = (names) => plans.flatMap((plan) => names.flatMap((name) =>
    [plan.result?.[name] ?? [], ...plan.tube?.[name] ?? []].flat()));
  const [across, up] = view.limits;
  if (view.across) return [extent([...across, ...values(view.across)]), extent([...up, ...values(view.up)])];
  const used = [...values(view.up), ...view.known.flat()];
  let [low, high] = extent([...used, ...view.levels, ...view.starts, ...view.guides.flatMap(([, values]) => values)]);
  if (!used.length || low === high || high - low > 0.4 * (up[1] - up[0])) [low, high] = extent([low, high, ...up].slice(used.length ? 0 : 2));
  return [across, [low - (high - low) / 14, high + (high - low) / 14]];
}

function tickText(value) {
  const plain = String(value), scientific = value.toExponential().replace("+", "");
  return (plain.length > 5 && plain.length > scientific.length ? scientific : plain).replaceAll("-", "−");
}

// Charts all have the wide left margin, so that their time axes line up.
const margins = (em, wide) => ({ left: (wide ? 4.6 : 3.4) * em, right: 1.2 * em, top: 0.7 * em, bottom: 2.6 * em });

const longTicks = (range) => ticks(range, 10).some((at) => tickText(at).length > 3);

// Height over width of a map's frame.
function aspectOf([[x0, x1], [y0, y1]]) {
  const aspect = (y1 - y0) / (x1 - x0);
  return aspect > 1 / MOST_SKEW && aspect < MOST_SKEW ? aspect : 0.7;
}

// Labelled axes within width x height pixels, and the functions between data and pixels.
function axes(parent, limits, labels, { width, height, em, aspect, whole, wholeUp }) {
  const { left, right, top, bottom } = margins(em, whole || longTicks(limits[1])), [[x0, x1], [y0, y1]] = limits;
  let wide = Math.max(width - left - right, em), high = Math.max(height - top - bottom, em);
  if (aspect) [wide, high] = [Math.min(wide, high / aspect), Math.min(high, wide * aspect)];
  const size = { width: wide + left + right, height: high + top + bottom };
  const svg = add(parent, "svg", {
    ...size, class: "plot", "font-size": em * 0.9, role: "group", "aria-label": `${labels[1]} against ${labels[0]}`,
  });
  const x = (value) => left + (wide * (value - x0)) / (x1 - x0);
  const y = (value) => top + high - (high * (value - y0)) / (y1 - y0);
  const from = (px, py) => [x0 + ((px - left) * (x1 - x0)) / wide, y1 - ((py - top) * (y1 - y0)) / high];
  const write = (text, attributes) => add(svg, "text", attributes, text);
  for (const at of ticks(limits[0], wide / (4 * em), whole ? 1 : 0)) {
    add(svg, "line", { class: "grid", x1: x(at), x2: x(at), y1: top, y2: top + high });
    write(tickText(at), { x: x(at), y: top + high + 1.1 * em });
  }
  const levels = ticks(limits[1], high / ((aspect ? 4 : 1.8) * em), wholeUp ? 1 : 0);
  const indent = Math.max(left - (1.1 + 0.58 * Math.max(...levels.map((at) => tickText(at).length))) * em, 0.8 * em);
  for (const at of levels) {
    add(svg, "line", { class: "grid", x1: left, x2: left + wide, y1: y(at), y2: y(at) });
    write(tickText(at), { class: "tick", x: left - 0.5 * em, y: y(at) + 0.3 * em });
  }
  write(labels[0], { class: "axis", x: left + wide / 2, y: size.height - 0.3 * em });
  write(labels[1], { class: "axis", transform: `translate(${indent} ${top + high / 2}) rotate(-90)` });
  const frame = { x: left, y: top, width: wide, height: high };
  const clipped = add(svg, "svg", { ...frame, viewBox: Object.values(frame).join(" ") });
  add(svg, "rect", { ...frame, class: "frame" });
  const pen = clamp(Math.sqrt(wide * high) / 23, 0.7 * em, em); // the size of lines and marks
  return { svg, clipped, x, y, from, limits, em, pen };
}

// Points of a signal over time, or of a path. A held value keeps until the next step.
function points(plot, xs, ys, held = false) {
  const last = plot.limits[0][1];
  return ys.flatMap((value, k) => value === null || xs?.[k] === null ? []
    : held ? [[k, value], [Math.min(k + 1, last), value]] : [[xs ? xs[k] : k, value]])
    .map(([x, y]) => [+plot.x(x).toFixed(1), +plot.y(y).toFixed(1)]);
}

// A patch's bounds in pixels, whole or cut to the view.
function boundsOf(plot, patch, step, cut) {
  const corners = patch.frames[step] ?? patch.frames[0];
  return [plot.x, plot.y].map((scale, axis) =>
    extent(corners.map((corner) => scale(cut ? clamp(corner[axis], ...plot.limits[axis]) : corner[axis]))));
}

// A region. Like all that changes with the step, it returns the function that moves it.
function region(plot, patch, colours) {
  if (patch.frames.length > 1) {
    const middles = patch.frames.map((_, step) => boundsOf(plot, patch, step).map(([low, high]) => (low + high) / 2));
    add(plot.clipped, "polyline", { class: "track", points: middles.join(" ") });
  }
  const shape = add(plot.clipped, { box: "rect", round: "ellipse", polygon: "polygon" }[patch.kind], {
    class: `region ${!patch.used ? "unused" : patch.avoided ? "avoided" : "goal"}${patch.depth && patch.avoided ? " passable" : ""}`,
    "data-name": patch.name,
  });
  if (patch.agent !== null && colours) shape.style.stroke = colours[patch.agent];
  add(shape, "title", {}, `${patch.name} ${patch.depth}`);
  plot.regions.push({ patch, shape });
  return (step) => {
    const [[x, right], [y, bottom]] = boundsOf(plot, patch, step), width = right - x, height = bottom - y;
    set(shape, {
      box: { x, y, width, height },
      round: { cx: x + width / 2, cy: y + height / 2, rx: width / 2, ry: height / 2 },
    }[patch.kind] ?? { points: (patch.frames[step] ?? patch.frames[0]).map(([a, b]) => [plot.x(a), plot.y(b)]).join(" ") });
  };
}

// A region's name, in it or else beside it, wherever it covers least of what is `taken`.
// If its colour tells whose it is, a.Home is only Home.
function nameRegion(plot, patch, coloured) {
  const [[x0, x1], [y0, y1]] = boundsOf(plot, patch, 0, true), { em, taken } = plot;
  if (x0 === x1 || y0 === y1) return () => {};
  const name = coloured && patch.agent !== null ? patch.name.replace(/^\w+\./, "") : patch.name;
  const upright = x1 - x0 < 0.55 * em * name.length && y1 - y0 > 2 * (x1 - x0);
  const [along, athwart] = upright ? [y1 - y0, x1 - x0] : [x1 - x0, y1 - y0];
  const size = clamp(Math.min(along / (0.7 * name.length), 0.8 * athwart), 0.65 * em, em);
  const depth = patch.avoided && along > 0.45 * size * patch.depth.length && athwart > 3 * size ? patch.depth : "";
  const half = [Math.max(0.34 * name.length, 0.24 * depth.length) * size, (depth ? 1.2 : 0.7) * size];
  const [w, h] = upright ? half.reverse() : half, [x, y] = [(x0 + x1) / 2, (y0 + y1) / 2];
  const [dx, dy] = [Math.max((x1 - x0) / 2 - w, 0), Math.max((y1 - y0) / 2 - h, 0)].map((room) => room * (patch.kind === "box" ? 1 : 0.5));
  const [corner] = patch.frames[0], tight = 2 * w > 1.1 * (x1 - x0) || 2 * h > 1.3 * (y1 - y0);
  const inside = patch.kind === "polygon" ? [[plot.x(corner[0] + patch.label[0]), plot.y(corner[1] + patch.label[1])]]
    : [0, -0.5, 0.5, -1, 1].flatMap((i) => [0, -1, 1, -0.5, 0.5].map((j) => [x + i * dx, y + j * dy]));
  const beside = [[x, y0 - h], [x, y1 + h], ...[y, y0 + h, y1 - h].flatMap((b) => [[x0 - w, b], [x1 + w, b]])];
  const [[west, east], [north, south]] = [plot.x, plot.y].map((scale, axis) => extent(plot.limits[axis].map(scale)));
  const others = plot.view.patches.filter((other) => other !== patch).map((other) => boundsOf(plot, other, 0, true));
  const cost = ([a, b], place) => place / 100 + (place < inside.length ? 2 * tight : 1.5)
    + (patch.avoided || place >= inside.length ? 2.5 : 0.5) * others.some(([[p, q], [r, s]]) => a + w > p && a - w < q && b + h / 2 > r && b - h / 2 < s)
    + taken.reduce((sum, [p, q, u, v, weight]) => sum + weight * (Math.abs(p - a) < w + u && Math.abs(q - b) < h + v), 0);
  const places = [...inside, ...beside].map(([a, b]) => [clamp(a, west + w, east - w), clamp(b, north + h, south - h)]);
  const costs = places.map(cost), at = places[costs.indexOf(Math.min(...costs))];
  if (tight && plot.view.patches.length > MOST_NAMED) return () => {};
  taken.push([...at, w, h, 20]);
  const label = add(plot.clipped, "g", { "font-size": size });
  add(label, "text", { class: "name", y: (depth ? -0.15 : 0.35) * size }, name);
  add(label, "text", { y: 0.9 * size, "font-size": 0.8 * size }, depth);
  const [[startX], [startY]] = boundsOf(plot, patch, 0);
  return (step) => {
    const [[nowX], [nowY]] = boundsOf(plot, patch, step);
    set(label, { transform: `translate(${at[0] + nowX - startX} ${at[1] + nowY - startY}) rotate(${upright ? -90 : 0})` });
  };
}

// The sampled runs of one robot, with those that fail on top, and the tube that holds them.
function spread(plot, plan, [across, up], colour, alone) {
  if (plan.tube?.[up] && (!across || plan.tube[across])) {
    const tube = add(plot.clipped, "g", { class: "tube", fill: colour }), [low, high] = plan.tube[up];
    if (!across) add(tube, "polygon", { points: [...points(plot, null, low), ...points(plot, null, high).reverse()].join(" ") });
    const [west, east] = across ? plan.tube[across] : [[], []];
    west.forEach((_, k) => add(tube, "rect", {
      x: plot.x(west[k]), width: plot.x(east[k]) - plot.x(west[k]), stroke: colour,
      y: plot.y(high[k]), height: plot.y(low[k]) - plot.y(high[k]),
    }));
  }
  const runs = (plan.runs ?? []).slice(0, alone ? undefined : 15).filter((run) => run.signal[up]);
  for (const run of runs.sort((a, b) => b.holds - a.holds)) add(plot.clipped, "polyline", {
    class: `run${run.holds || !alone ? "" : " failed"}`, stroke: colour,
    points: points(plot, across && run.signal[across], run.signal[up], plot.view.held).join(" "),
  });
}

function path(plot, plan, [across, up], { colour, weight, tag, numbered }) {
  const xs = across && plan.signal[across], ys = plan.signal[up], samples = points(plot, xs, ys);
  const iterate = plan.signal !== plan.result; // it may leave the view
  const group = add(iterate ? plot.clipped : plot.svg, "g", { class: `path${plan.stale ? " stale" : ""}`, "data-plan": plan.label, fill: colour });
  const size = plot.pen * (0.2 + 0.065 * weight);
  add(group, "polyline", {
    stroke: colour, "stroke-width": plot.pen * (0.13 + 0.07 * weight), points: points(plot, xs, ys, plot.view.held).join(" "),
  });
  const placed = [samples[0]], marked = !plot.view.held && samples.length <= MOST_MARKED;
  (marked ? samples : []).forEach(([x, y], step) => {
    const [a, b] = samples[Math.max(step - 1, 0)];
    for (const share of [0, 0.25, 0.5, 0.75]) plot.taken.push([x + share * (a - x), y + share * (b - y), size, size, 0.3]);
    const transform = `translate(${x} ${y}) scale(${size})`;
    const mark = add(group, "path", { class: "sample", d: MARKS[plan.index % MARKS.length], transform });
    add(mark, "title", {}, `${plan.label}, step ${step}`);
    plot.samples.push({ mark, plan, names: [across, up], step });
    if (numbered && placed.every(([a, b]) => Math.hypot(a - x, b - y) > 2.2 * plot.em)) {
      placed.push([x, y]);
      const [c, d] = samples[Math.min(step + 1, samples.length - 1)], angle = Math.atan2(d - b, c - a);
      const at = [x - plot.em * Math.sin(angle), y + plot.em * Math.cos(angle)]; // to the path's right
      plot.taken.push([...at, plot.em / 2, plot.em / 2, 1]);
      add(group, "text", { class: "number", x: at[0], y: at[1] + 0.3 * plot.em }, step);
    }
  });
  if (!samples.length || plot.view.held) return () => {};
  const robot = add(iterate ? plot.clipped : plot.robots, "g", { class: `robot${plan.stale ? " stale" : ""}`, fill: colour });
  add(robot, "circle", { r: plot.em * (tag ? 0.62 : across ? 0.42 + 0.05 * weight : 0.32) });
  if (tag) add(robot, "text", { y: 0.3 * plot.em }, tag);
  return (step) => set(robot, { transform: `translate(${samples[Math.min(step, samples.length - 1)]})` });
}

// A map, or a chart over time, with the given plans on it.
function drawPlot(parent, problem, view, plans, limits, size) {
  const shape = view.across ? { aspect: aspectOf(limits) } : { whole: true, wholeUp: view.whole };
  const plot = { ...axes(parent, limits, view.labels, { ...size, ...shape }), view, regions: [], samples: [], starts: [], taken: [] };
  const pairs = view.up.map((up, agent) => [view.across?.[agent], up]), team = pairs.length > 1;
  plans = plans.filter((plan) => plan.signal?.[view.up[0]] && !(plan.drawn && view.held));
  const byAgent = team && plans.length < 2;
  const moves = view.patches.map((patch) => region(plot, patch, byAgent && problem.colours));
  for (const level of view.levels) {
    add(plot.clipped, "line", { class: "guide", x1: 0, x2: plot.x(limits[0][1]), y1: plot.y(level), y2: plot.y(level) });
  }
  for (const level of view.uprights ?? []) {
    add(plot.clipped, "line", { class: "guide", x1: plot.x(level), x2: plot.x(level), y1: 0, y2: plot.y(limits[1][0]) });
  }
  for (const [name, values] of [...view.guides ?? [], ...(view.known ?? []).map((values) => ["", values])]) {
    const line = points(plot, null, values, true);
    add(plot.clipped, "polyline", { class: name ? "guide" : "known", points: line.join(" ") });
    add(plot.clipped, "text", { class: "tick", x: line.at(-1)[0] - 0.4 * plot.em, y: line.at(-1)[1] - 0.4 * plot.em }, name);
  }
  if (!view.across) {
    const cursor = add(plot.clipped, "line", { class: "cursor", y1: 0, y2: plot.y(limits[1][0]) });
    moves.push((step) => set(cursor, { x1: plot.x(step), x2: plot.x(step) }));
  }
  plot.robots = add(plot.svg, "g");
  plans.forEach((plan, order) => pairs.forEach((pair, agent) => {
    const colour = byAgent ? problem.colours[agent] : plan.colour;
    if (!plan.stale) spread(plot, plan, pair, colour, plans.length === 1);
    moves.push(path(plot, plan, pair, {
      colour, tag: team && view.across && problem.agents[agent], numbered: view.across && plans.length === 1 && !team && size.width > 24 * size.em,
      weight: plan.drawn ? 1 : plans.length > 1 ? (team ? 1.5 : 2) * (1 - order / (plans.length - 1)) : byAgent ? 0.6 : 1, // so that none hides another
    }));
  }));
  for (const [across, up] of pairs.filter(([, up]) => up in problem.start)) {
    const [cx, cy] = [plot.x(across ? problem.start[across] : 0), plot.y(problem.start[up])];
    if (problem.free[across] || problem.free[up]) { // the planner chooses it within these bounds
      const [x0, x1] = problem.free[across]?.map(plot.x) ?? [cx, cx], [y0, y1] = problem.free[up]?.map(plot.y) ?? [cy, cy];
      add(plot.clipped, "path", { class: "start free", d: `M${x0} ${y0}H${x1}V${y1}H${x0}z` });
    }
    const mark = add(plot.svg, "circle", { class: "start", cx, cy, r: plot.em * (across ? 0.8 : 0.42) });
    add(mark, "title", {}, "start");
    plot.starts.push({ mark, names: [across, up] });
    plot.taken.push([cx, cy, 0.8 * plot.em, 0.8 * plot.em, 10]);
  }
  moves.push(...view.patches.toReversed().map((patch) => nameRegion(plot, patch, byAgent)));
  plot.svg.append(plot.robots);
  plot.move = (step) => moves.forEach((move) => move(step));
  return plot;
}

