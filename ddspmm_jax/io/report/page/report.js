// The charts and their controls. Times are in seconds from the excerpt's start, until they are shown.
// The user's text reaches the page only through textContent, and never goes to Plotly, which reads markup.

const $ = (selector, root = document) => root.querySelector(selector);
const data = JSON.parse($("#data").textContent);
const soundData = JSON.parse($("#sound").textContent);

const COLOURS = ["#0b6fb8", "#cf5a10", "#11865f", "#a8449a", "#8f7000", "#5a55c9", "#0e8594", "#b3364a"];
const NOTE_NAMES = ["C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B"];
const MARGIN = { l: 72, r: 14, t: 6, b: 24 };
const ROW_GAP = 8;
const MAX_POINTS = 1600; // per curve in view; more would not show, and would slow zooming
const CENTS_RANGE = 65;

let view = [0, data.duration_s];

// Text

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const noteName = (pitch) => NOTE_NAMES[((pitch % 12) + 12) % 12] + (Math.floor(pitch / 12) - 1);
const signed = (value) => (Math.round(value) < 0 ? "−" : "+") + Math.abs(Math.round(value));
const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];
const joined = (...parts) => parts.filter(Boolean).join(" · ");

function clock(time, digits = 1) {
  const seconds = Number((time + data.start_s).toFixed(digits));
  return `${Math.floor(seconds / 60)}:${(seconds % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0")}`;
}

function append(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

// Pictures. They lie on canvases behind the plots, which redraw far faster than heatmap traces.

function palette(...stops) {
  return Array.from({ length: 256 }, (_, level) => {
    const position = (level / 255) * (stops.length - 1);
    const low = Math.min(Math.floor(position), stops.length - 2);
    return stops[low].map((value, channel) => value + (position - low) * (stops[low + 1][channel] - value));
  });
}
const LEVEL_PALETTE = palette([8, 8, 24], [52, 22, 98], [150, 44, 118], [240, 110, 76], [253, 244, 180]);
const TIMBRE_PALETTE = palette([0, 92, 84], [110, 190, 178], [243, 242, 238], [214, 174, 100], [128, 72, 10]);
TIMBRE_PALETTE[0] = [255, 255, 255];

async function picture(base64, step, colours, smooth) {
  const bitmap = await createImageBitmap(new Blob([bytesOf(base64)]));
  return { bitmap, step, colours, smooth, canvas: document.createElement("canvas") };
}

function paint({ bitmap, step, colours, smooth, canvas }, top, width, height) {
  canvas.style.cssText = `left:${MARGIN.l}px; top:${top}px; width:${width}px; height:${height}px`;
  canvas.width = Math.max(1, width * devicePixelRatio);
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d", { willReadFrequently: true });
  Object.assign(context, { imageSmoothingEnabled: smooth, imageSmoothingQuality: "medium" });
  const [from, to] = view.map((time) => time / step + 0.5);
  context.drawImage(bitmap, from, 0, to - from, bitmap.height, 0, 0, canvas.width, canvas.height);
  const image = context.getImageData(0, 0, canvas.width, canvas.height);
  for (let i = 0, pixels = image.data; i < pixels.length; i += 4) {
    const colour = colours[pixels[i]];
    pixels[i] = colour[0];
    pixels[i + 1] = colour[1];
    pixels[i + 2] = colour[2];
  }
  context.putImageData(image, 0, 0);
}

// Charts: rows of Plotly axes over the one time axis

function timeAxis(width) {
  const wanted = ((view[1] - view[0]) * 80) / width;
  const step = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600].find((s) => s >= wanted) ?? 1800;
  const tickvals = [];
  for (let i = Math.ceil((view[0] + data.start_s) / step); i * step - data.start_s <= view[1]; i++) {
    tickvals.push(i * step - data.start_s);
  }
  const ticktext = tickvals.map((time) => clock(time, step < 0.1 ? 2 : step < 1 ? 1 : 0));
  return { range: [...view], tickvals, ticktext, anchor: "free", position: 0, zeroline: false, showgrid: false,
    ticks: "outside", ticklen: 3, tickcolor: "#9aa2af" };
}

class Chart {
  // `content` returns the traces, and the rows: each has a title, a height, axis settings, and maybe a picture.
  constructor(section, content) {
    Object.assign(this, { content, box: $(".chart", section), plot: $(".plot", section), cursor: $(".cursor", section) });
    this.draw();
    this.plot.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change) show(change["xaxis.range[0]"], change["xaxis.range[1]"]);
    });
    this.plot.on("plotly_doubleclick", () => show(0, data.duration_s));
    this.box.addEventListener("click", (event) => sound.set({ time: this.timeAt(event) }));
    this.box.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
  }

  timeAt({ clientX }) {
    const fraction = (clientX - this.box.getBoundingClientRect().left - MARGIN.l) / this.width;
    return view[0] + clamp(fraction, 0, 1) * (view[1] - view[0]);
  }

  onWheel(event) {
    const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (event.ctrlKey || event.metaKey) zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), this.timeAt(event));
    else if (sideways) pan((event.deltaX || event.deltaY) / this.width);
    else return;
    event.preventDefault();
  }

  draw() {
    const { rows, traces } = this.content();
    const inner = rows.reduce((sum, row) => sum + row.height + ROW_GAP, -ROW_GAP);
    this.width = Math.max(this.box.clientWidth - MARGIN.l - MARGIN.r, 10);
    const layout = {
      width: this.width + MARGIN.l + MARGIN.r, height: inner + MARGIN.t + MARGIN.b, margin: MARGIN,
      paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", showlegend: false, hovermode: false,
      font: { family: "system-ui, sans-serif", size: 11, color: "#5d6675" },
      xaxis: timeAxis(this.width), annotations: [],
    };
    let top = 0;
    rows.forEach((row, index) => {
      const domain = [Math.max(0, 1 - (top + row.height) / inner), 1 - top / inner];
      layout[`yaxis${index ? index + 1 : ""}`] =
        { domain, fixedrange: true, zeroline: false, gridcolor: "#eceef1", ticklabelstandoff: 4, ...row.axis };
      layout.annotations.push({ text: row.title, textangle: -90, showarrow: false, xref: "paper", yref: "paper",
        x: 0, xshift: -52, xanchor: "center", y: (domain[0] + domain[1]) / 2, yanchor: "middle" });
      if (row.picture) {
        this.box.prepend(row.picture.canvas);
        paint(row.picture, MARGIN.t + top, this.width, row.height);
        traces.push({ x: [], y: [], yaxis: `y${index + 1}` }); // Plotly draws no axis without a trace
      }
      top += row.height + ROW_GAP;
    });
    Plotly.react(this.plot, traces, layout,
      { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false });
  }
}

// A curve's points in view. Where there are too many, each run of frames keeps its lowest and highest.
function visible(player, values) {
  const first = Math.max(0, Math.floor(view[0] / player.step_s));
  const stop = Math.min(values.length, Math.ceil(view[1] / player.step_s) + 1);
  const run = stop - first > MAX_POINTS ? Math.ceil((2 * (stop - first)) / MAX_POINTS) : 1;
  const points = { x: [], y: [] };
  for (let start = first; start < stop; start += run) {
    let [low, high] = [start, start];
    for (let i = start + 1; i < Math.min(start + run, stop); i++) {
      if (values[i] < values[low] || Number.isNaN(values[low])) low = i;
      if (values[i] > values[high] || Number.isNaN(values[high])) high = i;
    }
    for (const i of new Set([Math.min(low, high), Math.max(low, high)])) {
      points.x.push(i * player.step_s);
      points.y.push(values[i]);
    }
  }
  return points;
}

// Closed outlines between two curves, one for each stretch without a gap.
function band(player, [lower, upper]) {
  const [below, above] = [lower, upper].map((values) => {
    const { x, y } = visible(player, values);
    const stretches = [];
    y.forEach((value, i) => {
      if (Number.isNaN(value)) return;
      if (!i || Number.isNaN(y[i - 1])) stretches.push([]);
      stretches.at(-1).push([x[i], value]);
    });
    return stretches;
  });
  return outlines(below.map((points, i) => [...points, ...above[i].reverse()]));
}

function outlines(shapes) {
  const points = shapes.flatMap((shape) => [...shape, [NaN, NaN]]);
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y), mode: "none", fill: "toself" };
}

function playerContent(player) {
  const notes = player.notes.filter((note) => note.end > view[0] && note.onset < view[1]);
  const pitches = notes.flatMap((note) => [note.pitch, Math.round(note.pitch + note.cents / 100)]);
  const low = pitches.reduce((a, b) => Math.min(a, b), pitches[0] ?? 60) - 1.5;
  const high = pitches.reduce((a, b) => Math.max(a, b), pitches[0] ?? 72) + 1.5;
  const step = [1, 2, 3, 4, 6].find((semitones) => (high - low) / semitones <= 8) ?? 12;
  const tickvals = Array.from({ length: 128 }, (_, pitch) => pitch).filter((pitch) => pitch % step === 0);
  const top = Math.ceil(data.peak_db + 2);
  const rows = [
    { title: "Pitch", height: 120, axis: { range: [low, high], tickvals, ticktext: tickvals.map(noteName) } },
    { title: "Cents", height: 62, axis: { range: [-CENTS_RANGE, CENTS_RANGE], tickvals: [-50, 0, 50],
      ticktext: ["−50", "0", "+50"], zeroline: true, zerolinecolor: "#aab1bc" } },
    { title: "Loudness", height: 62, axis: { range: [top - 55, top], dtick: 20 } },
    { title: "Timbre", height: 48, axis: { visible: false }, picture: player.timbre },
  ];
  // Notes narrower than a pixel would only cost time.
  const bars = notes.filter((_, i) => i % Math.ceil(notes.length / 1000) === 0).map(({ onset, end, pitch }) =>
    [[onset, pitch - 0.5], [end, pitch - 0.5], [end, pitch + 0.5], [onset, pitch + 0.5]]);
  const traces = [{ ...outlines(bars), name: "score", fillcolor: "#dadee4" }];
  const line = { color: player.colour, width: view[1] - view[0] > 60 ? 0.8 : 1.5 };
  ["pitch", "cents", "loudness"].forEach((name, row) => {
    const yaxis = `y${row + 1}`;
    if (player.bands) {
      traces.push({ ...band(player, player.bands[name]), name: "spread", yaxis, fillcolor: `${player.colour}38` });
    }
    traces.push({ ...visible(player, player[name]), name, yaxis, mode: "lines", line });
  });
  return { rows, traces };
}

// Players

async function loadPlayer(stored, index) {
  const curves = Object.fromEntries(
    Object.entries(stored.curves).map(([name, base64]) => [name, new Float32Array(bytesOf(base64).buffer)]));
  const notes = stored.notes.map(([onset, duration, pitch, cents, , rate, extent]) =>
    ({ onset, end: onset + duration, pitch, cents: cents - data.tuning_cents, rate, extent }));
  const noteAt = new Array(curves.pitch.length);
  const frame = (time) => Math.ceil(time / stored.step_s - 1e-6);
  for (const note of notes) noteAt.fill(note, frame(note.onset), frame(note.end));
  // In a rest the pitch means nothing.
  const pitch = curves.pitch.map((value, i) => (noteAt[i] ? value - data.tuning_cents / 100 : NaN));
  const cents = pitch.map((value, i) => 100 * (value - noteAt[i]?.pitch));
  const around = (values, spread, scale) => [-scale, scale].map((s) => values.map((v, i) => v + s * spread[i]));
  const named = stored.name.toLowerCase() === stored.instrument || stored.instrument === "any";
  return {
    index, notes, noteAt, pitch, cents, step_s: stored.step_s, loudness: curves.loudness_db,
    name: stored.name || stored.instrument, instrument: stored.name && !named && stored.instrument,
    colour: COLOURS[index % COLOURS.length], solo: false, mute: false,
    timbre: await picture(stored.timbre.image, stored.timbre.step_s, TIMBRE_PALETTE, false),
    bands: curves.spread_cents && {
      pitch: around(pitch, curves.spread_cents, 0.01),
      cents: around(cents, curves.spread_cents, 1),
      loudness: around(curves.loudness_db, curves.spread_db, 1),
    },
  };
}

function facts({ notes, instrument }) {
  const vibrant = notes.filter((note) => note.rate);
  const typical = (key) => median(vibrant.map((note) => note[key]));
  return joined(instrument, count(notes.length, "note"),
    notes.length && `median intonation ${signed(median(notes.map((note) => note.cents)))} cents`,
    vibrant.length && `vibrato on ${vibrant.length}: ${typical("rate").toFixed(1)} Hz, ±${Math.round(typical("extent"))} cents`);
}

function readout(player, time) {
  const i = Math.min(Math.round(time / player.step_s), player.pitch.length - 1);
  const note = player.noteAt[i];
  const hz = data.reference_pitch_hz * 2 ** ((player.pitch[i] - 69) / 12);
  return joined(clock(time, 2), note ? `${noteName(note.pitch)} ${signed(player.cents[i])} cents` : "rest",
    note && `${hz.toFixed(1)} Hz`, `${signed(player.loudness[i])} dB`,
    note?.rate && `vibrato ${note.rate.toFixed(1)} Hz, ±${Math.round(note.extent)} cents`);
}

function addPlayer(player) {
  const section = $("main").appendChild($("#player").content.firstElementChild.cloneNode(true));
  player.section = section;
  section.style.setProperty("--player", player.colour);
  $("h2", section).textContent = `${player.index + 1}. ${player.name}`;
  $(".facts", section).textContent = facts(player);
  for (const control of ["solo", "mute"]) {
    $(`.${control}`, section).onclick = () => {
      player[control] = !player[control];
      sound.mix((index) => audible(players[index]));
      // The recording has no separate players to silence.
      if (sound.group === "recording") sound.set({ group: "stems" in sound.tracks ? "stems" : "resynthesis" });
      else showControls();
    };
  }
  const chart = new Chart(section, () => playerContent(player));
  chart.box.onpointermove = (event) => ($(".readout", section).textContent = readout(player, chart.timeAt(event)));
  chart.box.onpointerleave = () => ($(".readout", section).textContent = "");
  return chart;
}

const audible = (player) => !player.mute && (player.solo || !players.some((other) => other.solo));

async function addSpectrograms({ images, step_s, range_hz, range_db }) {
  const pictures = await Promise.all(images.map((image) => picture(image, step_s, LEVEL_PALETTE, true)));
  const axis = () => ({ type: "log", range: range_hz.map(Math.log10), showgrid: false,
    tickvals: [100, 300, 1000, 3000], ticktext: ["100", "300", "1k", "3k"] });
  $("#spectra .facts").textContent = `one colour scale, ${range_db} dB deep`;
  return new Chart($("#spectra"), () => ({
    traces: [],
    rows: ["Recording, Hz", "Resynthesis, Hz"].map((title, i) => ({ title, height: 136, axis: axis(), picture: pictures[i] })),
  }));
}

// The view and the cursor

let redraw = 0;
function show(from, to) {
  const span = Math.min(Math.max(to - from, 0.4), data.duration_s);
  const start = clamp((from + to - span) / 2, 0, data.duration_s - span);
  view = [start, start + span];
  const percent = (time) => `${(100 * time) / data.duration_s}%`;
  Object.assign($("#window").style, { left: percent(start), width: percent(span) });
  cancelAnimationFrame(redraw);
  redraw = requestAnimationFrame(() => {
    charts.forEach((chart) => chart.draw());
    if (sound.loop && `${sound.loop}` !== `${loopInView()}`) sound.set({ loop: loopInView() });
    showCursor();
  });
}
const zoom = (factor, at) => show(...view.map((time) => at + (time - at) * factor));
const pan = (fraction) => show(...view.map((time) => time + fraction * (view[1] - view[0])));
const inView = (time) => time >= view[0] && time <= view[1];
const focus = () => (inView(sound.time) ? sound.time : (view[0] + view[1]) / 2);
const loopInView = () => (view[0] < sound.duration ? [view[0], Math.min(view[1], sound.duration)] : null);

let cursorWasInView = true;
let cursorFrame = 0;
function showCursor() {
  const time = sound.time;
  const fraction = (time - view[0]) / (view[1] - view[0]);
  // Turn the page when the cursor runs out of it, but not when the user has looked elsewhere.
  if (sound.playing && !sound.loop && cursorWasInView && fraction > 1 && fraction < 1.2) pan(fraction - 0.02);
  cursorWasInView = inView(time);
  for (const { cursor, width } of charts) {
    cursor.hidden = !inView(time);
    cursor.style.transform = `translateX(${MARGIN.l + fraction * width}px)`;
  }
  $("#overview .cursor").style.transform = `translateX(${(overviewWidth * time) / data.duration_s}px)`;
  $("#clock").textContent = `${clock(time)} / ${clock(data.duration_s)}`;
  cancelAnimationFrame(cursorFrame);
  if (sound.playing) cursorFrame = requestAnimationFrame(showCursor);
}

function showControls() {
  $("#play").textContent = sound.loading ? "Loading" : sound.playing ? "Pause" : "Play";
  $("#loop").setAttribute("aria-pressed", Boolean(sound.loop));
  for (const button of $("#listen").children) button.setAttribute("aria-pressed", button.dataset.group === sound.group);
  for (const player of players) {
    for (const control of ["solo", "mute"]) $(`.${control}`, player.section).setAttribute("aria-pressed", player[control]);
    player.section.classList.toggle("silent", sound.group !== "recording" && !audible(player));
  }
  showCursor();
}

// A lane per player, as thick as the player is loud.
let overviewWidth = 0;
function drawOverview() {
  const canvas = $("#overview canvas");
  overviewWidth = canvas.clientWidth;
  canvas.width = overviewWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  const lane = canvas.height / players.length;
  for (const { colour, loudness, index } of players) {
    context.fillStyle = colour;
    for (let x = 0; x < canvas.width; x++) {
      const level = loudness[Math.floor((x * loudness.length) / canvas.width)];
      const thickness = 0.85 * lane * 10 ** ((level - data.peak_db) / 40);
      context.fillRect(x, (index + 0.5) * lane - thickness / 2, 1, thickness);
    }
  }
}

function connectControls() {
  $("#play").onclick = () => sound.set({ playing: !sound.playing });
  $("#loop").onclick = () => sound.set({ loop: sound.loop ? null : loopInView() });
  $("#zoom-in").onclick = () => zoom(0.5, focus());
  $("#zoom-out").onclick = () => zoom(2, focus());
  $("#zoom-all").onclick = () => show(0, data.duration_s);
  const keys = { " ": $("#play").onclick, "+": $("#zoom-in").onclick, "=": $("#zoom-in").onclick,
    "-": $("#zoom-out").onclick, 0: $("#zoom-all").onclick, ArrowLeft: () => pan(-0.25), ArrowRight: () => pan(0.25) };
  [...$("#listen").children].forEach((button, index) => {
    const { group } = button.dataset;
    if (group in sound.tracks) keys[index + 1] = button.onclick = () => sound.set({ group });
    else button.remove();
  });
  addEventListener("keydown", (event) => {
    const pressesControl = event.key === " " && event.target.matches("button, summary");
    if (!keys[event.key] || pressesControl || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  // After a click with the mouse, space should play, and not press the same button again.
  addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
  const overview = $("#overview");
  overview.onpointerdown = overview.onpointermove = (event) => {
    if (!event.buttons) return;
    overview.setPointerCapture(event.pointerId);
    const time = ((event.clientX - overview.getBoundingClientRect().left) / overviewWidth) * data.duration_s;
    pan((time - view[0]) / (view[1] - view[0]) - 0.5);
  };
  addEventListener("resize", () => {
    drawOverview();
    show(...view);
  });
}

function writeText() {
  document.title = $("#title").textContent = data.title;
  $("#summary").textContent = joined(count(players.length, "player"), `${clock(0, 0)} to ${clock(data.duration_s, 0)}`,
    `A = ${data.reference_pitch_hz.toFixed(1)} Hz`, data.details.method && `method: ${data.details.method}`);
  for (const warning of data.warnings) append($("#warnings"), "li", warning);
  $("#about-spread").hidden = !players[0].bands;
  const cut = sound.duration < data.duration_s - 0.1 ? `, and ends at ${clock(sound.duration, 0)}` : "";
  $("#about-sound").textContent = `To keep this page small, its sound is mono MP3 at ${soundData.kbps} kbit/s${cut}. ` +
    "The WAV files beside it have the full quality.";
  for (const [name, value] of Object.entries(data.details)) {
    const row = append($("#details tbody"), "tr");
    append(row, "th", name);
    append(row, "td", typeof value === "string" ? value : JSON.stringify(value));
  }
  const notes = players.flatMap((player) => player.notes.map((note) => ({ ...note, player })));
  for (const note of notes.sort((a, b) => Math.abs(b.cents) - Math.abs(a.cents)).slice(0, 8)) {
    const row = append($("#outliers tbody"), "tr");
    append(append(row, "td"), "button", clock(note.onset)).onclick = () => {
      show(note.onset - 2, note.end + 2);
      sound.set({ time: note.onset });
      note.player.section.scrollIntoView({ block: "center" });
    };
    for (const text of [note.player.name, noteName(note.pitch), signed(note.cents)]) append(row, "td", text);
  }
}

const sound = new Sound(soundData, showControls);
const players = await Promise.all(data.players.map(loadPlayer));
writeText();
const charts = [await addSpectrograms(data.spectrograms), ...players.map(addPlayer)];
// The charts may have brought a scroll bar, which narrows them.
if (charts[0].box.clientWidth !== charts[0].width + MARGIN.l + MARGIN.r) show(...view);
Object.assign($("#window").style, { left: 0, width: "100%" });
drawOverview();
connectControls();
showControls();
document.body.dataset.ready = "true";
