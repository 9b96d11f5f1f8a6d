"use strict";
// Draws the numbers in each section's JSON. Text goes in as text nodes, never as markup.

const SHAPES = new Set(["svg", "rect", "ellipse", "circle", "line", "polyline", "polygon", "text"]);
const WIDTH = 280, LEFT = 44, EDGE = 8, BELOW = 18;
const PLAY_MS = 6000; // for the whole horizon

function add(parent, tag, attributes = {}, text = "") {
  const node = SHAPES.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  set(node, attributes).textContent = text;
  return parent.appendChild(node);
}

function set(node, attributes) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  return node;
}

function short(value) {
  if (value === null) return "-";
  return value && Math.abs(value) < 0.001 ? value.toExponential(0) : String(+value.toPrecision(3));
}

function extent(values) {
  const known = values.filter((value) => value !== null);
  const low = Math.min(...known), high = Math.max(...known);
  return low < high ? [low, high] : [(known[0] ?? 0) - 1, (known[0] ?? 0) + 1];
}

// A framed plot, with functions from data to pixels.
function chart(parent, [x0, x1], [y0, y1], height, xName, yName) {
  const inner = WIDTH - LEFT - EDGE, bottom = EDGE + height;
  const svg = add(parent, "svg", {
    viewBox: `0 0 ${WIDTH} ${bottom + BELOW}`, role: "img", "aria-label": `${yName} against ${xName}`,
  });
  add(svg, "rect", { class: "frame", x: LEFT, y: EDGE, width: inner, height });
  const write = (x, y, anchor, text) => add(svg, "text", { x, y, "text-anchor": anchor }, text);
  write(LEFT, bottom + 13, "start", short(x0));
  write(LEFT + inner / 2, bottom + 13, "middle", xName);
  write(LEFT + inner, bottom + 13, "end", short(x1));
  write(LEFT - 4, bottom, "end", short(y0));
  write(LEFT - 4, EDGE + 8, "end", short(y1));
  set(write(0, 0, "middle", yName), { transform: `translate(12 ${EDGE + height / 2}) rotate(-90)` });
  const x = (value) => LEFT + (inner * (value - x0)) / (x1 - x0);
  const y = (value) => bottom - (height * (value - y0)) / (y1 - y0);
  const guide = (level) => {
    if (y0 <= level && level <= y1) {
      add(svg, "line", { class: "guide", x1: x(x0), x2: x(x1), y1: y(level), y2: y(level) });
    }
  };
  return { svg, x, y, guide };
}

// Each drawing function below returns what to do when the step changes.
function trail(plot, xs, ys, colour) {
  const points = ys.map((value, k) => [plot.x(xs[k]), plot.y(value)]);
  add(plot.svg, "polyline", { class: "ahead", points: points.join(" "), stroke: colour });
  const done = add(plot.svg, "polyline", { stroke: colour });
  const robot = add(plot.svg, "circle", { class: "robot", r: 5, fill: colour, stroke: "#fff" });
  return (step) => {
    const [cx, cy] = points[Math.min(step, points.length - 1)];
    set(done, { points: points.slice(0, step + 1).join(" ") });
    set(robot, { cx, cy });
  };
}

function plane(card, data, signal) {
  const [xName, yName] = data.scene.robots[0];
  const xs = data.scene.limits[xName], ys = data.scene.limits[yName];
  const aspect = Math.min(Math.max((ys[1] - ys[0]) / (xs[1] - xs[0]), 0.3), 1.5);
  const plot = chart(card, xs, ys, (WIDTH - LEFT - EDGE) * aspect, ...data.scene.axes);
  const view = add(plot.svg, "svg", { x: LEFT, y: EDGE, width: WIDTH - LEFT - EDGE, height: plot.y(ys[0]) - EDGE });
  set(view, { viewBox: ["x", "y", "width", "height"].map((key) => view.getAttribute(key)).join(" ") });
  const regions = data.scene.patches.map((patch) => {
    const shape = add(view, { box: "rect", round: "ellipse", polygon: "polygon" }[patch.kind]);
    const name = add(view, "text", { "text-anchor": "middle" }, patch.name);
    const uses = data.nodes.filter((node) => patch.regions.includes(node.region));
    shape.classList.add(patch.avoided ? "avoided" : "goal");
    if (patch.agent !== null) shape.style.stroke = data.colours[patch.agent];
    return (step) => {
      const corners = patch.frames[step] ?? patch.frames[0];
      const points = corners.map(([x, y]) => [plot.x(x), plot.y(y)]);
      const [across, down] = [0, 1].map((axis) => points.map((point) => point[axis]));
      const x = Math.min(...across), width = Math.max(...across) - x, cx = x + width / 2;
      const y = Math.min(...down), height = Math.max(...down) - y, cy = y + height / 2;
      const forms = { box: { x, y, width, height }, round: { cx, cy, rx: width / 2, ry: height / 2 } };
      set(shape, forms[patch.kind] ?? { points: points.join(" ") });
      const [east, north] = patch.label.map((offset, axis) => corners[0][axis] + offset);
      set(name, patch.kind === "polygon" ? { x: plot.x(east), y: plot.y(north) + 3 } : { x: cx, y: y + 11 });
      shape.classList.toggle("due", uses.some((node) => isActive(node, step)));
    };
  });
  const robots = data.scene.robots.map(([x, y], index) =>
    trail(plot, signal.get(x), signal.get(y), data.colours[index]));
  return [...regions, ...robots];
}

function series(card, data, signal) {
  return data.scene.series.flatMap((names, index) => {
    const levels = data.thresholds[index], bounds = data.bounds[index];
    const all = data.plans.flatMap((plan) => names.flatMap((name) => extent(new Map(plan.signal).get(name))));
    const range = extent([...all, ...levels, ...bounds.flatMap(extent)]);
    const plot = chart(card, [0, data.horizon], range, 70, "step", data.scene.titles[index]);
    levels.forEach(plot.guide);
    for (const bound of bounds) {
      add(plot.svg, "polyline", { class: "guide", points: bound.map((v, k) => [plot.x(k), plot.y(v)]).join(" ") });
    }
    return names.map((name, agent) => trail(plot, [...signal.get(name).keys()], signal.get(name), data.colours[agent]));
  });
}

function legend(parent, data) {
  const line = add(parent, "p", { class: "agents" });
  data.scene.agents.forEach((name, agent) => {
    add(line, "span", { "aria-hidden": true }, " ● ").style.color = data.colours[agent];
    add(line, "span", {}, name);
  });
}

function isActive(node, step) {
  return node.window[0] <= step && step <= node.window[1];
}

function tree(card, data, plan) {
  const list = add(card, "ul", { class: "tree", "aria-label": `Scores of ${plan.label}` });
  const percent = (steps) => `${(100 * steps) / (data.horizon + 1)}%`;
  const peaks = new Map(Object.entries(plan.scores).map(([kind, traces]) =>
    [kind, traces.flat().reduce((peak, value) => Math.max(peak, value), 0)]));
  return data.nodes.map((node, index) => {
    const item = add(list, "li"), [first, last] = node.window;
    add(item, "span", { class: "name" }, node.label).style.paddingLeft = `${Math.min(node.depth, 8) * 0.8}em`;
    const bar = add(item, "span", { class: "window", title: `steps ${first} to ${last}` });
    Object.assign(add(bar, "span").style, { left: percent(first), width: percent(last - first + 1) });
    const cursor = add(bar, "i"), cell = add(item, "span", { class: "score" });
    return (step, kind) => {
      const verdicts = plan.scores.boolean[index];
      const at = Math.min(Math.max(step - node.first, 0), verdicts.length - 1);
      const holds = verdicts[at] > 0, value = plan.scores[kind]?.[index][at] ?? null;
      const active = isActive(node, step), shown = active || node.spans;
      const strength = Math.sqrt(Math.min(Math.abs(value) / (peaks.get(kind) || 1), 1));
      item.className = active ? "active" : "idle";
      cursor.style.left = percent(step + 0.5);
      cell.textContent = shown ? `${holds ? "✓" : "✗"} ${short(value)}` : "";
      cell.title = `at step ${node.first + at}`;
      cell.style.background = shown
        ? `rgb(var(${holds ? "--holds" : "--fails"}) / ${0.12 + 0.45 * strength})`
        : "";
    };
  });
}

function ascent(card, history, colour) {
  const plot = chart(card, [0, Math.max(history.length - 1, 1)], extent(history), 80, "iteration (line: best so far)", "objective");
  const points = history.flatMap((value, k) => (value === null ? [] : [[plot.x(k), plot.y(value)]]));
  let best = Infinity; // in pixels, which count downwards
  plot.guide(0);
  for (const [cx, cy] of points) add(plot.svg, "circle", { cx, cy, r: 0.7, fill: "#888" });
  for (const point of points) point[1] = best = Math.min(best, point[1]);
  add(plot.svg, "polyline", { class: "progress", points: points.join(" "), stroke: colour });
}

function show(section) {
  const data = JSON.parse(section.querySelector("script").textContent);
  const live = section.querySelector(".live"), controls = add(live, "div", { class: "controls" });
  const play = add(controls, "button", { type: "button" }, "Play");
  const slider = add(controls, "input", { type: "range", min: 0, max: data.horizon, value: 0, "aria-label": "Step" });
  const clock = add(controls, "output");
  const kinds = add(add(controls, "label", {}, "Scores "), "select");
  for (const kind of ["traditional", "smooth", "agm"]) add(kinds, "option", {}, kind);
  add(live, "p", { class: "hint" },
    "Blue ✓ holds and orange ✗ fails; a deeper colour is a larger score. Each bar is a node's " +
    "window, dark while it is active. An outlined region is read at this step.");

  if (data.scene.agents.length > 1) legend(live, data);
  const cards = add(live, "div", { class: "cards" });
  const updates = data.plans.flatMap((plan) => {
    const card = add(cards, "div", { class: "card" }), signal = new Map(plan.signal);
    add(add(card, "h3", {}, `${plan.label} `), "small", {}, plan.status);
    const parts = data.scene.robots.length ? plane(card, data, signal) : [];
    parts.push(...series(card, data, signal), ...tree(card, data, plan));
    if (plan.history.length) ascent(card, plan.history, data.colours[2]);
    return parts;
  });

  function draw() {
    const step = slider.valueAsNumber;
    clock.textContent = `step ${step}` + (data.dt ? ` (${+(step * data.dt).toPrecision(6)} s)` : "");
    for (const update of updates) update(step, kinds.value);
  }

  let timer = null;
  function toggle() {
    if (!timer && slider.valueAsNumber === data.horizon) slider.value = 0;
    timer = timer ? clearInterval(timer) : setInterval(advance, Math.min(PLAY_MS / data.horizon, 500));
    play.textContent = timer ? "Pause" : "Play";
    draw();
  }

  function advance() {
    slider.stepUp();
    if (slider.valueAsNumber === data.horizon) toggle();
    draw();
  }

  play.addEventListener("click", toggle);
  slider.addEventListener("input", draw);
  kinds.addEventListener("change", draw);
  draw();
}

document.querySelectorAll(".comparison").forEach(show);
