// The lab's one state, with its history. The boxes, Undo, the downloads and a reload all read it.
//
// A state is never changed, only replaced:
//   text, spec     the problem file that the server last accepted, and the formula in it
//   margin, noise  the settings that a file cannot hold
//   hand           the path by hand, or null
//   edits          what has been asked for since: edits on their way, and typing that was refused

const STORAGE_KEY = location.search; // it holds the token, so another lab on this port starts afresh

class Work {
  // `view` is what is switched on and opened. It survives a reload, and is not undone.
  constructor(first, view) {
    const saved = Work.load() ?? { now: first, past: [], future: [] };
    this.now = saved.now;
    this.past = saved.past;
    this.future = saved.future;
    this.view = Object.assign(view, saved.view);
    this.gesture = null;
    addEventListener("beforeunload", (event) => this.save() || event.preventDefault());
  }

  // A `gesture` is one drag, pull of a slider or visit to a box, and one step of Undo. `update` gets
  // the state from before the gesture, so nothing that was half typed leaves a trace.
  change(update, gesture) {
    if (gesture !== this.gesture) {
      this.gesture = gesture;
      this.past.push(this.now);
      this.future = [];
    }
    const before = this.past.at(-1);
    this.now = { ...before, ...update(before) };
    this.save();
  }

  // Replace the state by the same one with its edits made.
  settle(state) {
    const before = this.past.at(-1);
    if (this.gesture && JSON.stringify(state) === JSON.stringify(before)) { // there is nothing to undo
      this.past.pop();
      this.gesture = null;
    }
    if (before?.edits.length && !state.edits.length) this.gesture = null; // or they would be made again
    this.now = state;
    this.save();
  }

  undo() {
    this.travel(this.past, this.future);
  }

  redo() {
    this.travel(this.future, this.past);
  }

  travel(from, to) {
    if (!from.length) return;
    to.push(this.now);
    this.now = from.pop();
    this.gesture = null;
    this.save();
  }

  // Keep as much of the history as the tab's storage takes. Returns whether it took the state.
  save() {
    const { now, view } = this;
    for (const steps of [Infinity, 20, 1, 0]) {
      const nearest = (states) => states.slice(Math.max(states.length - steps, 0));
      try {
        sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ now, view, past: nearest(this.past), future: nearest(this.future) }));
        return true;
      } catch { /* it is full, or switched off */ }
    }
    return false;
  }

  static load() {
    try {
      return JSON.parse(sessionStorage.getItem(STORAGE_KEY));
    } catch { // it is switched off
      return null;
    }
  }
}

// What the box "spec" or "file" shows of a state.
function typedIn(state, box) {
  const typing = state.edits.find((edit) => box in edit);
  if (typing) return typing[box];
  return box === "spec" ? state.spec : state.text;
}

const isTyping = (edit) => "spec" in edit || "file" in edit;

// A box's new text replaces its old. The file goes first, since it does not show the other edits yet.
function withEdit(edits, edit) {
  if ("file" in edit) return [edit, ...edits.filter((other) => !("file" in other))];
  if ("spec" in edit) return [...edits.filter((other) => !("spec" in other)), edit];
  return [...edits, edit];
}

// Have the server make a state's edits. Returns the new state, in which only refused typing is still
// to be made, the `refusals`, and the server's description of the problem. `known` is an earlier one.
async function withEditsMade(first, known) {
  let state = { ...first, edits: [] };
  let described = known;
  const refusals = [];
  const turns = [...first.edits];
  for (const [turn, edit] of turns.entries()) {
    const blocked = !edit.settings && refusals.some((refusal) => "file" in refusal.edit);
    const answer = blocked
      ? { error: "Mend the text under “Problem file” first, or undo it." } // it would overwrite this edit
      : await ask("edit", { ...state, ...edit.settings }, edit.settings ? {} : { edit });
    if (!answer.error) {
      state = { ...state, ...edit.settings, text: answer.text, spec: answer.spec };
      described = answer;
    } else if ("spec" in edit && turn < first.edits.length - 1) {
      turns.push(edit); // a later edit may add the region that it names
    } else {
      refusals.push({ edit, ...answer });
    }
  }
  if (described.text !== state.text) described = await ask("edit", state);
  if (described.error) throw new ServerError(described.error);
  state.edits = refusals.map((refusal) => refusal.edit).filter(isTyping);
  return { state, described, refusals };
}
