// An edit in words.

import { figure, joined, minutes } from "../../report/page/text.js";

export const timesOf = ({ start_s, end_s }) =>
  start_s || end_s ? `${minutes(start_s ?? 0)} to ${end_s ? minutes(end_s) : "the end"}` : "";

export const changesIn = (edit) =>
  joined(
    edit.retune && "put in tune",
    edit.semitones && figure(edit.semitones, "semitones"),
    edit.cents && figure(edit.cents, "cents"),
    edit.gain_db && figure(edit.gain_db, "dB", 1),
    "vibrato" in edit && `vibrato ${Math.round(100 * edit.vibrato)}%`,
    edit.mute && "muted",
    edit.instrument,
  );
