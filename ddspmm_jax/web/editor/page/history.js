// The list of edits, with undo and redo. A change counts once the editor has saved it.
// Each target (a note, a span or a player) has one edit, which later changes rewrite.

import { pairNotes } from "../../report/page/compare.js";
import { clamp } from "../../report/page/numbers.js";
import { sound } from "../../report/page/sound.js";
import { emit, state } from "../../report/page/state.js";
import { tell } from "../../report/page/text.js";
import { askJson } from "./server.js";

export const NEUTRAL = { cents: 0, gain_db: 0, vibrato: 1, retune: 0 };
const TARGET = ["source", "voice", "note", "start_s", "end_s"];

// Of the `busy` changes, those that are `saving` have not reached the file.
// `failure` says why a change was not saved, until the user makes another.
export const history = { saved: null, steps: { undo: 0, redo: 0 }, busy: 0, saving: 0, failure: "" };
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

async function save(path, method, fields = {}) {
  const body = JSON.stringify({ was: history.saved, ...fields });
  const headers = { "Content-Type": "application/json" };
  const { saved, steps, notices } = await askJson(path, { method, headers, body });
  Object.assign(history, { saved, steps });
  tell(history.failure || notices.join("\n"));
  return true;
}

const replace = (edits) => save("edits", "PUT", { now: { ...history.saved, edits } });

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
// `make` saves one, or gives false if there is nothing to save.
function commit(make, show = showEdited) {
  const note = state.chosen;
  if (!history.busy) history.failure = "";
  history.busy++;
  history.saving++;
  emit("edits");
  queue = queue.then(async () => {
    let isSaved = false;
    try {
      isSaved = await Promise.resolve()
        .then(make)
        .finally(() => history.saving--);
      if (isSaved) await show(note);
    } catch (error) {
      if (!isSaved) history.failure = `Your change was not saved. ${error.message}`;
      tell(history.failure || error.message);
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
    return summary(next) !== summary(edits) && replace(next);
  });
}

const isWhole = (edit, source) => key(edit) === key({ source });
export const isMuted = (source) => history.saved.edits.some((edit) => edit.mute && isWhole(edit, source));

// The page silences a player at once. One who is unmuted sounds only once that is saved.
export function setMuted(source, mute) {
  const make = () => {
    if (mute === isMuted(source)) return false;
    const { edits } = history.saved;
    const own = stored({ source });
    if (mute)
      return replace(own ? edits.with(edits.indexOf(own), { ...own, mute }) : [...edits, { source, mute }]);
    const unmuted = ({ mute: _, ...edit }) => (isEmpty(edit) ? [] : [edit]);
    return replace(edits.flatMap((edit) => (isWhole(edit, source) ? unmuted(edit) : [edit])));
  };
  commit(make, () => mute || sound.set());
}

// Resolves once every change that was asked for is saved, and fails if one of them was not.
export async function settled() {
  if (!history.busy) return;
  await queue;
  if (history.failure) throw new Error(history.failure);
}

export const remove = (edit) =>
  commit(() => {
    const kept = history.saved.edits.filter((each) => JSON.stringify(each) !== JSON.stringify(edit));
    return kept.length < history.saved.edits.length && replace(kept);
  });
export const undo = () => commit(() => history.steps.undo > 0 && save("undo", "POST"));
export const redo = () => commit(() => history.steps.redo > 0 && save("redo", "POST"));

export function startHistory({ saved, steps, notices }) {
  Object.assign(history, { saved, steps });
  tell(notices.join("\n"));
  markEdited();
  addEventListener("beforeunload", (event) => history.saving && event.preventDefault());
}
