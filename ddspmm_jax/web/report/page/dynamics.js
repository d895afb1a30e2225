// The ensemble's level, a step for each bar. Its heading compares the passage in view, and the cursor's bar.

import { Chart } from "./chart.js";
import { INK, OTHER } from "./colours.js";
import { quantile } from "./numbers.js";
import { between, fasterText, louderText, passages } from "./passages.js";
import { sound } from "./sound.js";
import { follow, state } from "./state.js";
import { $, figure, setText, signed } from "./text.js";

let bars = [];

function drawLevels(row) {
  const levels = bars.flatMap((bar) => [bar.level_db, bar.other_db]);
  const [low, high] = [quantile(levels, 0.02) - 3, quantile(levels, 1) + 3];
  row.axis(low, high, row.ticks(low, high, [2, 5, 10, 20]), signed);
  for (const [key, colour] of Object.entries({ other_db: OTHER, level_db: INK })) {
    row.stairs(
      bars.map((bar) => [bar.from, bar.to, bar[key]]),
      colour,
    );
  }
}

function described(passage) {
  if (!passage) return "";
  const words = [figure(passage.level_db, "dB"), louderText(passage), fasterText(passage)];
  return `${passage.name}: ${words.filter(Boolean).join(", ")}`;
}

export function addDynamics() {
  const section = $("#dynamics");
  follow("piece", () => {
    bars = passages(1);
    section.hidden = bars.length < 2;
  });
  new Chart(section, () => [{ title: "dB", height: 76, draw: drawLevels }]);
  follow("view piece", () => {
    const passage = between(...state.view);
    setText($(".facts", section), passage ? `in view, ${described(passage)}` : "");
  });
  follow("cursor piece", () => {
    const { time } = sound;
    setText(
      $(".readout", section),
      described(bars.find(({ from, to }) => from <= time + 1e-3 && time + 1e-3 < to)),
    );
  });
}
