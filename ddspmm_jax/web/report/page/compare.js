// A second performance of the same score, read from its report.html. Notes and bars get their `partner`s.

import { clamp, lastBegun, median } from "./numbers.js";
import { matchGain } from "./passages.js";
import { Piece } from "./piece.js";
import { sound } from "./sound.js";
import { emit, state } from "./state.js";
import { $, tell } from "./text.js";
import { storedSources } from "./tracks.js";

const AGREEMENT = 0.8; // of the notes that both have, in written pitch

// Pairs the first pass with the first, and so on. A repeat that the other left out meets its last pass.
function pair(own, others, key) {
  const theirs = Map.groupBy(others, key);
  for (const [name, passes] of Map.groupBy(own, key)) {
    const found = theirs.get(name) ?? [];
    for (const [pass, item] of passes.entries()) item.partner = found[pass] ?? found.at(-1);
  }
}

// Call this again when the notes have been replaced.
export function pairNotes(piece = state.piece, other = state.other) {
  pair(piece.notes, other?.notes.filter((note) => note.note_id >= 0) ?? [], (note) => note.note_id);
  pair(piece.bars, other?.bars ?? [], (bar) => bar.place);
  for (const player of piece.players)
    player.partner = player.notes.find((note) => note.partner)?.partner.player;
  return piece.notes.filter((note) => note.partner);
}

// From one clock to the other, through [from, to] pairs. It stands still rather than run backwards a little.
function clockThrough(pairs) {
  const knots = pairs.sort((a, b) => a[0] - b[0]).filter(([from], i) => !i || from > pairs[i - 1][0]);
  return (time) => {
    const i = clamp(
      lastBegun(knots, time, ([from]) => from),
      0,
      knots.length - 1,
    );
    const [[from, to], next] = [knots[i], knots[i + 1]];
    const slope = next && time >= from ? (next[1] - to) / (next[0] - from) : 1;
    return to + (time - from) * clamp(slope, 0, 3);
  };
}

function stored(text, name) {
  const opening = `<script type="application/json" id="${name}">`;
  const start = text.indexOf(opening) + opening.length;
  return JSON.parse(text.slice(start, text.indexOf("<", start)));
}

async function open(file) {
  let other;
  let source;
  try {
    const text = await file.text();
    other = new Piece(stored(text, "data"));
    const { tracks, ...rest } = stored(text, "sound");
    source = storedSources({ ...rest, tracks: { recording: tracks.recording } }).recording;
  } catch {
    throw new Error(
      `${file.name} is not a report of this version. Choose the report.html of another result.`,
    );
  }
  const notes = pairNotes(state.piece, other);
  const written = (note) => note.pitch - note.departure;
  // Either may have been played in another key.
  const shift = median(notes.map((note) => written(note) - written(note.partner)));
  const agreeing = notes.filter((note) => (written(note) - written(note.partner) - shift) % 12 === 0);
  if (agreeing.length <= AGREEMENT * notes.length) {
    throw new Error(
      `${other.data.title} shares no passage with this performance. Estimate both from one score file.`,
    );
  }
  other.toOwn = clockThrough(notes.map((note) => [note.onset, note.partner.onset]));
  matchGain(state.piece, other);
  const toPage = clockThrough(notes.map((note) => [note.partner.onset, note.onset]));
  const about = `The recording of ${other.data.title}, from the same note`;
  sound.sources.other = {
    ...source,
    whole: true,
    label: "The other",
    about,
    toOwn: other.toOwn,
    toPage: (time) => clamp(toPage(time), 0, state.piece.duration),
  };
  return other;
}

function showBeside(other) {
  state.other = other;
  pairNotes();
  if (!other) delete sound.sources.other;
  $("#beside").hidden = !other;
  $("#beside span").textContent = other
    ? `The other: ${other.data.title}, A = ${other.data.reference_pitch_hz.toFixed(1)} Hz, at matched gain`
    : "";
  sound.set({ group: sound.group in sound.sources ? sound.group : "recording" });
  emit("piece");
}

export function addComparing() {
  const input = $("#other-report");
  $("#compare").hidden = !state.piece.notes.some((note) => note.note_id >= 0);
  $("#compare").onclick = () => input.click();
  $("#beside button").onclick = () => showBeside(null);
  input.onchange = async () => {
    try {
      tell("");
      showBeside(await open(input.files[0]));
    } catch (error) {
      pairNotes();
      tell(error.message);
    }
    input.value = "";
  };
}
