// The lab's text boxes and sliders. They hold nothing of their own: they report, and are told what to show.

const PAUSE_MS = 250; // in typing, after which the text is read
const GRID = 100; // a drag or a slider snaps to about this many positions

// A text box in which stretches can be underlined.
class TextBox {
  constructor(parent, label, typed) {
    const editor = add(parent, "div", { class: "editor" });
    this.marks = add(editor, "pre", { "aria-hidden": "true" });
    // Without autocomplete="off", Back and Forward would fill it with what it held then.
    this.input = add(editor, "textarea", { "aria-label": label, spellcheck: "false", autocapitalize: "off", autocomplete: "off" });
    onTyping(this.input, (visit, wait) => typed(this.input.value, visit, wait));
  }

  show(text, spans, refused) {
    const { input, marks } = this;
    if (input.value !== text) {
      const upToCaret = input.value.slice(0, input.selectionEnd);
      const caret = upToCaret.length + (text.startsWith(upToCaret) ? 0 : text.length - input.value.length);
      input.value = text;
      if (document.activeElement === input) input.selectionStart = input.selectionEnd = Math.max(caret, 0);
    }
    input.setAttribute("aria-invalid", refused);
    const letters = [...text, " "]; // Python counts code points
    marks.replaceChildren();
    let done = 0;
    for (const [start, end] of spans) {
      marks.append(letters.slice(done, start).join(""));
      add(marks, "mark", {}, letters.slice(start, end).join(""));
      done = end;
    }
    marks.append(letters.slice(done).join(""));
  }
}

// Report each keystroke, with the visit to the box that it belongs to and how long to wait for the next.
function onTyping(box, typed) {
  let visit = Symbol();
  box.addEventListener("input", () => typed(visit, PAUSE_MS));
  box.addEventListener("blur", () => { visit = Symbol(); });
}

// A slider and a box for its exact value. Returns the function that shows a value on them.
function slider(parent, label, slide) {
  const line = add(parent, "div", { class: "slider" });
  add(line, "span", { title: label }, label);
  const range = add(line, "input", { type: "range", autocomplete: "off", "aria-label": label });
  const box = add(line, "input", { type: "number", step: "any", autocomplete: "off", "aria-label": `Value of ${label}` });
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
  onTyping(box, (visit, wait) => box.value && slide(+box.value, visit, wait));
  return show;
}
