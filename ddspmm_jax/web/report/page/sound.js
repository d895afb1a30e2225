// Playback. Sound is asked of a source a few seconds at a time, and the pieces are joined on the sample.
// A source has a `label`, a `rate`, a `duration`, and `read(first, stop, players)`, which gives an AudioBuffer.
// One that runs on another clock also has `toOwn` and `toPage`. A `whole` one has no players to pick,
// and leaves solo and mute waiting for the next that has.

import { clamp } from "./numbers.js";
import { emit, state } from "./state.js";
import { tell } from "./text.js";

const FIRST_PIECE_S = 0.6;
const PIECE_S = 3;
const AHEAD_S = 3;
const contexts = new Map();

const pause = () => new Promise((resolve) => setTimeout(resolve, 40));

function contextAt(rate) {
  if (!contexts.has(rate)) contexts.set(rate, new AudioContext({ sampleRate: rate }));
  contexts.get(rate).resume();
  return contexts.get(rate);
}

class Sound {
  sources = {};
  group = "recording";
  playing = false;
  loading = false;
  loop = null; // [from, to]
  until = null; // where a short listen ends, and the time that it returns to
  solo = new Set();
  mute = new Set();
  onMute = null; // told of each player that the user mutes or unmutes
  #from = 0;
  #run = null;

  get time() {
    if (!this.#run?.queue.length) return this.#from;
    const { queue, context, source } = this.#run;
    const { at, from, to } = queue.findLast((piece) => piece.at <= context.currentTime) ?? queue[0];
    const time = from + clamp(context.currentTime - at, 0, to - from);
    return source.toPage?.(time) ?? time;
  }

  get parted() {
    return this.solo.size + this.mute.size > 0 && !this.sources[this.group].whole;
  }

  hears(index) {
    if (!this.parted) return true;
    return !this.mute.has(index) && (!this.solo.size || this.solo.has(index));
  }

  // Takes any of time, playing, group, loop and until. With none, it reads the sound afresh.
  set(changes = {}) {
    const { time = this.time, ...others } = changes;
    if (this.#run) {
      const { output, context } = this.#run;
      output.gain.setTargetAtTime(0, context.currentTime, 0.005);
      setTimeout(() => output.disconnect(), 60);
    }
    if (this.until && "time" in changes) this.playing = false; // a short listen never becomes a long one
    if ("time" in changes || "playing" in changes) this.until = null;
    Object.assign(this, others);
    [this.#from, this.#run, this.loading] = [time, null, this.playing];
    emit("sound");
    if (!this.playing) return;
    this.#stream(time).catch((error) => {
      tell(`The sound cannot be played. ${error.message}`);
      this.set({ playing: false });
    });
  }

  // `control` is "solo" or "mute".
  toggle(control, index) {
    if (!this[control].delete(index)) this[control].add(index);
    const parted = ["edited", "recording", "resynthesis"].find(
      (group) => this.sources[group]?.whole === false,
    );
    this.set(this.sources[this.group].whole ? { group: parted } : {});
    if (control === "mute") this.onMute?.(index, this.mute.has(index));
  }

  async started() {
    while (this.loading) await pause();
  }

  hear({ onset, length }) {
    const from = Math.max(onset - 0.25, 0);
    this.set({ playing: true, loop: null, time: from, until: [onset + Math.min(length + 0.25, 6), onset] });
  }

  async #stream(time) {
    const source = this.sources[this.group];
    const { rate } = source;
    const context = contextAt(rate);
    const run = { source, context, output: new GainNode(context), queue: [] };
    this.#run = run;
    run.output.connect(context.destination);
    const players = state.piece.players.map(({ index }) => index).filter((index) => this.hears(index));
    const sample = (at) => Math.round(clamp(source.toOwn?.(at) ?? at, 0, source.duration) * rate);
    const [first, stop] = (this.loop ?? [0, this.until?.[0] ?? state.piece.duration]).map(sample);
    let position = sample(time);
    if (position < first || (position >= stop && (this.loop || time >= state.piece.duration)))
      position = first;
    const heardOut = this.until && stop < sample(Infinity); // a short listen, changed at its very end
    if (position >= stop && !heardOut)
      throw new Error("The page holds none of this passage. The WAV files beside it do.");

    let at = 0; // in samples of the context
    // A short first piece starts soon, and each gives time to make a longer one.
    for (let length = FIRST_PIECE_S; position < stop; length = Math.min(1.4 * length, PIECE_S)) {
      const end = Math.min(position + Math.round(length * rate), stop);
      const node = new AudioBufferSourceNode(context, { buffer: await source.read(position, end, players) });
      if (this.#run !== run) return;
      at = Math.max(at, Math.ceil((context.currentTime + 0.02) * rate));
      node.connect(run.output);
      node.start(at / rate);
      run.queue = [...run.queue.slice(-20), { at: at / rate, from: position / rate, to: end / rate }];
      at += end - position;
      position = end === stop && this.loop ? first : end;
      if (this.loading) {
        this.loading = false;
        emit("sound");
      }
      const ahead = position < stop ? AHEAD_S : 0;
      while (this.#run === run && at / rate - context.currentTime > ahead) await pause();
      if (this.#run !== run) return;
    }
    this.set({ playing: false, time: this.until?.[1] ?? 0 });
  }
}

export const sound = new Sound();
