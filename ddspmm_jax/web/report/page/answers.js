// The top of the page: who is out of tune, early, late or covered, and where.

import { visit, visitSpan } from "./choice.js";
import { listNotes } from "./list.js";
import { least, median, quantile } from "./numbers.js";
import { between, fasterText, furthest, louderText, passages } from "./passages.js";
import { vibratoOf } from "./piece.js";
import { meets, QUESTIONS, ranked } from "./questions.js";
import { follow, state } from "./state.js";
import { $, count, element, figure } from "./text.js";

const PLACES = 3;
const PASSAGE_BARS = 4;
const FEWEST_SURE = 16;
const HABIT_MS = 10;

// Over the notes that are sure, if there are enough of them.
function typical({ notes }, value) {
  const sure = notes.filter((note) => note.firm && Number.isFinite(value(note)));
  return median((sure.length >= FEWEST_SURE ? sure : notes).map(value));
}

const distance = (player) => typical(player, (note) => Math.abs(note.cents));
const lag = (player) => typical(player, (note) => note.late_ms);
const covered = ({ notes }) =>
  notes.filter((note) => meets(QUESTIONS.Covered, note)).length /
  notes.filter((note) => Number.isFinite(note.level_db)).length;
const percent = (share) => `${share ? Math.max(Math.round(100 * share), 1) : 0}%`;
const named = (player) => element("b", { style: `color: ${player.colour}` }, player.label);

function habit(sign, word) {
  const player = least(state.piece.players, (each) => -sign * lag(each));
  if (!(player && sign * lag(player) >= HABIT_MS)) return [null, "No one, as a rule"];
  return [player, `, typically ${Math.round(sign * lag(player))} ms ${word}`];
}

// Each gives the player that it names, if any, and its words.
const VERDICTS = {
  "Out of tune"() {
    const player = least(state.piece.players, (each) => -distance(each));
    return [player, `, typically ${count(Math.round(distance(player)), "cent")} off`];
  },
  Early: () => habit(-1, "ahead"),
  Late: () => habit(1, "behind"),
  Covered() {
    const player = least(state.piece.players, (each) => -covered(each));
    return covered(player) ? [player, `, in ${percent(covered(player))} of notes`] : [null, "No one"];
  },
  "Not as written": (notes) => [null, count(notes.length, "note")],
};

function card(title, verdict, places, more) {
  const rows = places.map(([onclick, ...cells]) =>
    element(
      "button",
      { class: "place", onclick },
      cells.map((cell) => element("span", {}, cell)),
    ),
  );
  return element("article", {}, element("h2", {}, title), element("p", {}, verdict), rows, more);
}

function questionCard([title, question]) {
  const { piece } = state;
  if (!piece.notes.some((note) => Number.isFinite(question.size(note)))) return null;
  const everyone = piece.notes.filter((note) => meets(question, note));
  const [player, verdict] = VERDICTS[title](everyone);
  const notes = ranked(
    everyone.filter((note) => !player || note.player === player),
    question.size,
  );
  const trusted = notes.filter((note) => note.firm || (!note.played && !note.doubtful));
  const chords = Map.groupBy(
    trusted,
    (note) => `${note.player.index} ${note.bar?.start_s} ${note.beat || note.onset}`,
  );
  const places = [...chords.values()]
    .slice(0, PLACES)
    .map(([note]) => [
      () => visit(note),
      [
        !player && piece.players.length > 1 && named(note.player),
        ` ${note.name}, ${note.bar?.name ?? piece.clock(note.onset)}`,
      ],
      question.text(note),
    ]);
  const all = {
    class: "link",
    "aria-label": `List the notes: ${title}`,
    onclick: () => listNotes(title, player),
  };
  const more = notes.length > places.length && element("button", all, `List all ${notes.length}`);
  return card(title, [player && named(player), verdict], places, more);
}

const placeOf = (passage, section, text, prefix = "") => [
  () => visitSpan(passage.from, passage.to, $(section)),
  prefix + passage.name,
  text,
];

// The bars, and then the longer passages, that are furthest from the other's.
function differing(size, text, section) {
  return [1, PASSAGE_BARS]
    .flatMap((length) => furthest(passages(length), size, 2))
    .map((passage) => placeOf(passage, section, text(passage)));
}

function tempoCard() {
  const { bars, duration } = state.piece;
  const tempo = (some) => `♩ = ${Math.round(median(some.map((bar) => bar.tempo)))}`;
  if (state.other) {
    const whole = between(0, duration);
    const both = bars.length && `; typically ${tempo(bars)}, and the other ${tempo(state.other.bars)}`;
    const places = differing(({ pace }) => Math.log(pace), fasterText, bars.length ? "#tempo" : "#dynamics");
    return whole && card("Tempo, against the other", [`${fasterText(whole)} in all`, both], places);
  }
  // Pickups say little of the tempo, and the last bar's end is only where the sound died away.
  const whole = bars.slice(0, -1).filter(({ quarters, signature: [count, unit], start_s, end_s, tempo }) => {
    return tempo && quarters * unit >= 3.99 * count && start_s >= 0 && end_s <= duration;
  });
  if (whole.length < 2) return null;
  const places = Object.entries({ Slowest: 1, Fastest: -1 }).map(([word, sign]) => {
    const bar = least(whole, ({ tempo }) => sign * tempo);
    return placeOf({ from: bar.start_s, to: bar.end_s, name: bar.name }, "#tempo", tempo([bar]), `${word}: `);
  });
  return card("Tempo", `Typically ${tempo(whole)}`, places);
}

function dynamicsCard() {
  const bars = passages(1);
  const range = (key) => {
    const levels = bars.map((bar) => bar[key]);
    return `${Math.round(quantile(levels, 0.95) - quantile(levels, 0.05))} dB`;
  };
  if (bars.length < 2 || !state.other) return null;
  const places = differing((passage) => passage.level_db - passage.other_db, louderText, "#dynamics");
  return card(
    "Dynamics, against the other",
    `A range of ${range("level_db")}; the other ${range("other_db")}`,
    places,
  );
}

// Each is a median over the player's notes.
const COLUMNS = {
  "Distance from in tune": (player) => (distance(player) >= 0 ? `${distance(player).toFixed(1)} cents` : ""),
  "Median intonation": (player) =>
    figure(
      typical(player, (note) => note.cents),
      "cents",
      1,
    ),
  "Behind the others": (player) => figure(lag(player), "ms"),
  "Against the loudest other": (player) =>
    figure(
      typical(player, (note) => note.balance_db),
      "dB",
    ),
  Vibrato(player) {
    const notes = player.notes.filter((note) => note.vibrato_hz);
    const [vibrato_hz, vibrato_cents] = ["vibrato_hz", "vibrato_cents"].map((key) =>
      median(notes.map((note) => note[key])),
    );
    if (notes.length) return `${vibratoOf({ vibrato_hz, vibrato_cents })}, on ${count(notes.length, "note")}`;
    return player.notes.some((note) => note.vibrato_hz === 0) ? "none" : "";
  },
  // The middle velocity is 64 in every recording, so only the spread says anything.
  Velocity({ notes }) {
    const [low, high] = [0.05, 0.95].map((share) =>
      Math.round(
        quantile(
          notes.map((note) => note.velocity),
          share,
        ),
      ),
    );
    return low ? `mostly ${low} to ${high}` : "";
  },
};

function showPlayers() {
  const { players } = state.piece;
  const columns = Object.entries(COLUMNS).filter(([, text]) => players.some(text));
  const row = (player, name, kind) =>
    element(
      "tr",
      { class: kind },
      element("th", { scope: "row" }, name),
      columns.map(([, text]) => element("td", {}, text(player) || "–")),
    );
  $("#standing").hidden = !columns.length;
  $("#standing thead tr").replaceChildren(
    ...["Player", ...columns.map(([name]) => name)].map((name) => element("th", {}, name)),
  );
  $("#standing tbody").replaceChildren(
    ...players.flatMap((player) => [
      row(player, named(player), "own"),
      ...(player.partner ? [row(player.partner, "the other", "other")] : []),
    ]),
  );
}

export function addAnswers() {
  follow("piece", () => {
    $("#answers").replaceChildren(
      ...[...Object.entries(QUESTIONS).map(questionCard), tempoCard(), dynamicsCard()].filter(Boolean),
    );
    showPlayers();
  });
}
