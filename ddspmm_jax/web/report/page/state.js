// What the parts of the page share, and the events by which they follow it:
// "view", "cursor", "chosen", "sound" (what is heard) and "piece" (the notes, or the rows shown).

import { clamp } from "./numbers.js";

const MIN_SPAN_S = 0.4;
const events = new EventTarget();

export const state = {
  piece: null,
  other: null,
  view: [0, 1],
  chosen: null,
  hiddenRows: new Set(),
  holdsView: () => false, // whether playback must leave the view where it is
};

export const emit = (name) => events.dispatchEvent(new Event(name));

export function on(names, listener) {
  for (const name of names.split(" ")) events.addEventListener(name, () => listener());
}

// Calls the listener now, and after each of these events.
export function follow(names, listener) {
  on(names, listener);
  listener();
}

export const span = () => state.view[1] - state.view[0];
export const inView = (time) => time >= state.view[0] && time <= state.view[1];

export function show(from, to) {
  const length = Math.min(Math.max(to - from, MIN_SPAN_S), state.piece.duration);
  const start = clamp((from + to - length) / 2, 0, state.piece.duration - length);
  if (start === state.view[0] && start + length === state.view[1]) return;
  state.view = [start, start + length];
  emit("view");
}

export const zoom = (factor, at) => show(...state.view.map((time) => at + (time - at) * factor));
export const pan = (share) => show(...state.view.map((time) => time + share * span()));

export function reveal(time) {
  if (!inView(time)) pan((time - state.view[0]) / span() - 0.25);
}
