// Playback. All tracks of a group start on the same sample, so solo and mute only change gains.

const RATE_HZ = 16000;
const MP3_DELAY_SAMPLES = 1105;

const bytesOf = (base64) => {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
};

class Sound {
  group = "recording";
  playing = false;
  loading = false;
  loop = null; // [from, to] in seconds
  #decoded = {};
  #voices = [];
  #audible = () => true;
  #request = 0;
  #from = 0;
  #startedAt = 0;
  #context;

  constructor({ tracks, samples }, onChange) {
    Object.assign(this, { tracks, samples, onChange, duration: samples / RATE_HZ });
  }

  get time() {
    if (!this.#voices.length) return this.#from;
    const time = this.#from + Math.max(0, this.#context.currentTime - this.#startedAt);
    if (!this.loop) return Math.min(time, this.duration);
    const [from, to] = this.loop;
    return time < to ? time : from + ((time - from) % (to - from));
  }

  // Takes any of time, playing, group and loop.
  async set({ time = this.time, ...changes }) {
    const request = ++this.#request;
    for (const { node, gain } of this.#voices.splice(0)) {
      node.onended = null;
      gain.gain.setTargetAtTime(0, this.#context.currentTime, 0.005);
      node.stop(this.#context.currentTime + 0.03);
    }
    Object.assign(this, changes);
    this.#from = time;
    this.loading = this.playing;
    this.onChange();
    if (!this.playing) return;

    this.#context ??= new AudioContext({ sampleRate: RATE_HZ });
    this.#context.resume();
    const decode = (track) => this.#context.decodeAudioData(bytesOf(track).buffer);
    const buffers = await (this.#decoded[this.group] ??= Promise.all(this.tracks[this.group].map(decode)));
    if (request !== this.#request) return;

    const [from, to] = this.loop ?? [0, this.duration];
    if (time < from || time >= to - 0.01) this.#from = from;
    this.#startedAt = this.#context.currentTime + 0.02;
    this.#voices = buffers.map((buffer, index) => this.#start(buffer, index));
    this.#voices[0].node.onended = () => this.set({ playing: false, time: 0 });
    this.loading = false;
    this.onChange();
  }

  // Takes a function from a player's index to whether that player is heard.
  mix(audible) {
    this.#audible = audible;
    this.#voices.forEach(({ gain }, index) =>
      gain.gain.setTargetAtTime(this.#level(index), this.#context.currentTime, 0.01));
  }

  #level(index) {
    return Number(this.group === "recording" || this.#audible(index));
  }

  #start(buffer, index) {
    // At low bit rates an MP3 has no room for the tag that tells a decoder to drop the encoder's delay.
    const delay = buffer.length - this.samples >= MP3_DELAY_SAMPLES ? MP3_DELAY_SAMPLES / RATE_HZ : 0;
    const loop = this.loop && { loop: true, loopStart: this.loop[0] + delay, loopEnd: this.loop[1] + delay };
    const node = new AudioBufferSourceNode(this.#context, { buffer, ...loop });
    const gain = new GainNode(this.#context, { gain: this.#level(index) });
    node.connect(gain).connect(this.#context.destination);
    node.start(this.#startedAt, this.#from + delay);
    return { node, gain };
  }
}
