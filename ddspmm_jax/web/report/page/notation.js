// The engraved score, a page at a time. It turns with the cursor, and each note has its intonation's colour.

import { choose } from "./choice.js";
import { noteColour } from "./colours.js";
import { lastBegun, least, quantile } from "./numbers.js";
import { sound } from "./sound.js";
import { follow, inView, on, state } from "./state.js";
import { $, bytesOf, element, setText } from "./text.js";

const REACH_PX = 30;
const INK = [35, 33, 29];

let wanted = -1; // the page that is shown, or on its way
let heads = []; // for each written note on it: its elements, and its passes
let bar = null;

async function inflated(base64) {
  const stream = new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const svg = new DOMParser().parseFromString(await new Response(stream).text(), "image/svg+xml");
  for (const node of svg.querySelectorAll("script, foreignObject, image")) node.remove();
  for (const link of svg.querySelectorAll("a")) link.replaceWith(...link.childNodes);
  return svg.documentElement;
}

function findHeads() {
  const sheet = $("#sheet");
  const byId = new Map([...sheet.querySelectorAll("g.note")].map((node) => [`#${node.id}`, node]));
  const ties = new Map(
    [...sheet.querySelectorAll("g.tie")].map(({ dataset }) => [dataset.startid, dataset.endid]),
  );
  const passes = Map.groupBy(state.piece.notes, (note) => `#n${note.note_id}`);
  heads = [...byId.keys()]
    .filter((id) => passes.has(id))
    .map((id) => {
      const tied = new Set([id]);
      for (const each of tied) if (byId.has(ties.get(each))) tied.add(ties.get(each));
      return { nodes: [...tied].map((each) => byId.get(each)), passes: passes.get(id) };
    });
}

// Where the reader is: at the cursor, unless the view has moved away from it.
const now = () => (inView(sound.time) ? sound.time : (state.view[0] + state.view[1]) / 2);

function paint() {
  const time = now();
  const next = state.piece.barAt(time);
  // A repeated note shows the pass that belongs with the bar being read.
  const away = (note) =>
    Math.abs(
      note.onset -
        time -
        ((next?.place ?? 0) - (note.bar?.place ?? 0)) * (next ? next.start_s - next.end_s : 0),
    );
  for (const head of heads) {
    const note =
      head.passes.includes(state.chosen) && !sound.playing ? state.chosen : least(head.passes, away);
    const sounding = sound.playing && note.onset <= time && time < note.onset + note.length;
    const kind = [
      "note",
      !note.played && "left-out",
      note.doubtful && "doubtful",
      sounding && "sounding",
      note === state.chosen && "chosen",
    ];
    const look = kind.filter(Boolean).join(" ");
    if (head.note === note && head.look === look) continue;
    Object.assign(head, { note, look });
    for (const node of head.nodes) {
      node.setAttribute("class", look);
      node.style.color = node.style.fill = noteColour(note, INK);
    }
  }
  if (next !== bar) markBar(next);
}

function markBar(next) {
  bar = next;
  const [sheet, shade] = [$("#sheet"), $("#sheet .shade")];
  const lines = [...sheet.querySelectorAll(`#bar-${bar?.place} > .staff > path`)].map((line) =>
    line.getBoundingClientRect(),
  );
  shade.hidden = !lines.length;
  if (shade.hidden) return;
  const frame = sheet.getBoundingClientRect();
  const [top, bottom] = [lines[0].top - 10, lines.at(-1).bottom + 10];
  const box = {
    left: lines[0].left - frame.left,
    top: top - frame.top,
    width: lines[0].width,
    height: bottom - top,
  };
  for (const [name, pixels] of Object.entries(box)) shade.style[name] = `${pixels}px`;
  const scroller = sheet.parentElement;
  const seen =
    box.left >= scroller.scrollLeft && box.left + box.width <= scroller.scrollLeft + scroller.clientWidth;
  if (!seen) scroller.scrollLeft = box.left - 60;
}

async function turnTo(index) {
  const { pages } = state.piece.data.notation;
  if (index === wanted || !pages[index]) return;
  wanted = index;
  const svg = await inflated(pages[index].svg);
  if (index !== wanted) return;
  // A ring for each head, in the glyph's own units, which shows while it sounds or is chosen.
  for (const glyph of svg.querySelectorAll(".notehead > use")) {
    const ring = document.createElementNS(svg.namespaceURI, "circle");
    const attributes = { cx: 157, r: 270, transform: glyph.getAttribute("transform") ?? "" };
    for (const entry of Object.entries(attributes)) ring.setAttribute(...entry);
    glyph.before(ring);
  }
  $("#sheet svg")?.remove();
  $("#sheet").append(svg);
  $("#earlier-page").disabled = !index;
  $("#later-page").disabled = index === pages.length - 1;
  setText($("#score .readout"), `page ${index + 1} of ${pages.length}`);
  bar = null;
  findHeads();
  paint();
}

function followCursor() {
  const { bars, data } = state.piece;
  const { place } =
    bars[
      Math.max(
        lastBegun(bars, now() + 1e-3, (each) => each.start_s),
        0,
      )
    ];
  // A note that comes early lies in the time of the bar before its own.
  const own = state.chosen?.onset === sound.time ? state.chosen.bar?.place : undefined;
  turnTo(
    Math.max(
      data.notation.pages.findLastIndex(({ places }) => places[0] <= (own ?? place)),
      0,
    ),
  );
  paint();
}

function chooseNear({ clientX, clientY }) {
  const away = (node) => {
    const { x, y, width, height } = ($(".notehead", node) ?? node).getBoundingClientRect();
    return Math.hypot(x + width / 2 - clientX, y + height / 2 - clientY);
  };
  const distance = (head) => Math.min(...head.nodes.map(away));
  const head = least(heads, distance);
  if (head && distance(head) < REACH_PX) choose(head.note);
}

export function addNotation() {
  const { data, players } = state.piece;
  const { pages, font } = data.notation ?? {};
  $("#score").hidden = !pages?.length;
  if ($("#score").hidden) return;
  document.head.append(element("style", {}, font));
  $("#by-cents").hidden = players.every((player) => player.keyboard);
  $("#by-velocity").hidden = !players.some((player) => player.keyboard);
  // One height for all pages, so that nothing below moves when one turns.
  $("#sheet").style.aspectRatio = quantile(
    pages.map(({ shape }) => shape[0] / shape[1]),
    0.25,
  );
  $("#sheet").onclick = chooseNear;
  $("#earlier-page").onclick = () => turnTo(wanted - 1);
  $("#later-page").onclick = () => turnTo(wanted + 1);
  new ResizeObserver(() => markBar(bar)).observe($("#sheet"));
  on("piece", findHeads);
  // Off the screen it waits, so that it does not slow the charts.
  let onScreen = true;
  const update = () => onScreen && followCursor();
  const watch = (entries) => {
    onScreen = entries.at(-1).isIntersecting;
    update();
  };
  new IntersectionObserver(watch).observe($("#score"));
  follow("cursor view chosen piece", update);
}
