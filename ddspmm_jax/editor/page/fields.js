// Typed changes, in the chosen note's panel.

import { follow, on, state } from "../../io/report/page/state.js";
import { $, element } from "../../io/report/page/text.js";
import { change, editOf, history, NEUTRAL, noteOf } from "./history.js";
import { addScope, keep, scope, target } from "./scope.js";

const FIELDS = {
  cents: { label: "Pitch", unit: "cents", scale: 1, min: -2400, max: 2400 },
  gain_db: { label: "Level", unit: "dB", scale: 1, min: -100, max: 40 },
  vibrato: { label: "Vibrato", unit: "%", scale: 100, min: 0, max: 1000 },
};

function field([name, { label, unit, scale, min, max }]) {
  const input = element("input", { id: name, type: "number", step: "any", min, max });
  let typedFor = null; // a click on another note ends the typing, and must not get the value
  function show() {
    if (!state.chosen || typedFor || history.busy) return;
    input.value = Number((scale * editOf(target())[name]).toFixed(1));
    input.disabled = state.chosen.player.keyboard && name !== "gain_db";
  }
  input.oninput = () => {
    typedFor ??= target();
  };
  input.onchange = () => {
    if (!typedFor || !input.reportValidity()) return;
    const [edited, value] = [typedFor, input.value ? input.valueAsNumber / scale : NEUTRAL[name]];
    typedFor = null;
    apply(edited, () => ({ [name]: value }));
  };
  input.onblur = () => {
    typedFor = null;
    show();
  };
  // Both keys hand the keyboard back to the page.
  input.onkeydown = (event) => {
    if (event.key === "Escape") {
      typedFor = null;
      event.stopPropagation();
    } else if (event.key !== "Enter" || !input.reportValidity()) return;
    input.onchange();
    input.blur();
  };
  follow("chosen piece view", show);
  return element("label", {}, label, input, unit);
}

function apply(edited, values) {
  keep(edited);
  change(edited, values);
}

function tune() {
  const edited = target();
  const byNote = ({ cents }) => ({ cents: Number((cents - noteOf(edited).cents).toFixed(1)) });
  apply(edited, "note" in edited ? byNote : () => ({ retune: 1, cents: 0 }));
}

export function addFields() {
  addScope(); // first, since the fields show its target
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
  on("chosen", () => {
    tuner.disabled = !Number.isFinite(state.chosen?.cents);
  });
}
