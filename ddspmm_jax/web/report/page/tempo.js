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
  row.axis(low, high, row.ticks(low, high, [5, 10, 20, 40]));
  const around = beats.filter(([time]) => time > state.view[0] - 10 && time < state.view[1] + 10);
  context.beginPath();
  for (const [time, tempo] of around.length < row.width / 3 ? around : [])
    context.lineTo(x(time), row.y(tempo));
  Object.assign(context, { strokeStyle: "#23211d55", lineWidth: 1 }).stroke();
  const steps = (tempoOf) => bars.map((bar) => [bar.start_s, bar.end_s, tempoOf(bar)]);
  row.stairs(
    steps((bar) => bar.partner?.tempo),
    OTHER,
  );
  row.stairs(
    steps((bar) => bar.tempo),
    INK,
  );
}

export function addTempo() {
  const { bars } = state.piece;
  const section = $("#tempo");
  section.hidden = !bars.length;
  if (section.hidden) return;
  const beats = bars.filter((bar) => bar.tempo).flatMap(beatTempos);
  new Chart(section, () => [{ title: "♩ a minute", height: 76, draw: (row) => drawTempo(row, beats) }]);
  follow("cursor piece", () => {
    const bar = state.piece.barAt(sound.time);
    const other = bar?.partner?.tempo && `the other ${Math.round(bar.partner.tempo)}`;
    setText(
      $(".readout", section),
      bar ? joined(bar.name, bar.tempo && `♩ = ${Math.round(bar.tempo)}`, other) : "",
    );
  });
}
