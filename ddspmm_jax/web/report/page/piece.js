// One performance: its players, notes and bars. Times are in seconds from the excerpt's start.

import { noteColour, PLAYERS } from "./colours.js";
import { clamp, lastBegun } from "./numbers.js";
import { bytesOf, joined, minutes, noteName } from "./text.js";

const SHORT_S = 0.15; // under five frames, too few to measure a pitch well
const SHORT_SUNG_S = 0.25; // a consonant, and less than a cycle of vibrato
const SURE_VIBRATO_S = 0.5;
const DOUBTFUL_CONFIDENCE = 0.5;
const ORNAMENTS = ["", "grace note", "trill", "tremolo"];

const floats = (base64) => new Float32Array(bytesOf(base64).buffer);

// An earlier release's report, opened beside this one, has no tempos of its own.
const tempoOf = ({ quarters, start_s, end_s, tempo = (60 * quarters) / (end_s - start_s) }) =>
  tempo ?? Number.NaN;

export class Piece {
  #movements;

  constructor(data) {
    this.data = data;
    this.duration = data.duration_s;
    this.bars = data.bars.map((bar) => ({ ...bar, tempo: tempoOf(bar) }));
    this.#movements = this.bars.some(({ movement }) => movement !== this.bars[0].movement);
    const word = data.players.some((player) => player.sings) ? "verse" : "pass";
    for (const passes of Map.groupBy(this.bars, (bar) => bar.place).values()) {
      for (const [index, bar] of passes.entries()) {
        bar.pass = passes.length > 1 ? ` (${word} ${index + 1})` : "";
        bar.name = this.nameOf([bar]);
      }
    }
    this.setPlayers(data.players);
  }

  // Of consecutive bars.
  nameOf(bars, withPass = true) {
    const [first, last] = [bars[0], bars.at(-1)];
    const movement = (bar) => (this.#movements ? `mvt ${bar.movement}, ` : "");
    if (first.movement !== last.movement) return `${this.nameOf([first])} to ${this.nameOf([last])}`;
    const numbers =
      first.number === last.number ? `bar ${first.number}` : `bars ${first.number}–${last.number}`;
    return movement(first) + numbers + (withPass ? first.pass : "");
  }

  setPlayers(stored) {
    this.players = stored.map((player, index) => this.#player(player, index));
    for (const player of this.players) {
      const namesakes = this.players.filter((other) => other.name === player.name);
      player.label = namesakes.length > 1 ? `${player.name} ${namesakes.indexOf(player) + 1}` : player.name;
    }
    this.notes = this.players.flatMap((player) => player.notes).sort((a, b) => a.onset - b.onset);
    this.peak_db = Math.max(
      ...this.players.map(({ loudness }) => loudness.reduce((a, b) => Math.max(a, b), -200)),
    );
  }

  #player({ name, instrument, keyboard, step_s, loudness_db, spread, voices, sings }, index) {
    const player = {
      index,
      keyboard,
      shortest: sings ? SHORT_SUNG_S : SHORT_S,
      step: step_s,
      name: name || (instrument === "any" ? "Player" : instrument[0].toUpperCase() + instrument.slice(1)),
      instrument: name && !name.toLowerCase().includes(instrument) && instrument !== "any" ? instrument : "",
      colour: PLAYERS[index % PLAYERS.length],
      loudness: floats(loudness_db),
      spread: spread?.map(floats),
    };
    player.voices = voices.map(({ pitch, notes }, voice) => {
      const curve = pitch && floats(pitch).map((value) => value - this.data.tuning_cents / 100);
      return notes.onset.map((_, i) => this.#note(notes, { player, voice, index: i, curve }));
    });
    player.sounds = player.voices.flat().sort((a, b) => a.onset - b.onset || b.pitch - a.pitch);
    player.notes = player.sounds.filter((note) => !note.extra);
    // A trill's further sounds belong to the written note before them.
    let head;
    for (const note of player.voices.flat()) {
      if (!note.extra) head = note;
      note.head = head;
      head.length = note.end - head.onset;
      head.short = head.length < player.shortest;
    }
    return player;
  }

  #note(columns, note) {
    for (const name in columns) note[name] = columns[name][note.index] ?? Number.NaN;
    const spelling = this.data.notation?.spellings?.[`n${note.note_id}`];
    note.bar = this.bars[note.bar];
    note.name = noteName(note.pitch - note.departure, spelling);
    note.heard = noteName(note.pitch, spelling);
    // What the note is measured against: the written pitch, in the octave that was played.
    note.aim = note.pitch - (note.departure % 12);
    note.cents =
      note.intonation_cents + 100 * (note.pitch - note.aim) - this.data.tuning_cents - note.drift_cents;
    if (note.player.keyboard || !note.played) note.cents = note.vibrato_hz = Number.NaN;
    if (!note.vibrato_hz) note.vibrato_cents = Number.NaN;
    if (!note.played) note.level_db = note.balance_db = note.velocity = Number.NaN;
    if (note.confidence < 0) note.confidence = Number.NaN;
    note.velocity ||= Number.NaN;
    note.extra &&= note.index > 0; // an excerpt may begin within a trill
    note.doubtful = note.confidence < DOUBTFUL_CONFIDENCE;
    note.firm =
      Boolean(note.played) &&
      note.end - note.onset >= note.player.shortest &&
      !note.doubtful &&
      !note.ornament;
    // A copy has a fixed shape, which browsers read several times faster.
    return { ...note, colour: noteColour(note), partner: undefined, edited: false };
  }

  clock(time, digits = 1) {
    return minutes(time + this.data.start_s, digits);
  }

  barAt(time) {
    const bar = this.bars[lastBegun(this.bars, time + 1e-3, (each) => each.start_s)];
    return bar && time <= bar.end_s ? bar : undefined;
  }

  position(time) {
    const bar = this.barAt(time);
    if (!bar) return "";
    return `${bar.name}, beat ${Math.floor(bar.beats[lastBegun(bar.beats_s, time + 1e-3, Number)])}`;
  }

  where(note) {
    if (!note.bar) return this.clock(note.onset);
    return `${note.bar.name}${note.beat ? `, beat ${Number(note.beat.toFixed(2))}` : ""}`;
  }
}

export const soundingAt = (player, time) =>
  player.voices
    .map((notes) => notes[lastBegun(notes, time + 1e-3, (note) => note.onset)])
    .filter((note) => note && time < note.end);

// The first and last point of the curves within a note, or the nearest if it falls between two.
export function framesOf({ player, onset, end }) {
  const first = Math.min(Math.ceil(onset / player.step - 1e-3), player.loudness.length - 1);
  return [first, clamp(Math.ceil(end / player.step - 1e-3) - 1, first, player.loudness.length - 1)];
}

export const vibratoOf = (note) =>
  note.vibrato_hz ? `${note.vibrato_hz.toFixed(1)} Hz, ±${Math.round(note.vibrato_cents)} cents` : "";

export function lackOfVibrato(note) {
  if (note.vibrato_hz === 0) return "none";
  if (note.velocity) return ""; // a struck note has no course of pitch
  return note.end - note.onset < SURE_VIBRATO_S ? "too short to tell" : "could not tell";
}

export const remarksOn = (note) =>
  joined(
    note.edited && "edited",
    !note.played && "left out",
    note.departure && `replaced by ${note.heard}`,
    ORNAMENTS[note.ornament],
    note.plucked && "plucked",
    note.short && "short",
    note.doubtful && "doubtful",
  );
