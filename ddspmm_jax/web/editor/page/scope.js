// What a typed change applies to: the chosen note, the passage in view, an edited passage, or the player.

import { choose, visitSpan } from "../../report/page/choice.js";
import { least } from "../../report/page/numbers.js";
import { emit, on, state } from "../../report/page/state.js";
import { $, element } from "../../report/page/text.js";
import { history, holds, key, placeOf, spanOf, targetOf } from "./history.js";
import { timesOf } from "./words.js";

const IN_VIEW = "the passage in view";
const SCOPES = {
  "this note": targetOf,
  [IN_VIEW]: ({ player }) => {
    const [start_s, end_s] = state.view.map((time) => Number((time + state.piece.data.start_s).toFixed(3)));
    return { source: player.index, start_s, end_s };
  },
  "the whole player": ({ player }) => ({ source: player.index }),
};

export const scope = element("select", { id: "scope", "aria-label": "What to change" });
let kept = null; // a passage that stays the target wherever the view goes
let owner = ""; // the note for which the scope was set
let choices = new Map();

export const isPassage = (edit) => !("note" in edit) && Boolean(timesOf(edit));
export const target = () => choices.get(scope.value) ?? SCOPES[scope.value](state.chosen);

function list(value = scope.value) {
  const edited = history.saved.edits.filter((edit) => isPassage(edit) && holds(edit, state.chosen));
  const passages = [...edited, ...(kept ? [kept] : [])];
  choices = new Map(passages.map((edit) => [key(edit), placeOf(edit)]));
  scope.replaceChildren(
    ...Object.keys(SCOPES).map((name) => new Option(name)),
    ...[...choices].map(([value, passage]) => new Option(`the passage from ${timesOf(passage)}`, value)),
  );
  scope.value = value;
  if (!scope.value) scope.selectedIndex = 0;
}

export function keep(edit) {
  if (!isPassage(edit) || edit.source !== state.chosen?.player.index) return;
  kept = edit;
  list(key(edit));
}

// Opens a passage's edit, or a player's, in the panel of one of its notes.
export function revise(edit, travel = false) {
  const [from, to] = spanOf(edit);
  if (travel) visitSpan(from, to, $(`.player[data-index="${edit.source}"]`));
  const start = Math.max(from, state.view[0]);
  const { notes } = state.piece.players[edit.source];
  const note = least(notes, (each) => Math.abs(each.onset - start) + 1e6 * !holds(edit, each));
  if (!note) return;
  choose(note, { seek: false });
  if (isPassage(edit)) keep(edit);
  else list("the whole player");
  emit("chosen");
}

export function addScope() {
  // Or playback would turn the page, and the change would land on other bars.
  state.holdsView = () => Boolean(state.chosen) && (scope.value === IN_VIEW || scope.matches(":focus"));
  scope.onchange = () => emit("chosen");
  on("chosen piece", () => {
    const now = state.chosen ? key(targetOf(state.chosen)) : "";
    if (now !== owner) kept = null;
    if (now) list(now === owner ? scope.value : "this note");
    owner = now;
  });
}
