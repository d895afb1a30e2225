// The top of the page: who is out of tune, early, late or covered, and where.

import { visit } from "./choice.js";
import { listNotes } from "./list.js";
import { least, median, quantile } from "./numbers.js";
import { vibratoOf } from "./piece.js";
import { meets, QUESTIONS, ranked } from "./questions.js";
import { sound } from "./sound.js";
import { follow, reveal, state } from "./state.js";
import { $, count, element, figure } from "./text.js";

const PLACES = 3;
const HABIT_MS = 10;

const typical = (player, value) => median(player.notes.map(value));
const distance = (player) => typical(player, (note) => Math.abs(note.cents));
const lag = (player) => typical(player, (note) => note.late_ms);
const covered = ({ notes }) => notes.filter((note) => meets(QUESTIONS.Covered, note)).length / notes.length;
const percent = (share) => `${share ? Math.max(Math.round(100 * share), 1) : 0}%`;
const named = (player) => element("b", { style: `color: ${player.colour}` }, player.label);

function habit(sign, word) {
  const player = least(state.piece.players, (each) => -sign * lag(each));
  if (sign * lag(player) < HABIT_MS) return ["No one, as a rule"];
  return [named(player), `, typically ${Math.round(sign * lag(player))} ms ${word}`];
}

const VERDICTS = {
  "Out of tune"() {
    const player = least(state.piece.players, (each) => -distance(each));
    return [named(player), `, typically ${count(Math.round(distance(player)), "cent")} off`];
  },
  Early: () => habit(-1, "ahead"),
  Late: () => habit(1, "behind"),
  Covered() {
    const player = least(state.piece.players, (each) => -covered(each));
    return covered(player) ? [named(player), `, in ${percent(covered(player))} of notes`] : ["No one"];
  },
  "Not as written": (notes) => [count(notes.length, "note")],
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
  const notes = ranked(
    piece.notes.filter((note) => meets(question, note)),
    question.size,
  );
  const trusted = notes.filter((note) => note.firm || (!note.played && !note.doubtful));
  const places = trusted
    .slice(0, PLACES)
    .map((note) => [
      () => visit(note),
      [
        piece.players.length > 1 && named(note.player),
        ` ${note.name}, ${note.bar?.name ?? piece.clock(note.onset)}`,
      ],
      question.text(note),
    ]);
  const all = { class: "link", "aria-label": `List the notes: ${title}`, onclick: () => listNotes(title) };
  const more = notes.length > places.length && element("button", all, `List all ${notes.length}`);
  return card(title, VERDICTS[title](notes), places, more);
}

function tempoCard() {
  const { bars, duration } = state.piece;
  // Pickups say little of the tempo, and the last bar's end is only where the sound died away.
  const whole = bars.slice(0, -1).filter(({ quarters, signature: [count, unit], start_s, end_s }) => {
    return quarters * unit >= 3.99 * count && start_s >= 0 && end_s <= duration;
  });
  if (whole.length < 2) return null;
  const places = Object.entries({ Slowest: 1, Fastest: -1 }).map(([word, sign]) => {
    const bar = least(whole, ({ tempo }) => sign * tempo);
    const go = () => {
      reveal(bar.start_s);
      sound.set({ time: bar.start_s });
      $("#tempo").scrollIntoView({ block: "nearest" });
    };
    return [go, `${word}: ${bar.name}`, `♩ = ${Math.round(bar.tempo)}`];
  });
  const tempo = (some) => `♩ = ${Math.round(median(some.map((bar) => bar.tempo)))}`;
  const other = state.other && element("span", { class: "other" }, `; the other ${tempo(state.other.bars)}`);
  return card("Tempo", [`Typically ${tempo(whole)}`, state.other?.bars.length && other], places);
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
    return notes.length
      ? `${vibratoOf({ vibrato_hz, vibrato_cents })}, on ${count(notes.length, "note")}`
      : "";
  },
  Velocity({ notes }) {
    const [low, middle, high] = [0.05, 0.5, 0.95].map((share) =>
      Math.round(
        quantile(
          notes.map((note) => note.velocity),
          share,
        ),
      ),
    );
    return middle ? `${middle}, mostly ${low} to ${high}` : "";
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
      ...[...Object.entries(QUESTIONS).map(questionCard), tempoCard()].filter(Boolean),
    );
    showPlayers();
  });
}
