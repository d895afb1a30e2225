// Puts the page together.

import { addAnswers } from "./answers.js";
import { addChoice } from "./choice.js";
import { addComparing } from "./compare.js";
import { addControls } from "./controls.js";
import { addDynamics } from "./dynamics.js";
import { addList } from "./list.js";
import { addNotation } from "./notation.js";
import { addSpectrograms } from "./pictures.js";
import { Piece } from "./piece.js";
import { addPlayers } from "./players.js";
import { sound } from "./sound.js";
import { state } from "./state.js";
import { addTempo } from "./tempo.js";
import { $, count, element, joined } from "./text.js";
import { addWarnings } from "./warnings.js";

const FIRST_PX_PER_S = 70;

// Nested settings become "fit.steps", and so on.
function flattened(value, name) {
  if (value?.constructor !== Object)
    return [[name, Array.isArray(value) ? value.join(", ") : `${value ?? "none"}`]];
  return Object.entries(value).flatMap(([key, inner]) => flattened(inner, name ? `${name}.${key}` : key));
}

function writeText(piece) {
  const { title, work, settings, timing, reference_pitch_hz } = piece.data;
  document.title = $("h1").textContent = work.title || title;
  $("#summary").textContent = joined(
    work.composer,
    work.title && title,
    count(piece.players.length, "player"),
    piece.bars.length && piece.nameOf(piece.bars, false),
    `${piece.clock(0, 0)} to ${piece.clock(piece.duration, 0)}`,
    `A\u00a0=\u00a0${reference_pitch_hz.toFixed(1)}\u00a0Hz`,
  );
  $("#about-spread").hidden = !piece.players[0].spread;
  const times = Object.entries(timing).map(([name, value]) => [name, Number(value).toFixed(1)]);
  for (const [name, text] of [...flattened(settings, ""), ...times]) {
    $("#settings").append(element("div", {}, element("dt", {}, name), element("dd", {}, text)));
  }
}

export async function start(data, sources) {
  const piece = new Piece(data);
  const length = Math.max(innerWidth / FIRST_PX_PER_S, 5);
  Object.assign(state, {
    piece,
    view: [0, piece.duration > 2 * length ? length : piece.duration],
  });
  sound.sources = sources;
  writeText(piece);
  for (const add of [addChoice, addControls, addWarnings, addAnswers, addNotation, addTempo, addDynamics])
    add();
  addList();
  addComparing();
  await Promise.all([addPlayers(), addSpectrograms(piece.data.spectrograms)]);
}
