// What counts as out of tune, early, late or covered. `size` ranks the notes, and from `least` on they count.

import { figure } from "./text.js";

export const QUESTIONS = {
  "Out of tune": {
    key: "cents",
    size: (note) => Math.abs(note.cents),
    least: 15,
    text: (note) => figure(note.cents, "cents") + (note.departure ? ", replaced" : ""),
  },
  Early: { key: "late_ms", size: (note) => -note.late_ms, least: 40, text: (note) => `${-note.late_ms} ms` },
  Late: { key: "late_ms", size: (note) => note.late_ms, least: 40, text: (note) => `${note.late_ms} ms` },
  Covered: {
    key: "balance_db",
    size: (note) => -note.balance_db,
    least: 10,
    text: (note) => figure(note.balance_db, "dB"),
  },
  "Not as written": {
    key: "departure",
    size: (note) => (note.departure || !note.played ? note.confidence || 1 : Number.NaN),
    least: 0,
    text: (note) => (note.played ? `replaced by ${note.heard}` : "left out"),
  },
};

export const meets = (question, note) => question.size(note) >= question.least;

// Largest first. Short, doubtful and ornamented notes follow the rest, and unknown values come last.
export function ranked(notes, size) {
  const tier = (note) => (Number.isFinite(size(note)) ? Number(!note.firm) : 2);
  return notes.toSorted((a, b) => tier(a) - tier(b) || size(b) - size(a));
}
