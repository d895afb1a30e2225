// The list of edits, with undo and redo. A change counts once the editor has saved it.
// Each target (a note, a span or a player) has one edit, which later changes rewrite.

import { pairNotes } from "../../io/report/page/compare.js";
import { clamp } from "../../io/report/page/numbers.js";
import { sound } from "../../io/report/page/sound.js";
import { emit, state } from "../../io/report/page/state.js";
import { tell } from "../../io/report/page/text.js";
import { askJson } from "./server.js";

export const NEUTRAL = { cents: 0, gain_db: 0, vibrato: 1, retune: 0 };
const TARGET = ["source", "voice", "note", "start_s", "end_s"];

export const history = { saved: null, past: [], future: [], busy: 0 };
let queue = Promise.resolve();

export const key = (edit) =>
  TARGET.map((name) => (name === "voice" && "note" in edit ? (edit.voice ?? 0) : edit[name])).join();
const stored = (target) => history.saved.edits.findLast((edit) => key(edit) === key(target));

export const placeOf = (edit) =>
  Object.fromEntries(Object.entries(edit).filter(([name]) => TARGET.includes(name)));
export const editOf = (target) => ({ ...NEUTRAL, ...target, ...stored(target) });
export const targetOf = (note) => ({ source: note.player.index, voice: note.voice, note: note.index });
export const noteOf = (edit) => state.piece.players[edit.source].voices[edit.voice ?? 0][edit.note];

// An edit's start and end on the page's clock.
export const spanOf = ({ start_s = 0, end_s = Infinity }) =>
  [start_s, end_s].map((time) => clamp(time - state.piece.data.start_s, 0, state.piece.duration));

export function holds(edit, note) {
  const [from, to] = spanOf(edit);
  return edit.source === note.player.index && note.onset < to && note.end > from;
}

function markEdited() {
  for (const edit of history.saved.edits) if ("note" in edit) noteOf(edit).edited = true;
}

async function save(edits) {
  const body = JSON.stringify({ was: history.saved, now: { ...history.saved, edits } });
  const { saved, notices } = await askJson("edits", {
    method: "PUT",
    headers: { "Content-Type": "application/json" },
    body,
  });
  history.saved = saved;
  tell(notices.join("\n"));
}

// The sound comes first; the charts can wait for it.
async function showEdited(note) {
  sound.set({ group: "edited" });
  if (sound.loop) sound.set({ playing: true });
  else if (note && (!sound.playing || sound.until)) sound.hear(note);
  await sound.started();
  state.piece.setPlayers(await askJson("players"));
  state.chosen &&= noteOf(targetOf(state.chosen));
  pairNotes();
  markEdited();
}

// Changes are made one at a time, in the order in which they were asked for.
// `next` gives the new list or nothing, and the list that it replaces goes onto the history's side `onto`.
function commit(next, onto, from) {
  const note = state.chosen;
  history.busy++;
  emit("edits");
  queue = queue.then(async () => {
    try {
      const [before, edits] = [history.saved.edits, next()];
      if (!edits) return;
      await save(edits);
      history[onto].push(before);
      if (from) history[from].pop();
      else history.future = [];
      await showEdited(note);
    } catch (error) {
      tell(error.message);
    } finally {
      history.busy--;
      emit("piece");
    }
  });
}

const isEmpty = (edit) =>
  Object.entries(edit).every(([name, value]) => TARGET.includes(name) || value === NEUTRAL[name]);
const summary = (edits) =>
  JSON.stringify(
    edits.map((edit) => [key(edit), ...Object.keys(NEUTRAL).map((name) => edit[name] ?? NEUTRAL[name])]),
  );

// `values` gives new values from the target's edit as it then is.
// Edits are made in order, and putting in tune undoes the cents before it. So it clears those of its notes,
// and any other change goes after it.
export function change(target, values) {
  commit(() => {
    const [old, was, { edits }] = [stored(target), editOf(target), history.saved];
    const given = values(was);
    const edit = { ...was, ...given };
    const tuned = (each) => given.retune && "note" in each && holds(target, noteOf(each));
    const others = edits
      .filter((each) => each !== old)
      .map((each) => (tuned(each) ? { ...each, cents: 0 } : each));
    const stays = old && !given.retune && (old.retune || !edits.some((each) => each.retune));
    const next = others
      .toSpliced(stays ? edits.indexOf(old) : others.length, 0, edit)
      .filter((each) => !isEmpty(each));
    return summary(next) === summary(edits) ? null : next;
  }, "past");
}

// Resolves once every change that was asked for is saved.
export const settled = () => queue;

export const remove = (edit) =>
  commit(() => history.saved.edits.filter((each) => JSON.stringify(each) !== JSON.stringify(edit)), "past");
export const undo = () => commit(() => history.past.at(-1), "future", "past");
export const redo = () => commit(() => history.future.at(-1), "past", "future");

// After a restart, undo takes the saved edits back from the last to the first.
export function startHistory({ saved, notices }) {
  Object.assign(history, { saved, past: saved.edits.map((_, index) => saved.edits.slice(0, index)) });
  tell(notices.join("\n"));
  markEdited();
}
