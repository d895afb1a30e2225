// The MP3s that a report holds, as sources of sound.

import { bytesOf } from "./text.js";

const MP3_DELAY_SAMPLES = 1105;
const LABELS = {
  recording: ["Recording", "The recording"],
  resynthesis: ["Resynthesis", "Synthesized from the curves below"],
  stems: ["Stems", "Each player filtered out of the recording"],
};

export function storedSources({ tracks, samples, rate_hz: rate }) {
  const decode = (track) => new OfflineAudioContext(1, 1, rate).decodeAudioData(bytesOf(track).buffer);
  const sources = {};
  for (const [group, mp3s] of Object.entries(tracks)) {
    const whole = group === "recording";
    const decoded = [];
    async function read(first, stop, players) {
      const wanted = whole ? [0] : players;
      for (const index of wanted) decoded[index] ??= decode(mp3s[index]);
      const buffer = new AudioBuffer({ length: stop - first, sampleRate: rate });
      const sum = buffer.getChannelData(0);
      for (const track of await Promise.all(wanted.map((index) => decoded[index]))) {
        const part = track.getChannelData(0).subarray(first + MP3_DELAY_SAMPLES, stop + MP3_DELAY_SAMPLES);
        for (let i = 0; i < part.length; i++) sum[i] += part[i];
      }
      return buffer;
    }
    const [label, about] = LABELS[group];
    sources[group] = { label, about, whole, rate, duration: samples / rate, read };
  }
  return sources;
}
