"""The notes as played, as MIDI: lines with pitch bend and expression, and keys with velocities."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mido
import numpy as np

from ddspmm_jax.core.estimate import BaseEstimate
from ddspmm_jax.core.instruments import PROGRAMS
from ddspmm_jax.core.notes import midi_cents, note_frames
from ddspmm_jax.io.results.notes import is_struck, velocities
from ddspmm_jax.io.scores.midi.events import CHANNELS
from ddspmm_jax.io.scores.midi.tempo_map import TempoMap

_BEND_RANGES = (2, 12, 24, 48, 96)  # semitones; synthesizers that ignore the declaration assume 2
_EXPRESSION = 11
_MUTED_DB = -190

_Event = tuple[int, str, dict[str, Any]]  # tick, type of message, its fields


def write_performance(estimate: BaseEstimate, path: Path) -> None:
    tempo = TempoMap(estimate.score.retimed(lambda time_s: time_s + estimate.start_s))
    midi, port, used = tempo.new_file(), 0, 0
    for voices in estimate.score.players:
        part = estimate.score.parts[voices[0]]
        # A bend moves a whole channel, so each line has its own. Voices beyond a port's share the last.
        lines = 0 if is_struck(part) else len(voices) if len(voices) <= len(CHANNELS) else len(CHANNELS) - 1
        streams = [_line(estimate, voice, tempo) for voice in voices[:lines]]
        streams += [_keys(estimate, voices[lines:], tempo)] if voices[lines:] else []
        if used + len(streams) > len(CHANNELS):
            port, used = port + 1, 0
        channels, used = CHANNELS[used : used + len(streams)], used + len(streams)
        track, now = midi.add_track(part.name.encode(errors="replace").decode() or part.instrument), 0
        track += [mido.MetaMessage("midi_port", port=port)] if port else []
        for channel in channels:
            track.append(
                mido.Message("program_change", channel=channel, program=PROGRAMS.get(part.instrument, 0))
            )
        tagged = [zip(stream, itertools.repeat(k)) for stream, k in zip(streams, channels, strict=True)]
        for (tick, kind, fields), channel in heapq.merge(*tagged, key=lambda event: event[0][0]):
            tick = max(tick, now)
            track.append(mido.Message(kind, skip_checks=True, channel=channel, time=tick - now, **fields))
            now = tick
    midi.save(path)


def _ticks(estimate: BaseEstimate, tempo: TempoMap, time_s: np.ndarray) -> list[int]:
    return np.rint(tempo.ticks(time_s + estimate.start_s)).astype(int).tolist()


def _keys(estimate: BaseEstimate, voices: Sequence[int], tempo: TempoMap) -> Iterator[_Event]:
    """Plain notes on one channel, where a key must come up before it goes down again."""
    notes: dict[tuple[int, int], tuple[int, int]] = {}  # pitch and onset: offset and velocity
    for voice in voices:
        part = estimate.score.parts[voice]
        onsets, offsets = (_ticks(estimate, tempo, edge_s) for edge_s in (part.onset_s, part.offset_s))
        strokes = velocities(estimate, voice).tolist()
        first = estimate.frame_time_s.searchsorted(part.onset_s)[:, None] + np.arange(2)
        muted = estimate.voices.loudness_db[voice].take(first, mode="clip").max(axis=1) <= _MUTED_DB
        for k in np.flatnonzero(part.mark("played") & ~muted):
            key = int(part.pitch[k]), onsets[k]
            offset, velocity = notes.get(key, (onsets[k] + 1, 1))
            notes[key] = max(offset, offsets[k]), max(velocity, strokes[k])
    events = []
    for (pitch, onset), following in itertools.pairwise([*sorted(notes), (-1, 0)]):
        offset, velocity = notes[pitch, onset]
        events += [
            (onset, velocity, pitch),
            (min(offset, following[1]) if following[0] == pitch else offset, 0, pitch),
        ]
    for tick, velocity, pitch in sorted(events):
        yield tick, "note_on" if velocity else "note_off", {"note": pitch, "velocity": velocity}


def _line(estimate: BaseEstimate, voice: int, tempo: TempoMap) -> Iterator[_Event]:
    part, time_s = estimate.score.parts[voice], estimate.frame_time_s
    part = part.take(part.mark("played"))
    semitones = midi_cents(estimate.voices.f0_hz[voice]) / 100.0
    deviation = (semitones - part.pitch_at(time_s)) * (part.note_at(time_s) >= 0)
    bend_range = next((span for span in _BEND_RANGES if np.abs(deviation).max() < span), _BEND_RANGES[-1])
    bends = np.rint(8192 * deviation / bend_range).clip(-8192, 8191).astype(int).tolist()
    # Registered parameter 0 is the bend's range. The last two messages close it to later data.
    for control, value in ((101, 0), (100, 0), (6, bend_range), (38, 0), (101, 127), (100, 127)):
        yield 0, "control_change", {"control": control, "value": value}

    # General MIDI's curve is 40 log10(value / 127) dB. One scale for all players keeps their balance.
    below_peak_db = estimate.voices.loudness_db[voice] - estimate.voices.loudness_db.max()
    expression = np.rint(127 * 10 ** (below_peak_db / 40)).astype(int).tolist()
    # A tick early, so that a frame's values already hold at its centre however a reader rounds.
    ticks = [tick - 1 for tick in _ticks(estimate, tempo, time_s)]

    def edge_tick(tick: int, next_frame: int) -> int:
        """Rounding must not move a note's edge past a frame's centre."""
        tick = max(tick, ticks[next_frame - 1] + 2) if next_frame else tick
        return max(0, min(tick, ticks[next_frame]) if next_frame < len(ticks) else tick)

    onsets, offsets = (_ticks(estimate, tempo, edge_s) for edge_s in (part.onset_s, part.offset_s))
    level = None
    for index, frames in enumerate(note_frames(part, time_s)):
        pitch, onset = int(part.pitch[index]), edge_tick(onsets[index], frames.start)
        offset = max(edge_tick(offsets[index], frames.stop), onset + 1)
        first = min(frames.start, len(ticks) - 1)
        points = [(onset, first), *((ticks[frame], frame) for frame in range(frames.start, frames.stop))]
        for number, (tick, frame) in enumerate(points):
            yield tick, "pitchwheel", {"pitch": bends[frame] if frames.start < frames.stop else 0}
            if expression[frame] != level:
                level = expression[frame]
                yield tick, "control_change", {"control": _EXPRESSION, "value": level}
            if number == 0:
                yield onset, "note_on", {"note": pitch, "velocity": 100}
        yield offset, "note_off", {"note": pitch}
