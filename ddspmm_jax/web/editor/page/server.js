// Requests to the editor. Paths are relative, so that each carries the page's token.

import { sound } from "../../report/page/sound.js";

export async function ask(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error(
      "The editor does not answer. Start “ddspmm edit” again, and open the address that it prints.",
    );
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const askJson = async (path, options) => (await ask(path, options)).json();

export function servedSources({ rates_hz, duration_s }) {
  const source = (group, rate, label, about) => ({
    label,
    about,
    rate,
    duration: duration_s - 1e-3, // the rates round the end differently
    whole: false,
    async read(first, stop, players) {
      const query = new URLSearchParams(players.map((index) => ["player", index]));
      if (!sound.solo.size) query.set("rest", ""); // muting a player leaves the sound that is not in the score
      const samples = new Float32Array(
        await (await ask(`sound/${group}/${first}/${stop}?${query}`)).arrayBuffer(),
      );
      const length = stop - first;
      const buffer = new AudioBuffer({ length, sampleRate: rate, numberOfChannels: samples.length / length });
      for (let k = 0; k < buffer.numberOfChannels; k++) buffer.copyToChannel(samples.subarray(k * length), k);
      return buffer;
    },
  });
  return {
    recording: source("recording", rates_hz.recording, "Recording", "The recording without the edits"),
    resynthesis: source("resynthesis", rates_hz.resynthesis, "Resynthesis", "Synthesized, without the edits"),
    edited: source("edited", rates_hz.recording, "Edited", "The recording with your edits"),
  };
}
