// Dragged changes: three handles on the chosen note, and with a mouse any note in the pitch row.

import { choose } from "../../report/page/choice.js";
import { cancelGesture, SLOP_PX } from "../../report/page/gestures.js";
import { clamp } from "../../report/page/numbers.js";
import { charts, noteNear } from "../../report/page/players.js";
import { inView, on, state } from "../../report/page/state.js";
import { element, figure } from "../../report/page/text.js";
import { change, noteOf, targetOf } from "./history.js";

const GRIP_PX = 9;
const round = (value, digits) => Number(value.toFixed(digits));

// `moved` turns a distance along the row's axis into the edit's new values, and words for them.
const pitchMoved = (note, cents) => [
  (edit) => ({ cents: round(edit.cents + Math.round(cents), 1) }),
  figure(note.cents + Math.round(cents), "cents"),
];
const HANDLES = {
  pitch: { row: "Cents", sign: "↕", at: (note) => note.cents, moved: pitchMoved },
  vibrato: {
    row: "Cents",
    sign: "∿",
    shift: 26,
    at: (note) => note.cents + note.vibrato_cents,
    moved(note, cents) {
      const factor = Math.max(1 + cents / note.vibrato_cents, 0);
      return [
        (edit) => ({ vibrato: round(Math.min(edit.vibrato * factor, 10), 2) }),
        `±${Math.round(factor * note.vibrato_cents)} cents`,
      ];
    },
  },
  level: {
    row: "Level",
    sign: "↕",
    at: (note) => note.level_db,
    moved(_, db) {
      const step = clamp(round(db / 2, 1), -40, 20); // the row is low, so the level moves at half its pace
      return [(edit) => ({ gain_db: round(edit.gain_db + step, 1) }), figure(step, "dB", 1)];
    },
  },
};

const tip = element("div", { class: "tip", hidden: "" });

// Follows a pointer from `press` on, and makes the change when it lets go. Escape gives up.
// A drag that goes further sideways than up or down is the chart's own, and changes no note.
function drag(press, note, row, moved, handle) {
  const chart = charts[note.player.index];
  const listening = new AbortController();
  const listen = (type, listener) =>
    addEventListener(type, listener, { signal: listening.signal, capture: true });
  let values = null;
  let reach = 0; // the furthest up or down so far
  const end = () => {
    listening.abort();
    tip.hidden = true;
    handle?.style.removeProperty("translate");
  };
  listen("pointermove", (event) => {
    const { clientX, clientY } = event;
    const up = press.clientY - clientY;
    reach = Math.max(reach, Math.abs(up));
    if (Math.abs(clientX - press.clientX) > Math.max(reach, SLOP_PX)) return end();
    event.stopPropagation();
    if (reach <= SLOP_PX) return;
    [values, tip.textContent] = moved(note, up * row.perPixel);
    Object.assign(tip.style, { left: `${clientX + 16}px`, top: `${clientY - 44}px` });
    tip.hidden = false;
    handle?.style.setProperty("translate", `0 ${-up}px`);
  });
  listen("pointerup", () => {
    end();
    if (values || handle) cancelGesture(chart, press);
    if (!values) return;
    choose(noteOf(targetOf(note)), { seek: false }); // a save may have renewed the notes meanwhile
    change(targetOf(note), values);
  });
  listen("pointercancel", end);
  listen("pointerdown", end); // a second finger makes it a pinch
  listen("keydown", (event) => {
    if (event.key !== "Escape") return;
    end();
    cancelGesture(chart, press);
  });
}

function addHandle(name, { row: title, sign, shift = 0, at, moved }) {
  const handle = element(
    "div",
    { class: "handle", id: `${name}-handle`, title: `Drag to change the ${name}` },
    sign,
  );
  const rowOf = (note) => charts[note.player.index].rows.find((row) => row.title === title);
  handle.onpointerdown = (event) => {
    if (!event.button) drag(event, state.chosen, rowOf(state.chosen), moved, handle);
  };
  on("drawn chosen", () => {
    const note = state.chosen;
    const middle = note && (Math.max(note.onset, state.view[0]) + Math.min(note.end, state.view[1])) / 2;
    const row = note && inView(middle) && Number.isFinite(at(note)) && rowOf(note);
    handle.hidden = !row;
    if (!row) return;
    const { box } = charts[note.player.index];
    if (handle.parentNode !== box) box.append(handle);
    Object.assign(handle.style, { left: `${row.x(middle) + shift}px`, top: `${row.y(at(note))}px` });
  });
}

function connectPitchRow(chart, index) {
  const gripped = ({ clientX, clientY, pointerType, button }) => {
    const [row, y] = chart.rowAt(clientY);
    const note =
      pointerType !== "touch" &&
      button <= 0 &&
      row?.title === "Pitch" &&
      noteNear(index, chart.timeAt(clientX), row, y);
    return note && Number.isFinite(note.cents) && Math.abs(row.y(note.pitch) - y) < GRIP_PX
      ? [note, row]
      : [];
  };
  chart.canvas.onpointermove = (event) => {
    chart.canvas.style.cursor = gripped(event).length ? "ns-resize" : "";
  };
  chart.canvas.onpointerdown = (event) => {
    const [note, row] = gripped(event);
    if (note) drag(event, note, row, (_, semitones) => pitchMoved(note, 100 * semitones));
  };
}

export function addHandles() {
  document.body.append(tip);
  for (const entry of Object.entries(HANDLES)) addHandle(...entry);
  charts.forEach(connectPitchRow);
}
