// Every note, in a table that sorts and filters.

import { choose, visit } from "./choice.js";
import { centsColour } from "./colours.js";
import { remarksOn, vibratoOf } from "./piece.js";
import { meets, QUESTIONS, ranked } from "./questions.js";
import { searchFor } from "./search.js";
import { follow, inView, on, state } from "./state.js";
import { $, count, element, figure } from "./text.js";

const PAGE_ROWS = 20;
const ORDERS = { furthest: ["±", Math.abs], descending: ["▼", (x) => x], ascending: ["▲", (x) => -x] };
const RISING = ["ascending", "descending"];
const FALLING = ["descending", "ascending"];
const EITHER = ["furthest", ...FALLING];

const measure = (value, unit, orders, digits) => ({
  value,
  orders,
  ranks: true,
  text: (note) => figure(value(note), unit, digits),
});
const COLUMNS = {
  Where: { value: (note) => note.onset, text: (note) => state.piece.where(note), orders: RISING },
  Time: {
    value: (note) => note.bar && note.onset,
    text: (note) => state.piece.clock(note.onset),
    orders: RISING,
  },
  Player: { value: (note) => note.player.index, text: (note) => note.player.label, orders: RISING },
  Note: { value: (note) => note.pitch, text: (note) => note.name, orders: RISING },
  Length: {
    value: (note) => note.length,
    text: (note) => `${note.length.toFixed(2)} s`,
    orders: FALLING,
  },
  Cents: measure((note) => note.cents, "", EITHER),
  "The other": measure((note) => note.partner?.cents, "", EITHER),
  Difference: measure((note) => note.cents - note.partner?.cents, "", EITHER),
  Late: measure((note) => note.late_ms, "ms", EITHER),
  Level: measure((note) => note.level_db, "dB", FALLING, 1),
  "Louder than the other": measure((note) => note.level_db - note.partner?.level_db, "dB", EITHER, 1),
  Balance: measure((note) => note.balance_db, "dB", RISING),
  Vibrato: {
    ...measure((note) => note.vibrato_hz && note.vibrato_cents, "", FALLING),
    text: (note) => (note.vibrato_hz === 0 ? "none" : vibratoOf(note)),
  },
  Velocity: { value: (note) => note.velocity, text: (note) => `${note.velocity || ""}`, orders: FALLING },
  Confidence: {
    value: (note) => note.confidence,
    text: (note) => (note.confidence >= 0 ? `${Math.round(100 * note.confidence)}%` : ""),
    orders: RISING,
  },
};
const FILTERS = {
  "All notes": () => true,
  ...Object.fromEntries(
    Object.entries(QUESTIONS).map(([name, question]) => [name, (note) => meets(question, note)]),
  ),
  Doubtful: (note) => note.doubtful,
  "In view": (note) => inView(note.onset),
};
const FIRST_SORTS = {
  "Out of tune": ["Cents", "furthest"],
  Early: ["Late", "ascending"],
  Late: ["Late", "descending"],
  Covered: ["Balance", "ascending"],
};

let sort = ["Where", "ascending"];
let first = 0;
let shown = [];

function selected() {
  const [player, kind] = [$("#which-player").value, FILTERS[$("#which-notes").value]];
  const matches = searchFor($("#search").value, state.piece.players);
  const notes = (state.piece.players[player] ?? state.piece).notes.filter(
    (note) => kind(note) && matches(note),
  );
  const { value, ranks } = COLUMNS[sort[0]];
  const size = (note) => ORDERS[sort[1]][1](value(note));
  const known = (note) => (Number.isFinite(size(note)) ? size(note) : -Number.MAX_VALUE);
  return ranks ? ranked(notes, size) : notes.sort((a, b) => known(b) - known(a));
}

function header(name) {
  const { orders } = COLUMNS[name];
  const order = sort[0] === name && sort[1];
  const onclick = () => {
    sort = [name, orders[(orders.indexOf(order) + 1) % orders.length]];
    turnTo(0);
    $(`#notes th[data-column="${name}"] button`).focus();
  };
  const button = element("button", { class: "link", onclick }, name, order && ` ${ORDERS[order][0]}`);
  return element(
    "th",
    { "data-column": name, "aria-sort": order === "furthest" ? "other" : order || "none" },
    button,
  );
}

function row(note, names) {
  const cells = names.map((name) => element("td", { "data-column": name }, COLUMNS[name].text(note)));
  const onclick = (event) => {
    event.stopPropagation();
    visit(note);
  };
  cells[0].replaceChildren(
    element("button", { class: "link", title: "Show in the chart", onclick }, cells[0].textContent),
  );
  cells[names.indexOf("Cents")]?.style.setProperty("color", centsColour(note.cents, [35, 33, 29]));
  cells[names.indexOf("Player")].style.color = note.player.colour;
  return element(
    "tr",
    { class: note.firm ? "" : "unsure", onclick: () => choose(note) },
    cells,
    element("td", {}, remarksOn(note)),
  );
}

function markChosen() {
  for (const [i, line] of [...$("#notes tbody").rows].entries())
    line.setAttribute("aria-current", shown[i] === state.chosen);
}

function turnTo(start) {
  const notes = selected();
  const names = Object.keys(COLUMNS).filter((name) =>
    state.piece.notes.some((note) => Number.isFinite(COLUMNS[name].value(note))),
  );
  first = start < notes.length ? start : 0;
  shown = notes.slice(first, first + PAGE_ROWS);
  $("#notes thead tr").replaceChildren(...names.map(header), element("th", {}, "Remarks"));
  $("#notes tbody").replaceChildren(...shown.map((note) => row(note, names)));
  const range = notes.length > PAGE_ROWS ? `${first + 1} to ${first + shown.length} of ` : "";
  $("#notes .readout").textContent = range + count(notes.length, "note");
  $("#earlier-rows").disabled = !first;
  $("#later-rows").disabled = first + PAGE_ROWS >= notes.length;
  markChosen();
}

function filterBy(kind) {
  sort = FIRST_SORTS[kind] ?? sort;
  turnTo(0);
}

export function listNotes(kind, player) {
  [$("#which-notes").value, $("#which-player").value, $("#search").value] = [kind, player?.index ?? "", ""];
  filterBy(kind);
  $("#notes").scrollIntoView();
  $("#notes tbody button").focus({ preventScroll: true });
}

export function addList() {
  $("#which-player").append(...state.piece.players.map(({ label, index }) => new Option(label, index)));
  $("#which-notes").append(...Object.keys(FILTERS).map((name) => new Option(name)));
  $("#which-notes").onchange = (event) => filterBy(event.target.value);
  $("#which-player").onchange = $("#search").oninput = () => turnTo(0);
  $("#earlier-rows").onclick = () => turnTo(first - PAGE_ROWS);
  $("#later-rows").onclick = () => turnTo(first + PAGE_ROWS);
  follow("piece", () => turnTo(first));
  on("chosen", markChosen);
  on("view", () => $("#which-notes").value === "In view" && turnTo(0));
}
