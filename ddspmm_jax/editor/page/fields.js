// Typed changes, in the chosen note's panel.

import { emit, follow, on, state } from "../../io/report/page/state.js";
import { $, element } from "../../io/report/page/text.js";
import { change, editOf, history, NEUTRAL, noteOf, targetOf } from "./history.js";

const FIELDS = {
  cents: { label: "Pitch", unit: "cents", scale: 1, min: -2400, max: 2400 },
  gain_db: { label: "Level", unit: "dB", scale: 1, min: -100, max: 40 },
  vibrato: { label: "Vibrato", unit: "%", scale: 100, min: 0, max: 1000 },
};
const SCOPES = {
  "this note": targetOf,
  "the passage in view": ({ player }) => {
    const [start_s, end_s] = state.view.map((time) => Number((time + state.piece.data.start_s).toFixed(3)));
    return { source: player.index, start_s, end_s };
  },
  "the whole player": ({ player }) => ({ source: player.index }),
};

const scope = element(
  "select",
  { id: "scope", "aria-label": "What to change" },
  Object.keys(SCOPES).map((name) => new Option(name)),
);
const target = () => SCOPES[scope.value](state.chosen);

function field([name, { label, unit, scale, min, max }]) {
  const input = element("input", { id: name, type: "number", step: "any", min, max });
  let typedFor = null; // a click on another note ends the typing, and must not get the value
  input.oninput = () => {
    typedFor ??= target();
  };
  input.onblur = () => {
    typedFor = null;
  };
  input.onchange = () => {
    const [edited, value] = [typedFor ?? target(), input.value ? input.valueAsNumber / scale : NEUTRAL[name]];
    typedFor = null;
    if (input.reportValidity()) change(edited, () => ({ [name]: value }));
  };
  follow("chosen piece view", () => {
    if (!state.chosen || typedFor || history.busy) return;
    input.value = Number((scale * editOf(target())[name]).toFixed(1));
    input.disabled = state.chosen.player.keyboard && name !== "gain_db";
  });
  return element("label", {}, label, input, unit);
}

function tune() {
  const edited = target();
  const byNote = ({ cents }) => ({ cents: Number((cents - noteOf(edited).cents).toFixed(1)) });
  change(edited, "note" in edited ? byNote : () => ({ retune: 1, cents: 0 }));
}

export function addFields() {
  const tuner = element("button", { id: "tune", onclick: tune }, "Put in tune");
  const reset = element("button", { id: "reset", onclick: () => change(target(), () => NEUTRAL) }, "Reset");
  const fields = Object.entries(FIELDS).map(field);
  $("#chosen").append(
    element("div", { class: "controls fields" }, element("label", {}, "Change", scope), fields, tuner, reset),
  );
  $("#keys").append(element("dt", {}, "E"), element("dd", {}, "type a change to the chosen note"));
  addEventListener("keydown", (event) => {
    if (
      event.key !== "e" ||
      !state.chosen ||
      event.ctrlKey ||
      event.metaKey ||
      event.target.matches("input, select")
    )
      return;
    event.preventDefault();
    $(".fields input:enabled").focus();
    document.activeElement.select();
  });
  scope.onchange = () => emit("chosen");
  on("chosen", () => {
    tuner.disabled = !Number.isFinite(state.chosen?.cents);
  });
}
