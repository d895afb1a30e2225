// A section for each player: Solo and Mute, the figures under the pointer, and the chart.

import { Chart } from "./chart.js";
import { choose } from "./choice.js";
import { clamp, least } from "./numbers.js";
import { timbreRows } from "./pictures.js";
import { framesOf, soundingAt } from "./piece.js";
import { playerRows } from "./rows.js";
import { sound } from "./sound.js";
import { emit, follow, span, state } from "./state.js";
import { $, count, element, figure, joined, setText } from "./text.js";

const REACH_PX = 8;
export const charts = [];

function readout(player, time) {
  const frame = Math.min(Math.round(time / player.step), player.loudness.length - 1);
  const notes = soundingAt(player, time).filter((note) => note.played);
  const described = notes.map((note) => {
    if (!note.curve) return note.name;
    // Choosing a note puts the cursor at its onset, where its pitch has not settled.
    const isChosen = note === state.chosen && time === note.onset && Number.isFinite(note.cents);
    const pitch = isChosen ? note.aim + note.cents / 100 : note.curve[clamp(frame, ...framesOf(note))];
    const hz = state.piece.data.reference_pitch_hz * 2 ** ((pitch + note.drift_cents / 100 - 69) / 12);
    return `${note.name} ${figure(100 * (pitch - note.aim), "cents")}${notes.length > 1 ? "" : `, ${hz.toFixed(1)} Hz`}`;
  });
  const level = player.loudness[notes.length ? clamp(frame, ...framesOf(notes[0])) : frame];
  return joined(state.piece.clock(time, 2), described.join(", ") || "rest", figure(level, "dB"));
}

// The note that a pointer means: the nearest in time, and in a chord the nearest in height.
export function noteNear(index, time, row, y) {
  const perSecond = charts[index].width / span();
  const away = (note) => perSecond * Math.max(note.onset - time, time - note.end, 0);
  const key = { Pitch: "pitch", Cents: "cents", Velocity: "velocity" }[row?.title];
  const near = state.piece.players[index].sounds.filter((note) => away(note) < REACH_PX);
  return least(near, (note) => 4 * away(note) + ((key && Math.abs(row.y(note[key]) - y)) || 0))?.head;
}

function addPlayer({ index, label, colour, instrument, notes, voices }, timbre) {
  const player = () => state.piece.players[index];
  const toggles = ["Solo", "Mute"].map((name) => {
    const control = name.toLowerCase();
    const about = {
      class: control,
      "aria-label": `${name} ${label}`,
      title: `Key ${name[0]}, with a note chosen`,
    };
    return element("button", { ...about, onclick: () => sound.toggle(control, index) }, name);
  });
  const figures = element("span", { class: "readout" });
  const facts = joined(
    instrument,
    count(notes.length, "note"),
    voices.length > 1 && count(voices.length, "voice"),
  );
  const heading = element(
    "div",
    { class: "heading" },
    element("h2", { id: `player-${index}` }, `${index + 1}. ${label}`),
    element("span", { class: "group" }, toggles),
    element("span", { class: "facts" }, facts),
    figures,
  );
  const section = element(
    "section",
    { class: "player", "data-index": index, style: `--accent: ${colour}` },
    heading,
  );
  $("#players").append(section);
  const chart = new Chart(
    section,
    () => [...playerRows(player()), !player().keyboard && timbre],
    (time, row, y) => {
      sound.set({ time });
      choose(noteNear(index, time, row, y), { seek: false });
    },
  );
  charts.push(chart);

  let pointerX = null;
  const read = () =>
    setText(figures, readout(player(), pointerX === null ? sound.time : chart.timeAt(pointerX)));
  for (const type of ["pointermove", "pointerleave"]) {
    chart.box.addEventListener(type, (event) => {
      pointerX = type === "pointermove" && event.pointerType !== "touch" ? event.clientX : null;
      read();
    });
  }
  follow("view cursor piece", read);
  follow("sound", () => {
    for (const button of toggles) button.setAttribute("aria-pressed", sound[button.className].has(index));
    section.classList.toggle("silent", !sound.hears(index));
  });
}

export async function addPlayers() {
  $("#hues").hidden = state.piece.players.every((player) => player.keyboard);
  const timbres = await timbreRows(state.piece.data.timbres);
  for (const player of state.piece.players) addPlayer(player, timbres[player.index]);
  for (const title of new Set(charts.flatMap((chart) => chart.rows.map((row) => row.title)))) {
    const button = $("#rows").appendChild(element("button", { "aria-pressed": true }, title));
    button.onclick = () => {
      if (!state.hiddenRows.delete(title)) state.hiddenRows.add(title);
      button.setAttribute("aria-pressed", !state.hiddenRows.has(title));
      emit("piece");
    };
  }
}
