// The toolbar, the keys, and the view's way of following playback.

import { choose, step, stepPlayer } from "./choice.js";
import { connectStrip } from "./gestures.js";
import { sound } from "./sound.js";
import { emit, follow, inView, on, pan, show, span, state, zoom } from "./state.js";
import { $, element, setText, tell } from "./text.js";

const LOOK_AWAY_MS = 3000; // how long playback leaves the view where the user has moved it

const centre = () => (inView(sound.time) ? sound.time : (state.view[0] + state.view[1]) / 2);
const focusedPlayer = () =>
  Number(document.activeElement.closest(".player")?.dataset.index ?? state.chosen?.player.index ?? 0);
const hearGroup = (index) => $("#listen").children[index]?.click();

const actions = {
  play() {
    const away = !sound.playing && !(inView(sound.time) && sound.time < state.view[1]);
    sound.set({ playing: !sound.playing, ...(away && { time: state.view[0] }) });
  },
  loop: () => sound.set({ loop: sound.loop ? null : state.view, until: null }),
  "zoom-in": () => zoom(0.5, centre()),
  "zoom-out": () => zoom(2, centre()),
  "zoom-all": () => show(0, state.piece.duration),
};

// A key whose action gives false keeps its usual meaning.
const KEYS = {
  " ": actions.play,
  l: actions.loop,
  "+": actions["zoom-in"],
  "=": actions["zoom-in"],
  "-": actions["zoom-out"],
  0: actions["zoom-all"],
  ...Object.fromEntries([1, 2, 3, 4].map((key) => [key, () => hearGroup(key - 1)])),
  n: () => step(1, focusedPlayer()),
  p: () => step(-1, focusedPlayer()),
  h: () => state.chosen && sound.hear(state.chosen),
  s: () => sound.toggle("solo", focusedPlayer()),
  m: () => sound.toggle("mute", focusedPlayer()),
  arrowleft: ({ shiftKey }) => (state.chosen && !shiftKey ? step(-1) : pan(-0.25)),
  arrowright: ({ shiftKey }) => (state.chosen && !shiftKey ? step(1) : pan(0.25)),
  arrowup: () => Boolean(state.chosen) && stepPlayer(-1),
  arrowdown: () => Boolean(state.chosen) && stepPlayer(1),
  escape: () => choose(null),
};

function connectKeys() {
  const typing = ({ target }) => target.matches("input, select");
  addEventListener("keydown", (event) => {
    if (event.key === "Escape" && typing(event)) event.target.blur();
    const action = KEYS[event.key.toLowerCase()];
    if (!action || typing(event) || event.ctrlKey || event.metaKey || event.altKey) return;
    if (action(event) !== false) event.preventDefault();
  });
  // Space plays even on a button; Enter presses that. Some browsers press it as Space comes up.
  addEventListener("keyup", (event) => event.key === " " && !typing(event) && event.preventDefault());
}

function followPlayback() {
  let movedAt = -Infinity;
  let frame = 0;
  let settling = 0; // a loop follows the view once that has come to rest
  on("view", () => {
    movedAt = performance.now();
    clearTimeout(settling);
    settling = setTimeout(
      () => sound.loop && sound.loop !== state.view && sound.set({ loop: state.view }),
      150,
    );
  });
  function tick() {
    const { time } = sound;
    if (
      sound.playing &&
      !sound.loop &&
      !sound.until &&
      !state.holdsView() &&
      !inView(time) &&
      performance.now() > movedAt + LOOK_AWAY_MS
    ) {
      pan((time - state.view[0]) / span() - 0.02);
      movedAt = -Infinity;
    }
    emit("cursor");
    cancelAnimationFrame(frame);
    if (sound.playing) frame = requestAnimationFrame(tick);
  }
  follow("sound", () => {
    movedAt = -Infinity;
    tick();
  });
}

function showControls() {
  const groups = Object.entries(sound.sources);
  const listen = $("#listen");
  setText($("#play"), sound.loading ? "Loading" : sound.playing ? "Pause" : "Play");
  $("#loop").setAttribute("aria-pressed", Boolean(sound.loop));
  if (listen.children.length !== groups.length) {
    const button = ([group, { label, about }], index) =>
      element(
        "button",
        { "data-group": group, title: `${about} (key ${index + 1})`, onclick: () => sound.set({ group }) },
        label,
      );
    listen.replaceChildren(...groups.map(button));
  }
  for (const button of listen.children)
    button.setAttribute("aria-pressed", button.dataset.group === sound.group);
  // A player alone is filtered out of the recording, and is no longer all of it.
  const alone = sound.solo.size + sound.mute.size > 0 && !sound.sources.recording.whole;
  setText($('[data-group="recording"]', listen), alone ? "As recorded" : sound.sources.recording.label);
}

// A lane per player, as thick as the player is loud.
function drawOverview() {
  const { players, peak_db } = state.piece;
  const canvas = $("#overview canvas");
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  const lane = canvas.height / players.length;
  for (const { colour, loudness, index } of players) {
    context.fillStyle = colour;
    for (let x = 0; x < canvas.width; x++) {
      const thickness =
        0.85 * lane * 10 ** ((loudness[Math.floor((x * loudness.length) / canvas.width)] - peak_db) / 40);
      context.fillRect(x, (index + 0.5) * lane - thickness / 2, 1, thickness);
    }
  }
}

export function addControls() {
  const { piece } = state;
  const percent = (time) => `${(100 * time) / piece.duration}%`;
  for (const [id, action] of Object.entries(actions)) $(`#${id}`).onclick = action;
  $("#message button").onclick = () => tell("");
  connectKeys();
  connectStrip($("#overview"));
  new ResizeObserver(drawOverview).observe($("#overview"));
  on("piece", drawOverview);
  follow("sound", showControls);
  follow("view", () =>
    Object.assign($("#window").style, { left: percent(state.view[0]), width: percent(span()) }),
  );
  on("cursor chosen", () => {
    $("#overview .cursor").style.left = percent(sound.time);
    setText($("#clock"), `${piece.clock(sound.time)} / ${piece.clock(piece.duration)}`);
    setText(
      $("#position"),
      state.chosen?.bar && state.chosen.onset === sound.time
        ? piece.where(state.chosen)
        : piece.position(sound.time),
    );
  });
  followPlayback();
  // What gets the focus scrolls clear of the bars that float over the page.
  for (const [selector, name] of [
    ["nav", "--above"],
    ["#chosen", "--below"],
  ]) {
    const measure = () =>
      document.documentElement.style.setProperty(name, `${$(selector).offsetHeight + 12}px`);
    new ResizeObserver(measure).observe($(selector));
    on("chosen", measure);
  }
}
