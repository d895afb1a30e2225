// The tempo curve: a step for each bar, and a thin line through the beats.

import { Chart } from "./chart.js";
import { INK, OTHER } from "./colours.js";
import { quantile } from "./numbers.js";
import { sound } from "./sound.js";
import { follow, state } from "./state.js";
import { $, joined, setText } from "./text.js";

// [time, quarter notes a minute] for each beat. In 6/8 and its kin, three units make a beat.
function beatTempos(bar) {
  const [count, unit] = bar.signature;
  const units = count > 3 && count % 3 === 0 ? 3 : 1;
  const marks = bar.beats
    .map((beat, i) => [beat, bar.beats_s[i]])
    .filter(([beat], i) => !i || (beat - 1) % units === 0);
  marks.push([bar.beats[0] + (bar.quarters * unit) / 4, bar.end_s]);
  return marks.slice(1).map(([beat, time], i) => {
    const [before, then] = marks[i];
    return [(time + then) / 2, (240 * (beat - before)) / unit / (time - then)];
  });
}

function drawTempo(row, beats) {
  const { context, x } = row;
  const { bars } = state.piece;
  const tempos = bars.flatMap((bar) => [bar.tempo, bar.partner?.tempo]);
  const [low, high] = [0.8 * quantile(tempos, 0.02), 1.15 * quantile(tempos, 0.98)];
  const step = [5, 10, 20, 40].find((size) => (high - low) / size <= 4) ?? 100;
  const ticks = [0, 1, 2, 3].map((i) => (Math.ceil(low / step) + i) * step).filter((tick) => tick < high);
  row.axis(low, high, ticks);
  const line = (points, strokeStyle, lineWidth) => {
    context.beginPath();
    for (const [time, tempo] of points) context.lineTo(x(time), row.y(tempo));
    Object.assign(context, { strokeStyle, lineWidth }).stroke();
  };
  const shown = bars.filter((bar) => bar.end_s > state.view[0] && bar.start_s < state.view[1]);
  const stairs = (tempoOf) =>
    shown.flatMap((bar) => [
      [bar.start_s, tempoOf(bar)],
      [bar.end_s, tempoOf(bar)],
    ]);
  const around = beats.filter(([time]) => time > state.view[0] - 10 && time < state.view[1] + 10);
  if (around.length < row.width / 3) line(around, "#23211d55", 1);
  line(
    stairs((bar) => bar.partner?.tempo),
    OTHER,
    2,
  );
  line(
    stairs((bar) => bar.tempo),
    INK,
    2,
  );
}

export function addTempo() {
  const { bars } = state.piece;
  const section = $("#tempo");
  section.hidden = !bars.length;
  if (section.hidden) return;
  const beats = bars.flatMap(beatTempos);
  new Chart(section, () => [{ title: "♩ a minute", height: 76, draw: (row) => drawTempo(row, beats) }]);
  follow("cursor piece", () => {
    const bar = state.piece.barAt(sound.time);
    const other = bar?.partner && `the other ${Math.round(bar.partner.tempo)}`;
    setText($(".readout", section), bar ? joined(bar.name, `♩ = ${Math.round(bar.tempo)}`, other) : "");
  });
}
