// The rows of a player's chart. Another performance, if one is open, is drawn note for note in its colour.

import { INK, OTHER } from "./colours.js";
import { framesOf } from "./piece.js";
import { span, state } from "./state.js";
import { noteName, signed } from "./text.js";

const CURVES_UP_TO_S = 90; // in a wider view, the curves within notes would only blur them
const TIMING_RANGE_MS = 100;

const visible = (notes) => notes.filter((note) => note.end > state.view[0] && note.onset < state.view[1]);
const steps = (low, high, step) =>
  Array.from(
    { length: Math.floor(high / step) - Math.ceil(low / step) + 1 },
    (_, i) => (Math.ceil(low / step) + i) * step,
  );

function fill({ context }, colour, left, top, width, height) {
  context.fillStyle = colour;
  context.fillRect(left, top, width, height);
}

function stroke({ context }, colour, lineWidth) {
  Object.assign(context, { strokeStyle: colour, lineWidth }).stroke();
}

// Adds `value(frame, note)` to the path, for a note's frames. A partner's are stretched onto the note `onto`.
function trace(row, note, value, onto = note) {
  const [first, last] = framesOf(note);
  const stretch = (onto.end - onto.onset) / (note.end - note.onset);
  for (let i = first; i <= last; i++) {
    const x = row.x(onto.onset + (i * note.player.step - note.onset) * stretch);
    row.context[i === first ? "moveTo" : "lineTo"](x, row.y(value(i, note)));
  }
}

// `spread(frame)` is the half-width of a band around the highest voice.
function drawCurves(row, player, sounds, value, spread) {
  const { context, x, y } = row;
  if (span() > CURVES_UP_TO_S) return;
  const notes = sounds.filter((note) => note.played && note.curve);
  context.fillStyle = `${player.colour}30`;
  for (const note of player.spread ? notes.filter(({ voice }) => !voice) : []) {
    const [first, last] = framesOf(note);
    context.beginPath();
    trace(row, note, (i) => value(i, note) + spread(i));
    for (let i = last; i >= first; i--) context.lineTo(x(i * player.step), y(value(i, note) - spread(i)));
    context.fill();
  }
  context.beginPath();
  for (const note of notes)
    if (note.partner?.played && note.partner.curve) trace(row, note.partner, value, note);
  stroke(row, OTHER, 1);
  context.beginPath();
  for (const note of notes) trace(row, note, value);
  stroke(row, player.colour, 1);
}

function drawChosen(row, player) {
  const note = state.chosen;
  if (note?.player !== player) return;
  row.context.fillStyle = "#f3d57755";
  row.context.fillRect(
    row.x(note.onset),
    row.top - 2,
    Math.max(row.x(note.end) - row.x(note.onset), 2),
    row.height + 4,
  );
}

function drawPitch(row, player, sounds) {
  const { context, x } = row;
  const pitches = sounds.flatMap((note) => [
    note.pitch - note.departure,
    note.aim + Math.round((note.firm && note.cents / 100) || 0),
    note.pitch,
  ]);
  const low = Math.floor(pitches.reduce((a, b) => Math.min(a, b), pitches[0] ?? 60)) - 2;
  const high = Math.ceil(pitches.reduce((a, b) => Math.max(a, b), pitches[0] ?? 72)) + 2;
  const step = [1, 2, 3, 4, 6].find((semitones) => (high - low) / semitones <= row.height / 20) ?? 12;
  row.axis(low, high, steps(low + 1, high - 1, step), (pitch) => noteName(pitch));
  drawChosen(row, player);
  const height = Math.min(Math.max(1 / row.perPixel, 4), 14);
  const box = (note, pitch) => [
    x(note.onset),
    row.y(pitch) - height / 2,
    Math.max(x(note.end) - x(note.onset) - 1, 1),
    height,
  ];
  for (const note of sounds) {
    context.globalAlpha = note.doubtful ? 0.3 : player.keyboard ? 1 : 0.62;
    context.fillStyle = note.colour;
    if (note.played) context.fillRect(...box(note, note.pitch));
  }
  context.globalAlpha = 1;
  context.beginPath();
  for (const note of sounds)
    if (note.departure || !note.played) context.rect(...box(note, note.pitch - note.departure));
  context.setLineDash([2, 2]);
  stroke(row, INK, 1);
  context.setLineDash([]);
  drawCurves(
    row,
    player,
    sounds,
    (i, note) => note.curve[i],
    (i) => player.spread[0][i] / 100,
  );
  Object.assign(context, { fillStyle: INK, textAlign: "left" });
  for (const note of sounds)
    if (note.edited) context.fillText("✎", x(note.onset), row.y(note.pitch) - height / 2 - 6);
  if (state.chosen?.player !== player) return;
  context.beginPath();
  context.rect(...box(state.chosen, state.chosen.pitch));
  stroke(row, INK, 1.5);
}

// A value beyond the axis stays on its edge, as an arrowhead, with its figure where there is room.
function drawBeyond(row, marks, range) {
  const { context } = row;
  let free = 0;
  context.textAlign = "left";
  for (const [x, value, colour] of marks.filter((mark) => Math.abs(mark[1]) > range)) {
    const [y, inward] = [row.y(value), Math.sign(value)];
    context.beginPath();
    for (const [dx, dy] of [
      [0, -2],
      [4, 6],
      [-4, 6],
    ])
      context.lineTo(x + dx, y + inward * dy);
    Object.assign(context, { fillStyle: colour }).fill();
    if (x < free) continue;
    context.fillText(signed(value), x + 6, y + inward * 9);
    free = x + 44;
  }
}

function drawCents(row, player, sounds) {
  const { context, x } = row;
  const notes = sounds.filter((note) => note.played);
  const range = notes.some((note) => note.firm && Math.abs(note.cents) + (note.vibrato_cents || 0) > 60)
    ? 120
    : 60;
  row.axis(-range, range, [-range / 1.2, 0, range / 1.2], signed);
  drawChosen(row, player);
  context.globalAlpha = 0.7;
  drawCurves(
    row,
    player,
    sounds,
    (i, note) => 100 * (note.curve[i] - note.aim),
    (i) => player.spread[0][i],
  );
  for (const note of notes) {
    const [left, width] = [x(note.onset), Math.max(x(note.end) - x(note.onset) - 1, 1)];
    context.globalAlpha = note.firm ? 1 : 0.5;
    if (note.partner) fill(row, OTHER, left, row.y(note.partner.cents) - 1, width, 2);
    fill(row, note.colour, left, row.y(note.cents) - 1.5, width, 3);
  }
  context.globalAlpha = 1;
  drawBeyond(
    row,
    notes.map((note) => [x((note.onset + note.end) / 2), note.cents, note.colour]),
    range,
  );
}

// A stalk from `base` to each note's value.
function drawStalks(row, player, notes, key, base) {
  const { context, x, y } = row;
  drawChosen(row, player);
  const dot = span() > CURVES_UP_TO_S ? 2 : 4;
  for (const note of notes.filter((each) => Number.isFinite(each[key]))) {
    const [left, top] = [x(note.onset), y(note[key])];
    context.globalAlpha = note.firm || player.keyboard ? 1 : 0.4;
    if (note.partner && key !== "velocity")
      fill(row, OTHER, left + 2, y(note.partner[key]) - dot / 2, dot, dot);
    fill(row, player.colour, left - dot / 2, top - dot / 2, dot, dot);
    if (dot > 2) context.fillRect(left - 0.5, top, 1, y(base) - top);
  }
  context.globalAlpha = 1;
}

function drawTiming(row, player, sounds) {
  row.axis(-TIMING_RANGE_MS, TIMING_RANGE_MS, [-75, 0, 75], (ms) => (ms ? (ms > 0 ? "late" : "early") : "0"));
  drawStalks(row, player, sounds, "late_ms", 0);
  drawBeyond(
    row,
    sounds.map((note) => [row.x(note.onset), note.late_ms, player.colour]),
    TIMING_RANGE_MS,
  );
}

// The highest of `value(frame)` in each pixel of the view, as points.
function envelope(row, { step, loudness }, value) {
  const run = Math.ceil(span() / step / row.width);
  const stop = Math.min(Math.ceil(state.view[1] / step) + run + 1, loudness.length);
  const points = [];
  for (let first = Math.floor(state.view[0] / step / run) * run; first < stop; first += run) {
    let highest = -Infinity;
    for (let i = first; i < Math.min(first + run, stop); i++) highest = Math.max(highest, value(i));
    points.push([row.x(first * step), row.y(highest)]);
  }
  return points;
}

function drawLevel(row, player, sounds) {
  const { context } = row;
  const { piece } = state;
  const top = Math.ceil(piece.peak_db + 2);
  row.axis(top - 50, top, steps(top - 47, top - 2, 20), signed);
  drawChosen(row, player);
  const path = (points) => {
    context.beginPath();
    for (const point of points) context.lineTo(...point);
  };
  const rivals = piece.players.filter((each) => each !== player).map(({ loudness }) => loudness);
  const loudest = envelope(row, player, (i) =>
    rivals.reduce((most, levels) => Math.max(most, levels[i]), -Infinity),
  );
  path([[row.left, row.y(-Infinity)], ...loudest, [row.left + row.width, row.y(-Infinity)]]);
  Object.assign(context, { fillStyle: "#00000012" }).fill();
  if (player.spread) {
    const edge = (sign) => envelope(row, player, (i) => player.loudness[i] + sign * player.spread[1][i]);
    path([...edge(1), ...edge(-1).reverse()]);
    Object.assign(context, { fillStyle: `${player.colour}30` }).fill();
  }
  context.beginPath();
  for (const note of span() > CURVES_UP_TO_S ? [] : sounds.filter(({ partner }) => partner)) {
    trace(row, note.partner, (i) => note.partner.player.loudness[i], note);
  }
  stroke(row, OTHER, 1);
  path(envelope(row, player, (i) => player.loudness[i]));
  stroke(row, player.colour, 1);
}

function drawVelocity(row, player, sounds) {
  row.axis(0, 127, [40, 80, 120]);
  drawStalks(row, player, sounds, "velocity", 0);
}

export function playerRows(player) {
  const sounds = visible(player.sounds);
  const has = (key) => player.notes.some((note) => Number.isFinite(note[key]));
  const row = (title, height, draw) => ({ title, height, draw: (frame) => draw(frame, player, sounds) });
  return [
    row(
      "Pitch",
      player.keyboard ? 240 : player.voices[0].length < 0.8 * player.sounds.length ? 180 : 120,
      drawPitch,
    ),
    !player.keyboard && row("Cents", 72, drawCents),
    has("velocity") && row("Velocity", 60, drawVelocity),
    has("late_ms") && row("Timing", 42, drawTiming),
    row("Level", 54, drawLevel),
  ];
}
