"""A score into a MIDI file."""

import os
from collections.abc import Iterator, Sequence

import mido
import numpy as np

from ddspmm_jax.core.files import user_path
from ddspmm_jax.core.microtones import microtone, nearest_key
from ddspmm_jax.core.score import Part, Score, microtones
from ddspmm_jax.io.scores.midi.bends import bend_value
from ddspmm_jax.io.scores.midi.events import INSTRUMENT_TAG, VOICE_TAG
from ddspmm_jax.io.scores.midi.ports import Ports
from ddspmm_jax.io.scores.midi.tempo_map import TempoMap

_VELOCITY = 80


def write_midi(score: Score, path: str | os.PathLike) -> None:
    """A track per player, under the score's bars. `read_score` gives back names, instruments and voices."""
    tempo = TempoMap(score)
    file = tempo.new_file()
    ports = Ports(file)
    for places in score.players:
        voices = [score.parts[place] for place in places]
        # A bend moves a whole channel, so each microtone has its own.
        bends = microtones(voices)
        track, numbers = ports.add_track(voices[0].name, voices[0].instrument, len(bends))
        channels = dict(zip(bends, numbers, strict=False))
        track.append(mido.MetaMessage("text", text=INSTRUMENT_TAG + ",".join(v.instrument for v in voices)))
        for bend, channel in channels.items():
            if bend:
                track.append(mido.Message("pitchwheel", channel=channel, pitch=bend_value(bend)))
        now = current = 0
        for tick, velocity, voice, key, bend in sorted(_keys(voices, tempo)):
            if voice != current:
                # With no time of its own: some readers lose that of an event which they do not know.
                track.append(mido.MetaMessage("sequencer_specific", data=(*VOICE_TAG, voice)))
            message_type = "note_on" if velocity else "note_off"
            track.append(
                mido.Message(
                    message_type, channel=channels[bend], note=key, velocity=velocity, time=tick - now
                )
            )
            now = tick
            current = voice
    file.save(user_path(path))


def _keys(voices: Sequence[Part], tempo: TempoMap) -> Iterator[tuple[int, int, int, int, float]]:
    """Tick, velocity, voice, key and bend. A release has velocity 0, so it sorts before a stroke."""
    for voice, part in enumerate(voices):
        onsets, offsets = np.rint(tempo.ticks([part.onset_s, part.offset_s])).astype(int).tolist()
        offset = 0
        pitches = zip(nearest_key(part.pitch).tolist(), microtone(part.pitch).tolist(), strict=True)
        for on, off, pitch, velocity in zip(onsets, offsets, pitches, part.mark("velocity"), strict=True):
            onset = max(on, offset)
            offset = max(off, onset + 1)
            yield onset, int(velocity) or _VELOCITY, voice, *pitch
            yield offset, 0, voice, *pitch
