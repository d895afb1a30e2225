// A chart: rows on one canvas, over the page's one time axis. A row has a `title`, a `height` and `draw(row)`.

import { INK, SOFT } from "./colours.js";
import { connectGestures } from "./gestures.js";
import { clamp } from "./numbers.js";
import { sound } from "./sound.js";
import { emit, inView, on, span, state } from "./state.js";
import { $, element } from "./text.js";

const [LEFT, RIGHT, BARS_HEIGHT, TIMES_HEIGHT, GAP] = [62, 12, 20, 20, 10];
const FONT = "11px system-ui, sans-serif";
const TIME_STEPS_S = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600];

// What a row draws with.
class Row {
  constructor(chart, top, { title, height }) {
    Object.assign(this, { title, top, height, left: LEFT, width: chart.width, context: chart.context });
    this.x = (time) => chart.x(time);
  }

  // Sets the scale, and draws a line and a label at each tick.
  axis(low, high, ticks, label = String) {
    const { context } = this;
    this.perPixel = (high - low) / this.height;
    this.y = (value) => this.top + clamp((high - value) / this.perPixel, 1, this.height - 1);
    this.valueAt = (y) => high - (y - this.top) * this.perPixel;
    context.textAlign = "right";
    for (const tick of ticks) {
      context.fillStyle = tick ? "#0000000d" : "#00000038";
      context.fillRect(LEFT, Math.round(this.y(tick)), this.width, 1);
      context.fillStyle = SOFT;
      context.fillText(label(tick), LEFT - 6, this.y(tick));
    }
    context.beginPath();
    context.rect(LEFT, this.top - 2, this.width, this.height + 4);
    context.clip();
  }

  // Up to four, at the first of these steps that is wide enough.
  ticks(low, high, steps) {
    const step = steps.find((size) => (high - low) / size <= 4) ?? 100;
    return [0, 1, 2, 3].map((i) => (Math.ceil(low / step) + i) * step).filter((tick) => tick < high);
  }

  // A level stretch for each [from, to, value], joined to the one before if that is known.
  stairs(steps, strokeStyle) {
    const { context } = this;
    let end = Number.NaN;
    context.beginPath();
    for (const [from, to, value] of steps) {
      if (!Number.isFinite(value) || to < state.view[0] || from > state.view[1]) continue;
      context[from - end < 0.01 ? "lineTo" : "moveTo"](this.x(from), this.y(value));
      context.lineTo(this.x(to), this.y(value));
      end = to;
    }
    Object.assign(context, { strokeStyle, lineWidth: 2 }).stroke();
  }
}

export class Chart {
  rows = [];
  width = 1;
  #stale = true;
  #onScreen = false;
  #frame = 0;

  // `content` gives the rows. `onTap(time, row, y)` is called for a click or a tap.
  constructor(section, content, onTap = (time) => sound.set({ time })) {
    this.canvas = element("canvas", { role: "img", "aria-labelledby": $("h2", section).id });
    this.cursor = element("div", { class: "cursor" });
    this.box = section.appendChild(element("div", { class: "chart" }, this.canvas, this.cursor));
    Object.assign(this, { content, onTap, context: this.canvas.getContext("2d") });
    connectGestures(this);
    on("view chosen piece", () => this.#invalidate());
    on("cursor view", () => this.#placeCursor());
    new ResizeObserver(() => this.#invalidate()).observe(this.box);
    // Charts off the screen wait, so that panning costs the same however many players there are.
    const watch = (entries) => {
      this.#onScreen = entries.at(-1).isIntersecting;
      if (this.#stale) this.#invalidate();
    };
    new IntersectionObserver(watch, { rootMargin: "100px" }).observe(this.box);
    addEventListener("beforeprint", () => this.draw(1000, 2));
    addEventListener("afterprint", () => this.draw());
    this.draw();
  }

  x(time) {
    return LEFT + ((time - state.view[0]) / span()) * this.width;
  }

  timeAt(clientX) {
    const share = (clientX - this.box.getBoundingClientRect().left - LEFT) / this.width;
    return state.view[0] + clamp(share, 0, 1) * span();
  }

  // The row under a pointer, and the pointer's height in the chart.
  rowAt(clientY) {
    const y = clientY - this.box.getBoundingClientRect().top;
    return [this.rows.find((row) => y >= row.top && y <= row.top + row.height), y];
  }

  draw(width = this.box.clientWidth, scale = devicePixelRatio) {
    const { canvas, context } = this;
    const rows = this.content().filter((row) => row && !state.hiddenRows.has(row.title));
    const first = state.piece.bars.length ? BARS_HEIGHT : 4;
    const bottom = rows.reduce((sum, row) => sum + row.height + GAP, first - GAP);
    const size = [width, bottom + TIMES_HEIGHT].map((length) => Math.round(length * scale));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    this.width = Math.max(width - LEFT - RIGHT, 10);
    context.setTransform(scale, 0, 0, scale, 0, 0);
    context.clearRect(0, 0, width, bottom + TIMES_HEIGHT);
    Object.assign(context, { font: FONT, textBaseline: "middle", lineJoin: "bevel" });
    this.#drawTimes(bottom);
    this.#drawBars(bottom);
    this.#drawMissing(first, bottom);
    let top = first;
    this.rows = rows.map((content) => {
      const row = new Row(this, top, content);
      context.save();
      context.translate(14, top + row.height / 2);
      context.rotate(-Math.PI / 2);
      Object.assign(context, { textAlign: "center", fillStyle: SOFT }).fillText(row.title, 0, 0);
      context.setTransform(scale, 0, 0, scale, 0, 0);
      content.draw(row);
      context.restore();
      top += row.height + GAP;
      return row;
    });
    this.#stale = false;
    this.#placeCursor();
    emit("drawn");
  }

  #invalidate() {
    this.#stale = true;
    if (!this.#onScreen || this.#frame) return;
    this.#frame = requestAnimationFrame(() => {
      this.#frame = 0;
      this.draw();
    });
  }

  #placeCursor() {
    const { time } = sound;
    this.cursor.hidden = !inView(time);
    this.cursor.style.transform = `translateX(${this.x(time)}px)`;
  }

  #drawTimes(bottom) {
    const { context } = this;
    const { piece, view } = state;
    const step = TIME_STEPS_S.find((length) => length >= (span() * 90) / this.width) ?? 1800;
    Object.assign(context, { textAlign: "center", fillStyle: SOFT });
    for (let i = Math.ceil((view[0] + piece.data.start_s) / step); ; i++) {
      const time = i * step - piece.data.start_s;
      if (time > view[1]) break;
      context.fillRect(Math.round(this.x(time)), bottom + 1, 1, 3);
      context.fillText(piece.clock(time, step < 0.1 ? 2 : step < 1 ? 1 : 0), this.x(time), bottom + 12);
    }
  }

  #drawMissing(top, bottom) {
    const { context } = this;
    context.fillStyle = "#00000014";
    for (const [from, to] of state.piece.data.missing_s) {
      const right = Math.min(this.x(to), LEFT + this.width);
      for (let x = Math.max(this.x(from), LEFT); x < right; x += 5) context.fillRect(x, top, 2, bottom - top);
    }
  }

  #drawBars(bottom) {
    const { context } = this;
    const bars = state.piece.bars.filter((bar) => bar.end_s > state.view[0] && bar.start_s < state.view[1]);
    const every = [1, 2, 4, 8, 16, 32].find((step) => (this.width * step) / bars.length > 30) ?? 64;
    const mark = (time, label, colour, line) => {
      const x = Math.round(Math.max(this.x(time), LEFT));
      context.fillStyle = line;
      if (inView(time)) context.fillRect(x, 4, 1, bottom - 4);
      context.fillStyle = colour;
      context.fillText(label, x + 4, 9);
    };
    Object.assign(context, { textAlign: "right", fillStyle: SOFT });
    if (state.piece.bars.length) context.fillText("Bar", LEFT - 6, 9);
    context.textAlign = "left";
    let free = 0; // where the next label may begin
    for (const bar of bars.filter(({ number }) => every === 1 || number % every === 1)) {
      const beatWidth = (this.x(bar.end_s) - this.x(bar.start_s)) / bar.beats.length;
      const x = Math.max(this.x(bar.start_s), LEFT);
      const fits = x >= free && (inView(bar.start_s) || this.x(bar.end_s) > LEFT + 26);
      context.font = `600 ${FONT}`;
      mark(bar.start_s, fits ? bar.number : "", INK, "#00000026");
      if (fits) free = x + 20;
      context.font = FONT;
      bar.beats_s.forEach((time, i) => {
        const label = beatWidth > 24 && this.x(time) > free ? bar.beats[i] : "";
        if (i && beatWidth > 10 && inView(time)) mark(time, label, "#8f8a80", "#0000000b");
      });
    }
  }
}
