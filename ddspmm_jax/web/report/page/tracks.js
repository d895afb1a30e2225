// The MP3s that a report holds, as sources of sound.

import { bytesOf } from "./text.js";

const MP3_DELAY_SAMPLES = 1105;

export function storedSources({ tracks, samples, rate_hz: rate }) {
  const decode = (track) => new OfflineAudioContext(1, 1, rate).decodeAudioData(bytesOf(track).buffer);
  const decoded = new Map();
  async function sum(mp3s, first, stop) {
    for (const mp3 of mp3s) if (!decoded.has(mp3)) decoded.set(mp3, decode(mp3));
    const buffer = new AudioBuffer({ length: stop - first, sampleRate: rate });
    const total = buffer.getChannelData(0);
    for (const track of await Promise.all(mp3s.map((mp3) => decoded.get(mp3)))) {
      const part = track.getChannelData(0).subarray(first + MP3_DELAY_SAMPLES, stop + MP3_DELAY_SAMPLES);
      for (let i = 0; i < part.length; i++) total[i] += part[i];
    }
    return buffer;
  }
  const source = (label, about, whole, chosen) => ({
    ...{ label, about, whole, rate, duration: samples / rate },
    read: (first, stop, players) => sum(chosen(players), first, stop),
  });
  const { recording, resynthesis, stems } = tracks;
  return {
    recording: source(
      "Recording",
      "The recording, or those of its players that you pick",
      !stems,
      (players) =>
        stems && players.length < stems.length ? players.map((index) => stems[index]) : recording,
    ),
    resynthesis: source("Resynthesis", "Synthesized from the curves below", false, (players) =>
      players.map((index) => resynthesis[index]),
    ),
  };
}
