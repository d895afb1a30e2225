"""The notes as played, as MIDI: lines with pitch bend and expression, and keys with velocities.

Each player has a track. A piano, harpsichord or harp has one channel of plain notes with their velocities.
Any other player has a channel for each voice, because a bend moves a whole channel. Beyond 15 channels,
tracks go on further MIDI ports; a synthesizer that ignores ports lets those tracks bend one another.

Every frame of a voice's note has a pitch bend, relative to A440. The bend's range is declared with registered
parameter 0: 2 semitones if that is enough for the voice, or else 12, 24, 48 or 96. pretty_midi does not apply
it, so pass controller 6's value to `pitch_bend_to_semitones`. Loudness is controller 11, at `40 log10(value /
127)` dB from the ensemble's loudest frame. Velocity is constant, unless an edit raises a note above that
frame.

An edited estimate's `performance.mid` keeps the scale of levels that it had before the edits, so a raise of
one player leaves the others as they were. All values follow General MIDI's curve, `40 log10(value / 127)` dB.

- A line, up to the ensemble's loudest frame: expression, controller 11.
- A line, up to 8.3 dB above that frame: the note's velocity, and then the channel's volume, controller 7.
  Both start at 100.
- A piano's keys: their velocities. All of a key's edits are summed before it is rounded and limited to 127.
- A whole piano, beyond velocity 127: the channel's volume.
- A line or a whole piano, beyond volume 127: every channel's volume is lowered by the excess, which keeps the
  balance.

A raise of only some of a piano's keys stops at velocity 127. The editor says when that happens, and when it
lowers every channel.
"""

import heapq
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mido
import numpy as np

from ddspmm_jax.core.microtones import microtone, nearest_key
from ddspmm_jax.core.score import microtones
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.estimates.notes import is_struck, midi_cents, note_frames
from ddspmm_jax.io.results import levels
from ddspmm_jax.io.scores.midi.bends import bend_value
from ddspmm_jax.io.scores.midi.events import CHANNELS
from ddspmm_jax.io.scores.midi.ports import Ports
from ddspmm_jax.io.scores.midi.tempo_map import TempoMap

_BEND_RANGES = (2, 12, 24, 48, 96)  # semitones; synthesizers that ignore the declaration assume 2
_VOLUME = 7
_EXPRESSION = 11
_USUAL = 100  # a channel's volume until it is set, and a line's velocity
_HEADROOM_DB = levels.decibels(levels.MAX_VALUE / _USUAL)  # in each of those two
_AUDIBLE_DB = 0.1  # less than this is rounding, and is not reported
_MUTED_DB = -190

_Event = tuple[int, str, dict[str, Any]]  # tick, type of message, its fields


def write_performance(estimate: Estimate, path: Path) -> tuple[str, ...]:
    """Returns what the user should know of edited levels that MIDI cannot hold."""
    tempo = TempoMap(estimate.score.retimed(lambda time_s: time_s + estimate.start_s))
    midi = tempo.new_file()
    ports = Ports(midi)
    lowered_db = _lowered_db(estimate)
    for voices in estimate.score.players:
        part = estimate.score.parts[voices[0]]
        lines, keys = _lines_and_keys(estimate, voices)
        streams = [_line(estimate, voice, tempo, lowered_db) for voice in lines]
        bends = microtones(estimate.score.parts[voice] for voice in keys) if keys else []
        streams += [_keys(estimate, keys, bend, tempo, lowered_db) for bend in bends]
        track, channels = ports.add_track(part.name or part.instrument, part.instrument, len(streams))
        now = 0
        tagged = [zip(stream, itertools.repeat(k)) for stream, k in zip(streams, channels, strict=True)]
        for (tick, message_type, fields), channel in heapq.merge(*tagged, key=lambda event: event[0][0]):
            tick = max(tick, now)
            track.append(
                mido.Message(message_type, skip_checks=True, channel=channel, time=tick - now, **fields)
            )
            now = tick
    midi.save(path)
    return tuple(_notices(estimate, lowered_db))


def _lines_and_keys(estimate: Estimate, voices: range) -> tuple[range, range]:
    """A bend moves a whole channel, so each line has its own. Voices beyond a port's share the last."""
    shared = len(microtones(estimate.score.parts[voice] for voice in voices))
    lines = len(voices) if len(voices) <= len(CHANNELS) else len(CHANNELS) - shared
    if is_struck(estimate.score.parts[voices[0]]):
        lines = 0
    return voices[:lines], voices[lines:]


def _sounding(estimate: Estimate, voice: int) -> np.ndarray:
    """Whether each note was played, and is not muted."""
    return estimate.score.parts[voice].mark("played") & (levels.note_peaks_db(estimate, voice) > _MUTED_DB)


def _above_peak_db(estimate: Estimate, voice: int) -> np.ndarray:
    """How far edits have raised each sounding note of a line beyond what expression can hold."""
    above_db = levels.note_peaks_db(estimate, voice) - levels.peak_db(estimate)
    return above_db[_sounding(estimate, voice)].clip(min=0)


def _key_volumes_db(estimate: Estimate, voices: range) -> tuple[float, float]:
    """The raise of the keys' channel, and the raise that would keep every velocity in range.

    The channel takes no more than all keys share, so that none is struck softer for another's sake.
    """
    excess_db = 0.0
    shared_db = np.inf
    for voice in voices:
        strokes = levels.strokes(estimate, voice)
        sounding = _sounding(estimate, voice)
        hardest = strokes.velocities()[sounding].max(initial=levels.MAX_VALUE)
        excess_db = max(excess_db, levels.decibels(hardest / levels.MAX_VALUE))
        if estimate.score.parts[voice].mark("velocity").any():
            shared_db = strokes.gain_db[sounding].min(initial=shared_db)
    return min(excess_db, max(shared_db, 0)), excess_db


def _lowered_db(estimate: Estimate) -> float:
    """By how much every channel must go down for the highest raise to fit."""
    lacking_db = [0.0]
    for voices in estimate.score.players:
        lines, keys = _lines_and_keys(estimate, voices)
        lacking_db += [_above_peak_db(estimate, voice).max(initial=0) - 2 * _HEADROOM_DB for voice in lines]
        lacking_db.append(_key_volumes_db(estimate, keys)[0] - _HEADROOM_DB)
    return max(lacking_db)


def _notices(estimate: Estimate, lowered_db: float) -> Iterator[str]:
    if lowered_db > _AUDIBLE_DB:
        yield (
            f"MIDI has no room for so large a raise, so every player in its file is "
            f"{lowered_db:.1f} dB lower. The balance is as you edited it."
        )
    for label, voices in zip(estimate.labels, estimate.score.players, strict=True):
        volume_db, needed_db = _key_volumes_db(estimate, _lines_and_keys(estimate, voices)[1])
        if needed_db - volume_db > _AUDIBLE_DB:
            yield (
                f"A key cannot be struck harder than velocity {levels.MAX_VALUE}, so the MIDI file lacks "
                f"up to {needed_db - volume_db:.1f} dB of a raise of {label}. Lower the rest instead."
            )


def _raised(gain_db: float) -> int:
    """The usual volume or velocity, with a gain."""
    return int(levels.in_range(_USUAL * levels.factor(gain_db)))


def _ticks(estimate: Estimate, tempo: TempoMap, time_s: np.ndarray) -> list[int]:
    return np.rint(tempo.ticks(time_s + estimate.start_s)).astype(int).tolist()


def _keys(
    estimate: Estimate, voices: range, bend: float, tempo: TempoMap, lowered_db: float
) -> Iterator[_Event]:
    """One microtone's plain notes on one channel, where a key must come up before it goes down again."""
    if bend:
        yield 0, "pitchwheel", {"pitch": bend_value(bend)}
    volume_db, _ = _key_volumes_db(estimate, voices)
    if (volume := _raised(volume_db - lowered_db)) != _USUAL:
        yield 0, "control_change", {"control": _VOLUME, "value": volume}
    notes: dict[tuple[int, int], tuple[int, int]] = {}  # pitch and onset: offset and velocity
    for voice in voices:
        part = estimate.score.parts[voice]
        onsets, offsets = (_ticks(estimate, tempo, edge_s) for edge_s in (part.onset_s, part.offset_s))
        strokes = levels.in_range(levels.strokes(estimate, voice).velocities(volume_db)).tolist()
        audible = _sounding(estimate, voice) & ~_muted_at_onset(estimate, voice)
        for k in np.flatnonzero(audible & (microtone(part.pitch) == bend)):
            key = int(nearest_key(part.pitch[k])), onsets[k]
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


def _muted_at_onset(estimate: Estimate, voice: int) -> np.ndarray:
    first = estimate.frame_time_s.searchsorted(estimate.score.parts[voice].onset_s)[:, None] + np.arange(2)
    return estimate.voices.loudness_db[voice].take(first, mode="clip").max(axis=1) <= _MUTED_DB


def _bend_range_events(semitones: int) -> Iterator[_Event]:
    """Registered parameter 0 is the bend's range. The last two messages close it to later data."""
    for control, value in ((101, 0), (100, 0), (6, semitones), (38, 0), (101, 127), (100, 127)):
        yield 0, "control_change", {"control": control, "value": value}


def _edge_tick(frame_ticks: list[int], tick: int, next_frame: int) -> int:
    """Rounding must not move a note's edge past a frame's centre."""
    tick = max(tick, frame_ticks[next_frame - 1] + 2) if next_frame else tick
    return max(0, min(tick, frame_ticks[next_frame]) if next_frame < len(frame_ticks) else tick)


def _line(estimate: Estimate, voice: int, tempo: TempoMap, lowered_db: float) -> Iterator[_Event]:
    part = estimate.score.parts[voice]
    time_s = estimate.frame_time_s
    part = part.take(_sounding(estimate, voice))
    semitones = midi_cents(estimate.voices.f0_hz[voice]) / 100.0
    deviation = (semitones - nearest_key(part.pitch_at(time_s))) * (part.note_at(time_s) >= 0)
    bend_range = next((span for span in _BEND_RANGES if np.abs(deviation).max() < span), _BEND_RANGES[-1])
    bends = np.rint(8192 * deviation / bend_range).clip(-8192, 8191).astype(int).tolist()
    yield from _bend_range_events(bend_range)

    # One scale for all players keeps their balance.
    level_db = estimate.voices.loudness_db[voice].astype(float) - levels.peak_db(estimate)
    above_db = _above_peak_db(estimate, voice)
    # A tick early, so that a frame's values already hold at its centre however a reader rounds.
    ticks = [tick - 1 for tick in _ticks(estimate, tempo, time_s)]

    onsets, offsets = (_ticks(estimate, tempo, edge_s) for edge_s in (part.onset_s, part.offset_s))
    controls = {_VOLUME: _USUAL}  # as last sent
    for index, frames in enumerate(note_frames(part, time_s)):
        pitch = int(nearest_key(part.pitch[index]))
        onset = _edge_tick(ticks, onsets[index], frames.start)
        offset = max(_edge_tick(ticks, offsets[index], frames.stop), onset + 1)
        first = min(frames.start, len(ticks) - 1)
        points = [(onset, first), *((ticks[frame], frame) for frame in range(frames.start, frames.stop))]
        # What a note has above expression's range goes to its velocity, and any more to the volume.
        velocity_db = min(above_db[index], _HEADROOM_DB)
        volume = _raised(above_db[index] - velocity_db - lowered_db)
        for number, (tick, frame) in enumerate(points):
            yield tick, "pitchwheel", {"pitch": bends[frame] if frames.start < frames.stop else 0}
            expression = round(levels.MAX_VALUE * levels.factor(level_db[frame] - above_db[index]))
            for control, value in (_VOLUME, volume), (_EXPRESSION, expression):
                if controls.get(control) != value:
                    controls[control] = value
                    yield tick, "control_change", {"control": control, "value": value}
            if number == 0:
                yield onset, "note_on", {"note": pitch, "velocity": _raised(velocity_db)}
        yield offset, "note_off", {"note": pitch}
