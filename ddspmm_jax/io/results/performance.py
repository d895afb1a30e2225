"""The notes as played, as MIDI with pitch bend and expression."""

import heapq
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mido
import numpy as np

from ddspmm_jax.core.estimate import Estimate
from ddspmm_jax.core.instruments import PROGRAMS
from ddspmm_jax.core.notes import midi_cents, note_frames

_BEATS_PER_S = 2
_CHANNELS = tuple(channel for channel in range(16) if channel != 9)  # General MIDI plays drums on 9
_BEND_RANGES = (2, 12, 24, 48, 96)  # semitones; synthesizers that ignore the declaration assume 2
_EXPRESSION = 11

_Event = tuple[int, str, dict[str, Any]]  # tick, type of message, its fields


def write_performance(estimate: Estimate, path: Path) -> None:
    end_s = estimate.start_s + estimate.frame_time_s[-1]
    # Fine ticks, but fewer than the ten million at which pretty_midi gives up.
    ticks_per_s = 4000 if end_s < 2400 else 1000 if end_s < 9600 else 250
    midi = mido.MidiFile(ticks_per_beat=ticks_per_s // _BEATS_PER_S, charset="utf-8")
    midi.add_track().append(mido.MetaMessage("set_tempo", tempo=1_000_000 // _BEATS_PER_S))
    for voices in estimate.score.players:
        part = estimate.score.parts[voices[0]]
        track, now = midi.add_track(part.name.encode(errors="replace").decode() or part.instrument), 0
        # A bend moves a whole channel, so each voice has its own.
        streams = [zip(_events(estimate, k, ticks_per_s), itertools.repeat(_CHANNELS[k])) for k in voices]
        for (tick, kind, fields), channel in heapq.merge(*streams, key=lambda event: event[0][0]):
            tick = max(tick, now)
            track.append(mido.Message(kind, channel=channel, time=tick - now, **fields))
            now = tick
    midi.save(path)


def _events(estimate: Estimate, voice: int, ticks_per_s: int) -> Iterator[_Event]:
    part, time_s = estimate.score.parts[voice], estimate.frame_time_s
    semitones = midi_cents(estimate.voices.f0_hz[voice]) / 100.0
    widest = np.abs(semitones - part.pitch_at(time_s))[part.note_at(time_s) >= 0].max(initial=0.0)
    bend_range = next((span for span in _BEND_RANGES if widest < span), _BEND_RANGES[-1])
    yield 0, "program_change", {"program": PROGRAMS.get(part.instrument, 0)}
    # Registered parameter 0 is the bend's range. The last two messages close it to later data.
    for control, value in ((101, 0), (100, 0), (6, bend_range), (38, 0), (101, 127), (100, 127)):
        yield 0, "control_change", {"control": control, "value": value}

    # General MIDI's curve is 40 log10(value / 127) dB. One scale for all players keeps their balance.
    below_peak_db = estimate.voices.loudness_db[voice] - estimate.voices.loudness_db.max()
    expression = np.rint(127 * 10 ** (below_peak_db / 40)).astype(int).tolist()
    # A tick early, so that a frame's values already hold at its centre however a reader rounds.
    ticks = (np.rint((time_s + estimate.start_s) * ticks_per_s).astype(int) - 1).tolist()

    def edge_tick(edge_s: float, next_frame: int) -> int:
        """Rounding must not move a note's edge past a frame's centre."""
        tick = round((edge_s + estimate.start_s) * ticks_per_s)
        tick = max(tick, ticks[next_frame - 1] + 2) if next_frame else tick
        return max(0, min(tick, ticks[next_frame]) if next_frame < len(ticks) else tick)

    level = None
    for index, frames in enumerate(note_frames(part, time_s)):
        pitch = int(part.pitch[index])
        onset = edge_tick(part.onset_s[index], frames.start)
        offset = max(edge_tick(part.offset_s[index], frames.stop), onset + 1)
        first = min(frames.start, len(ticks) - 1)
        points = [(onset, first), *((ticks[frame], frame) for frame in range(frames.start, frames.stop))]
        for number, (tick, frame) in enumerate(points):
            bend = round(8192 * (semitones[frame] - pitch) / bend_range) if frame < frames.stop else 0
            yield tick, "pitchwheel", {"pitch": min(max(bend, -8192), 8191)}
            if expression[frame] != level:
                level = expression[frame]
                yield tick, "control_change", {"control": _EXPRESSION, "value": level}
            if number == 0:
                yield onset, "note_on", {"note": pitch, "velocity": 100}
        yield offset, "note_off", {"note": pitch}
