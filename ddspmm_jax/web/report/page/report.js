// The page as a file: its sound is the MP3s inside it.

import { start } from "./main.js";
import { state } from "./state.js";
import { $ } from "./text.js";
import { storedSources } from "./tracks.js";

const stored = JSON.parse($("#sound").textContent);
const sources = storedSources(stored);
await start(JSON.parse($("#data").textContent), sources);

const { duration } = sources.recording;
const cut = duration < state.piece.duration - 0.1 ? `, and ends at ${state.piece.clock(duration, 0)}` : "";
$("#about-sound").textContent =
  `To keep this page small, its sound is mono MP3 at ${stored.kbps} kbit/s${cut}. ` +
  "“ddspmm edit” opens the result at full quality, and lets you change its notes.";
document.body.dataset.ready = "true";
