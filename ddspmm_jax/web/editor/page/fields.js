// Typed changes, in the chosen note's panel.

import { clamp } from "../../report/page/numbers.js";
import { follow, on, state } from "../../report/page/state.js";
import { $, element, tell } from "../../report/page/text.js";
import { change, editOf, history, NEUTRAL, noteOf } from "./history.js";
import { addScope, keep, scope, target } from "./scope.js";
import { readAmount } from "./typed.js";

const FIELDS = {
  cents: { label: "Pitch", unit: "cents", suffix: /(cents?|cts?|c|¢)$/, scale: 1, min: -2400, max: 2400 },
  gain_db: { label: "Level", unit: "dB", suffix: /(db|decibels?)$/, scale: 1, min: -100, max: 40 },
  vibrato: { label: "Vibrato", unit: "%", suffix: /(%|٪|percent)$/, scale: 100, min: 0, max: 1000 },
};

const ARROWS = { ArrowUp: 1, ArrowDown: -1 };

function field([name, about]) {
  const { label, unit, scale } = about;
  const input = element("input", { id: name, type: "text", autocomplete: "off", spellcheck: false });
  let typedFor = null; // a click on another note ends the typing, and must not get the value
  function show() {
    if (!state.chosen || typedFor || history.busy) return;
    input.value = Number((scale * editOf(target())[name]).toFixed(1));
    input.disabled = state.chosen.player.keyboard && name !== "gain_db";
    input.removeAttribute("aria-invalid");
  }
  // The typed amount. NaN, with a message, if it is none.
  function read() {
    if (input.hasAttribute("aria-invalid")) tell("");
    input.removeAttribute("aria-invalid");
    try {
      return input.value.trim() ? readAmount(input.value, about) : scale * NEUTRAL[name];
    } catch (error) {
      input.setAttribute("aria-invalid", true);
      tell(`${label} was not changed. ${error.message}`);
      return Number.NaN;
    }
  }
  function submit() {
    if (!typedFor) return;
    const amount = read();
    if (Number.isNaN(amount)) return;
    const edited = typedFor;
    typedFor = null;
    apply(edited, () => ({ [name]: amount / scale }));
  }
  function step(direction) {
    const amount = read();
    if (Number.isNaN(amount)) return;
    input.value = Number(clamp(amount + direction, about.min, about.max).toFixed(2));
    typedFor ??= target();
    submit();
  }
  input.oninput = () => {
    typedFor ??= target();
  };
  input.onblur = () => {
    if (document.activeElement === input) return; // only the window has lost the focus, in mid-number perhaps
    submit();
    typedFor = null;
    show();
  };
  // Enter and Escape hand the keyboard back to the page.
  input.onkeydown = (event) => {
    if (event.isComposing) return;
    if (typedFor || event.key === "Escape") event.stopPropagation(); // so Ctrl+Z undoes the typing
    if (event.key in ARROWS) {
      event.preventDefault();
      step(ARROWS[event.key]);
    }
    if (event.key === "Enter") submit();
    if (event.key === "Escape") typedFor = null;
    if (["Enter", "Escape"].includes(event.key) && !typedFor) input.blur();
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
