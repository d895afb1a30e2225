// The level and the pace of bars and of longer passages, beside those of the other performance.

import { median } from "./numbers.js";
import { state } from "./state.js";

const BARLESS_S = 2; // what stands for a bar where the score has none
const SILENT_DB = 60; // under the peak

function levelOf({ players }, from, to) {
  const { step, loudness } = players[0];
  const [first, stop] = [
    Math.max(Math.ceil(from / step), 0),
    Math.min(Math.ceil(to / step), loudness.length),
  ];
  let power = 0;
  for (const player of players) for (let i = first; i < stop; i++) power += 10 ** (player.loudness[i] / 10);
  return 10 * Math.log10(power / (stop - first));
}

function spansOf(piece, other) {
  if (piece.bars.length) {
    return piece.bars.map((bar) => {
      const same = other && bar.partner?.quarters === bar.quarters && bar.partner;
      // A movement's last bar ends only where its sound died away.
      const timed =
        same && bar.tempo && same.tempo && bar !== piece.bars.at(-1) && same !== other.bars.at(-1);
      return { from: bar.start_s, to: bar.end_s, bar, timed, theirs: same && [same.start_s, same.end_s] };
    });
  }
  const notes = piece.notes.filter((note) => !other || note.partner);
  const starts = notes.slice(0, 1).map((note) => note.onset);
  for (const { onset } of notes) if (onset >= starts.at(-1) + BARLESS_S) starts.push(onset);
  const lastEnd = (some) => some.reduce((end, note) => Math.max(end, note.end), 0);
  return starts.map((from, i) => {
    const next = starts[i + 1];
    if (next) {
      return { from, to: next, timed: Boolean(other), theirs: other && [from, next].map(other.toOwn) };
    }
    // The last span ends only where its sound died away.
    const theirs = other && [other.toOwn(from), lastEnd(notes.map((note) => note.partner))];
    return { from, to: lastEnd(notes), timed: false, theirs };
  });
}

// Those that were recorded whole, and hold sound.
function measured(piece, other) {
  const whole = ([from, to], { duration }) => from > -0.1 && to < duration + 0.1;
  return spansOf(piece, other)
    .filter(({ from, to }) => whole([from, to], piece))
    .map((span) => ({
      ...span,
      level_db: levelOf(piece, span.from, span.to),
      other_db: span.theirs && whole(span.theirs, other) ? levelOf(other, ...span.theirs) : Number.NaN,
    }))
    .filter(({ level_db }) => level_db > piece.peak_db - SILENT_DB);
}

// Two recordings' gains say nothing of the playing. The other's levels move until its middle bar is as loud.
export function matchGain(piece, other) {
  const gain_db = median(measured(piece, other).map((span) => span.level_db - span.other_db)) || 0;
  for (const player of other.players) {
    player.loudness = player.loudness.map((level) => level + gain_db);
    for (const note of player.sounds) note.level_db += gain_db;
  }
}

let known = [];

function spans() {
  const { piece, other } = state;
  if (known[0] !== piece.players || known[1] !== other)
    known = [piece.players, other, measured(piece, other)];
  return known[2];
}

// A passage's level is the mean of its bars' in dB, so that one loud bar does not decide it.
function joined(all) {
  const { piece } = state;
  const shared = all.filter((span) => Number.isFinite(span.other_db));
  const [some, timed] = [shared.length ? shared : all, shared.filter((span) => span.timed)];
  const total = (items, value) => items.reduce((sum, item) => sum + value(item), 0);
  const [from, to] = [all[0].from, all.at(-1).to];
  return {
    from,
    to,
    name: all[0].bar
      ? piece.nameOf(all.map((span) => span.bar))
      : `${piece.clock(from, 0)}–${piece.clock(to, 0)}`,
    level_db: total(some, (span) => span.level_db) / some.length,
    other_db: total(shared, (span) => span.other_db) / shared.length,
    pace: total(timed, ({ theirs }) => theirs[1] - theirs[0]) / total(timed, (span) => span.to - span.from),
  };
}

// Every run of so many bars that no repeat sign or jump divides.
export const passages = (length) =>
  spans()
    .map((_, i, all) => all.slice(i, i + length))
    .filter(
      (run) =>
        run.length === length &&
        run.every(({ bar }, i) => !i || !bar || bar.place === run[i - 1].bar.place + 1),
    )
    .map(joined);

// The bars whose middles lie between two times, as one passage.
export function between(from, to) {
  const inside = spans().filter((span) => span.from + span.to >= 2 * from && span.from + span.to <= 2 * to);
  return inside.length ? joined(inside) : null;
}

// Those of the largest size, either way, that do not overlap.
export function furthest(candidates, size, most) {
  const found = [];
  const sized = candidates.filter((each) => Number.isFinite(size(each)));
  for (const each of sized.sort((a, b) => Math.abs(size(b)) - Math.abs(size(a)))) {
    if (found.length < most && found.every(({ from, to }) => each.from >= to || each.to <= from))
      found.push(each);
  }
  return found;
}

export function louderText({ level_db, other_db }) {
  const size = Math.abs(level_db - other_db).toFixed(1);
  if (!Number.isFinite(other_db)) return "";
  return Number(size) ? `${size} dB ${level_db > other_db ? "louder" : "softer"}` : "as loud";
}

export function fasterText({ pace }) {
  const size = Math.round(100 * Math.abs(pace - 1));
  if (!Number.isFinite(pace)) return "";
  return size ? `${size}% ${pace > 1 ? "faster" : "slower"}` : "as fast";
}
