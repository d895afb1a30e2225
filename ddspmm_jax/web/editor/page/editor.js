// The report's page as the editor serves it: undo and redo, exports, and the list of edits.

import { visit } from "../../report/page/choice.js";
import { start } from "../../report/page/main.js";
import { sound } from "../../report/page/sound.js";
import { emit, on, state } from "../../report/page/state.js";
import { $, count, element, setText, tell } from "../../report/page/text.js";
import { addBands } from "./bands.js";
import { addFields } from "./fields.js";
import { addHandles } from "./handles.js";
import { history, isMuted, noteOf, redo, remove, setMuted, settled, startHistory, undo } from "./history.js";
import { revise } from "./scope.js";
import { askJson, servedSources } from "./server.js";
import { changesIn, timesOf } from "./words.js";

const EXPORTS = { "remix.wav": "remix", "stems.zip": "stems", "performance.mid": "MIDI" };

// An export holds what is heard, and a Solo or a Mute is easily forgotten.
function absentPlayers() {
  const { solo, mute } = sound;
  const absent = state.piece.players.filter(
    ({ index }) => mute.has(index) || (solo.size && !solo.has(index)),
  );
  const labels = absent.map(({ label }) => label).join(", ");
  return labels && `The export follows Solo and Mute, and leaves out ${labels}.`;
}

// Mute is an edit like any other: it is saved, undone and exported.
function connectMute() {
  sound.onMute = setMuted;
  on("piece", () => {
    const muted = state.piece.players.map(({ index }) => index).filter(isMuted);
    const isShown = muted.length === sound.mute.size && muted.every((index) => sound.mute.has(index));
    if (!history.busy && !isShown) sound.set({ mute: new Set(muted) });
  });
}

function savedText({ saved, busy, failure }) {
  if (busy) return "Saving…";
  if (failure) return "Last change not saved";
  return saved.edits.length ? `${count(saved.edits.length, "edit")} saved` : "No edits";
}

function exportButton([kind, label]) {
  const button = element("button", { "data-export": kind }, `Export ${label}`);
  button.onclick = async () => {
    Object.assign(button, { disabled: true, textContent: "Exporting…" });
    try {
      await settled();
      const query = new URLSearchParams([...sound.solo].map((index) => ["solo", index]));
      const absent = absentPlayers();
      const { notices } = await askJson(`export/${kind}?${query}`, { method: "POST" });
      if (absent || notices.length) tell([absent, ...notices].filter(Boolean).join("\n"));
      element("a", { href: `export/${kind}`, download: "" }).click();
    } catch (error) {
      tell(error.message);
    }
    Object.assign(button, { disabled: false, textContent: `Export ${label}` });
  };
  return button;
}

function editRow(edit) {
  const note = "note" in edit && noteOf(edit);
  const place = element(
    "button",
    { class: "link", onclick: () => (note ? visit(note) : revise(edit, true)) },
    note ? `${note.name}, ${state.piece.where(note)}` : timesOf(edit) || "throughout",
  );
  const remover = element("button", { class: "link", onclick: () => remove(edit) }, "Remove");
  return element(
    "tr",
    {},
    [state.piece.players[edit.source].label, place, changesIn(edit), remover].map((cell) =>
      element("td", {}, cell),
    ),
  );
}

function addHistory() {
  const buttons = [
    element("button", { id: "undo", title: "Ctrl+Z", onclick: undo }, "Undo"),
    element("button", { id: "redo", title: "Ctrl+Shift+Z", onclick: redo }, "Redo"),
  ];
  const status = element("span", { id: "saved", class: "facts", role: "status" });
  $("#loop").after(element("span", { id: "history", class: "group" }, buttons), status);
  const rows = element("tbody");
  const heading = element("div", { class: "heading" }, element("h2", {}, "Edits"));
  const section = element("section", { id: "edits", class: "wide" }, heading, element("table", {}, rows));
  $("#notes").before(section);
  on("edits piece", () => {
    const { saved, steps } = history;
    buttons[0].disabled = !steps.undo;
    buttons[1].disabled = !steps.redo;
    section.hidden = !saved.edits.length;
    setText(status, savedText(history));
    status.classList.toggle("failed", Boolean(history.failure));
    rows.replaceChildren(...saved.edits.map(editRow));
  });
  addEventListener("keydown", (event) => {
    const action = { z: event.shiftKey ? redo : undo, y: redo }[event.key.toLowerCase()];
    if (!action || !(event.ctrlKey || event.metaKey) || event.target.type === "search") return;
    event.preventDefault();
    action();
  });
}

const data = JSON.parse($("#data").textContent);
await start(data, servedSources(data));
startHistory(data);
addHistory();
connectMute();
addFields();
addHandles();
addBands();
$("#actions").prepend(element("a", { href: "../../" }, "Open another"));
$("#actions").append(element("span", { class: "group" }, Object.entries(EXPORTS).map(exportButton)));
$("#hint").textContent = "Choose a note, then drag its handles or type a change.";
$("#about-sound").textContent =
  "Edits are made in the recording itself, and saved in the result's edits.json.";
sound.set({ group: "edited" });
emit("piece");
document.body.dataset.ready = "true";
