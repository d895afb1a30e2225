// The report's page as the editor serves it: undo and redo, exports, and the list of edits.

import { visit } from "../../io/report/page/choice.js";
import { start } from "../../io/report/page/main.js";
import { sound } from "../../io/report/page/sound.js";
import { emit, on, state } from "../../io/report/page/state.js";
import { $, count, element, setText, tell } from "../../io/report/page/text.js";
import { addBands } from "./bands.js";
import { addFields } from "./fields.js";
import { addHandles } from "./handles.js";
import { history, noteOf, redo, remove, settled, startHistory, undo } from "./history.js";
import { revise } from "./scope.js";
import { askJson, servedSources } from "./server.js";
import { changesIn, timesOf } from "./words.js";

const EXPORTS = { "remix.wav": "remix", "stems.zip": "stems", "performance.mid": "MIDI" };

function exportButton([kind, label]) {
  const button = element("button", { "data-export": kind }, `Export ${label}`);
  button.onclick = async () => {
    Object.assign(button, { disabled: true, textContent: "Exporting…" });
    try {
      await settled();
      const { notices } = await askJson(`export/${kind}`, { method: "POST" });
      if (notices.length) tell(notices.join("\n"));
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
    const { saved, past, future, busy } = history;
    [buttons[0].disabled, buttons[1].disabled, section.hidden] = [
      !past.length,
      !future.length,
      !saved.edits.length,
    ];
    setText(
      status,
      busy ? "Saving…" : saved.edits.length ? `${count(saved.edits.length, "edit")} saved` : "No edits",
    );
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
