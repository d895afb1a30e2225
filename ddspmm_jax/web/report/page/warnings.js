// The warnings, folded into one line. Each place in them leads to its time.

import { visitSpan } from "./choice.js";
import { state } from "./state.js";
import { $, count, element } from "./text.js";

const PLACE = /(\b\d+:\d\d(?:\.\d)?\b(?: \(bar \d+\))?)/;
const ROUNDING_S = 0.1; // a note's time is rounded, and it may come before its bar line
const ALARM = /^[A-Z ]{12}/; // one in capitals must not be missed

function link(place) {
  const [minutes, seconds] = place.split(":").map(Number.parseFloat);
  const time = 60 * minutes + seconds - state.piece.data.start_s;
  if (time < 0 || time > state.piece.duration) return place;
  const onclick = (event) => {
    event.preventDefault(); // or it would unfold the line
    visitSpan(
      time + ROUNDING_S,
      time + ROUNDING_S,
      $(state.piece.data.notation?.pages ? "#score" : ".player"),
    );
  };
  return element("button", { class: "link", onclick }, place);
}

// A score without bars is described by its own times, which are not the recording's.
const linked = (text) =>
  text.split(PLACE).map((piece, i) => (i % 2 && !/\d of the score\./.test(text) ? link(piece) : piece));

export function addWarnings() {
  const { warnings, notation } = state.piece.data;
  const all = [...warnings, ...(notation?.problem ? [{ text: notation.problem, details: [] }] : [])];
  if (!all.length) return;
  const item = ({ text, details = [] }) =>
    element(
      "li",
      {},
      linked(text),
      details.length &&
        element(
          "ul",
          {},
          details.map((line) => item({ text: line })),
        ),
    );
  $("#warnings ul").append(...all.map(item));
  const places = [
    ...new Set([...$("#warnings").querySelectorAll("button")].map((button) => button.textContent)),
  ];
  places.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const gist = places.length ? [", at ", ...linked(places.join(", "))] : [`: ${all[0].text}`];
  $("#warnings summary").append(element("b", {}, count(all.length, "warning")), ...gist);
  Object.assign($("#warnings"), { hidden: false, open: all.some(({ text }) => ALARM.test(text)) });
}
