// The chosen note: ways to move it, and the panel with its figures.

import { least } from "./numbers.js";
import { lackOfVibrato, remarksOn, vibratoOf } from "./piece.js";
import { sound } from "./sound.js";
import { emit, follow, reveal, show, span, state } from "./state.js";
import { $, element, figure, joined } from "./text.js";

const CLOSE_UP_PX_PER_S = 110;

export function choose(note, { seek = true } = {}) {
  state.chosen = note ?? null;
  if (note && seek) {
    reveal(note.onset);
    sound.set({ time: note.onset });
  }
  emit("chosen");
}

// Of a section that is too tall for the screen, the top must not go under the toolbar.
function bring(section) {
  const room = innerHeight - $("nav").offsetHeight - $("#chosen").offsetHeight - 24;
  section.scrollIntoView({ block: section.offsetHeight > room ? "start" : "nearest" });
}

const scrollTo = ({ player }) => bring($(`.player[data-index="${player.index}"]`));

// Chooses a note from a list, and brings its chart close.
export function visit(note) {
  const [middle, half] = [(note.onset + note.end) / 2, Math.min(span(), innerWidth / CLOSE_UP_PX_PER_S) / 2];
  show(Math.min(middle - half, note.onset - 0.2), Math.max(middle + half, note.end + 0.2));
  choose(note);
  scrollTo(note);
}

// Shows a span, with the cursor at its start.
export function visitSpan(from, to, section) {
  const margin = Math.max(span() - (to - from), 0.2 * (to - from)) / 2;
  show(from - margin, to + margin);
  choose(null);
  sound.set({ time: Math.max(from, 0) });
  bring(section);
}

// To the player's next or previous note. With none chosen, from the cursor.
export function step(direction, index = 0) {
  const { chosen, piece } = state;
  const { notes } =
    chosen?.player ?? [piece.players[index], ...piece.players].find((player) => player.notes.length);
  const next = chosen
    ? notes[notes.indexOf(chosen) + direction]
    : direction > 0
      ? notes.find((note) => note.end > sound.time)
      : notes.findLast((note) => note.onset < sound.time);
  if (next) choose(next);
}

export function stepPlayer(direction) {
  const { onset, player } = state.chosen;
  const players = state.piece.players.filter(({ notes }) => notes.length);
  const notes = players[players.indexOf(player) + direction]?.notes ?? [];
  const next = least(notes, (note) => Math.max(note.onset - onset, onset + 0.1 - note.end));
  if (!next) return;
  choose(next);
  scrollTo(next);
}

function timing({ late_ms, sure_onset, played }) {
  if (played && sure_onset === 0 && state.piece.players.length > 1) return "could not tell";
  if (!Number.isFinite(late_ms)) return "";
  return late_ms ? `${Math.abs(late_ms)} ms ${late_ms > 0 ? "late" : "early"}` : "together";
}

const hertzOf = ({ pitch, intonation_cents }) => 440 * 2 ** ((pitch + intonation_cents / 100 - 69) / 12);

const FIGURES = {
  Pitch: (note) => figure(note.cents, "cents"),
  Frequency: (note) => (Number.isFinite(note.cents) ? `${hertzOf(note).toFixed(1)} Hz` : ""),
  Level: (note) => figure(note.level_db, "dB", 1),
  Vibrato: (note) => vibratoOf(note) || (Number.isFinite(note.cents) ? lackOfVibrato(note) : ""),
  Velocity: (note) => (note.velocity ? `${note.velocity}` : ""),
  Timing: timing,
  Balance: (note) => figure(note.balance_db, "dB"),
  Length: (note) => `${note.length.toFixed(2)} s`,
  Confidence: (note) => (note.confidence >= 0 ? `${Math.round(100 * note.confidence)}%` : ""),
};

function describe() {
  const { chosen: note, piece } = state;
  $("#chosen").hidden = !note;
  if (!note) return;
  $("#chosen").style.setProperty("--accent", note.player.colour);
  $("#chosen h2").textContent = `${note.name} · ${note.player.label}`;
  $("#chosen .facts").textContent = joined(
    piece.where(note),
    note.bar && piece.clock(note.onset),
    remarksOn(note),
  );
  const entries = Object.entries(FIGURES).filter(([, text]) => text(note));
  $("#chosen dl").replaceChildren(
    ...entries.map(([name, text]) => {
      // A velocity is on its own recording's scale, so only levels are compared.
      const compared = note.partner && name !== "Velocity";
      const other = compared && element("dd", { class: "other" }, text(note.partner) || "–");
      return element(
        "div",
        {},
        element("dt", {}, name),
        element("dd", { "data-name": name }, text(note)),
        other,
      );
    }),
  );
}

export function addChoice() {
  $("#previous").onclick = () => step(-1);
  $("#next").onclick = () => step(1);
  $("#hear").onclick = () => sound.hear(state.chosen);
  $("#release").onclick = () => choose(null);
  follow("chosen piece", describe);
}
