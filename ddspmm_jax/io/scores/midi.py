"""MIDI files into tracks, and scores into MIDI files.

The events come from mido. pretty_midi's reader would drop notes that are never released, ignore tempo
changes outside the first track, and lose which track a channel came from.
"""

import collections
import dataclasses
import io
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mido
import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.instruments import PROGRAMS, instrument_from_name, instrument_from_program, slug
from ddspmm_jax.core.score import Score
from ddspmm_jax.io.scores.voices import Track, note_array, polyphony

MAX_MIDI_BYTES = 8 * 2**20

_DRUM_CHANNEL = 9
_DEFAULT_TEMPO_US = 500_000
_STRING_EFFECTS = (44, 45)  # tremolo and pizzicato: the same player on another program
_INSTRUMENT_TAG = "ddspmm instrument: "  # programs cannot name every instrument

_Clock = Callable[[np.ndarray], np.ndarray]
_Events = list[tuple[int, Any]]  # absolute tick, message


def read_midi(path: Path) -> tuple[list[Track], list[str]]:
    """A track per player, and notices."""
    file = _parse(path)
    tracks = [list(zip(np.cumsum([m.time for m in t]).tolist(), t, strict=True)) for t in file.tracks]
    everything = sorted((event for track in tracks for event in track), key=lambda event: event[0])
    clock = _clock(everything, file.ticks_per_beat)
    alone = sum(any(m.type == "note_on" for m in track) for track in file.tracks) == 1
    changes = [event for event in everything if event[1].type == "program_change"]
    found: list[Track] = []
    notices = []
    for events in tracks:
        name = _text(events, "track_name")
        tags = [m.text for _, m in events if m.type == "text" and m.text.startswith(_INSTRUMENT_TAG)]
        declared = slug(_decode(tags[0].removeprefix(_INSTRUMENT_TAG))) if tags else None
        if not declared and not instrument_from_name(name):
            other = _text(events, "instrument_name")
            name = other if instrument_from_name(other) or not name else name
        channels = []
        for channel in sorted({m.channel for _, m in events if m.type == "note_on" and m.velocity}):
            if channel == _DRUM_CHANNEL and (alone or not instrument_from_name(name)):
                notices.append("its drums (channel 10) were left out.")
                continue
            ticks, unreleased = _pair_notes(events, channel, everything[-1][0])
            if unreleased:
                notices.append("notes that are never released were ended at the next note.")
            program = _program(events, channel, ticks)
            if program is None:  # some files set every channel's program in the first track
                program = _program(changes, channel, ticks)
            notes = np.column_stack([clock(ticks[:, :2]), ticks[:, 2]])
            channels.append(Track(name, notes, program, declared))
        players = _join(channels, lambda a, b: not alone or _same_sound(a, b))
        if alone and len(players) > 1:  # type 0: the name is the piece's
            players = [dataclasses.replace(player, name="") for player in players]
        found += players or ([Track(name, note_array([]), None, declared)] if declared else [])
    return _join_namesakes(found, notices)


def read_pretty_midi(midi: Any) -> tuple[list[Track], list[str]]:
    tracks = [
        Track(
            _decode(player.name),
            note_array([(note.start, note.end, note.pitch) for note in player.notes]),
            int(player.program),
        )
        for player in midi.instruments
        if player.notes and not player.is_drum
    ]
    drums = any(player.is_drum and player.notes for player in midi.instruments)
    return _join_namesakes(tracks, ["its drums were left out."] if drums else [])


def write_midi(score: Score, path: str | os.PathLike) -> None:
    """Saves a score to the millisecond. `read_score` gives back its names, instruments and order."""
    file = mido.MidiFile(type=1, ticks_per_beat=_DEFAULT_TEMPO_US // 1000, charset="utf-8")
    file.add_track().append(mido.MetaMessage("set_tempo", tempo=_DEFAULT_TEMPO_US))
    channels = [channel for channel in range(16) if channel != _DRUM_CHANNEL]
    for index, part in enumerate(score.parts):
        channel = channels[index % len(channels)]
        track = file.add_track()
        # A name taken from a file name may hold bytes that are not text.
        track.append(mido.MetaMessage("track_name", name=part.name.encode(errors="replace").decode()))
        track.append(mido.MetaMessage("text", text=_INSTRUMENT_TAG + part.instrument))
        track.append(
            mido.Message("program_change", channel=channel, program=PROGRAMS.get(part.instrument, 0))
        )
        now_ms = 0
        for onset_s, offset_s, pitch in zip(part.onset_s, part.offset_s, part.pitch, strict=True):
            onset_ms = max(now_ms, round(1000 * float(onset_s)))
            length_ms = max(1, round(1000 * float(offset_s)) - onset_ms)
            note = {"channel": channel, "note": int(pitch)}
            track.append(mido.Message("note_on", velocity=80, time=onset_ms - now_ms, **note))
            track.append(mido.Message("note_off", time=length_ms, **note))
            now_ms = onset_ms + length_ms
    file.save(os.fspath(path))


def _parse(path: Path) -> mido.MidiFile:
    data = path.read_bytes()
    start = data.find(b"MThd", 0, 256)  # after a RIFF or MacBinary wrapper
    if start < 0:
        raise InputError(f"{path} is not a MIDI file. Export the score as a standard MIDI file.")
    if len(data) > MAX_MIDI_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_MIDI_BYTES // 2**20} MiB. Split it by movement.")
    try:
        try:
            file = mido.MidiFile(file=io.BytesIO(data[start:]), clip=True)
        except mido.KeySignatureError:  # transposing parts get keys past seven sharps; no note depends on it
            data = re.sub(rb"(?s)(?<=\xff\x59\x02)..", b"\0\0", data)
            file = mido.MidiFile(file=io.BytesIO(data[start:]), clip=True)
    except (EOFError, OSError, ValueError, LookupError, mido.KeySignatureError) as error:
        raise InputError(f"{path} is a truncated or damaged MIDI file. Copy or export it again.") from error
    if not file.ticks_per_beat & 0xFF and file.ticks_per_beat <= 0:
        raise InputError(f"{path} is damaged: its ticks have no length. Export it again.")
    if file.type == 2 and len(file.tracks) > 1:
        raise InputError(f"{path} is a type 2 MIDI file, of separate pieces. Export it as type 0 or 1.")
    return file


def _clock(events: _Events, division: int) -> _Clock:
    """Maps ticks to seconds."""
    if division < 0:  # SMPTE: frames per second, and ticks per frame
        frames = -(division >> 8)
        return lambda ticks: ticks / ((29.97 if frames == 29 else frames) * (division & 0xFF))
    tempos = {0: _DEFAULT_TEMPO_US} | {
        tick: m.tempo for tick, m in events if m.type == "set_tempo" and m.tempo
    }
    starts = np.array(list(tempos))
    tick_s = np.array(list(tempos.values())) / 1e6 / division
    start_s = np.append(0, np.cumsum(np.diff(starts) * tick_s[:-1]))

    def seconds(ticks: np.ndarray) -> np.ndarray:
        index = np.searchsorted(starts, ticks, side="right") - 1
        return start_s[index] + (ticks - starts[index]) * tick_s[index]

    return seconds


def _decode(text: str) -> str:
    """MIDI names no encoding, and its readers take Latin-1. Most files are UTF-8."""
    try:
        return text.encode("latin-1").decode("utf-8").rstrip("\0")
    except UnicodeError:
        return text.rstrip("\0")


def _text(events: _Events, kind: str) -> str:
    return next((_decode(m.name) for _, m in events if m.type == kind and m.name), "")


def _pair_notes(events: _Events, channel: int, end_tick: int) -> tuple[np.ndarray, bool]:
    """A channel's notes in ticks, and whether any was never released."""
    ons, offs, held = (collections.defaultdict[int, list[int]](list) for _ in range(3))
    keys = [
        (tick, m.note, m.type == "note_on" and m.velocity > 0)
        for tick, m in events
        if m.type in ("note_on", "note_off") and m.channel == channel
    ]
    count = collections.Counter((pitch, pressed) for _, pitch, pressed in keys)
    early = collections.Counter[tuple[int, int]]()
    for tick, pitch, pressed in keys:
        if pressed and early[tick, pitch]:
            early[tick, pitch] -= 1
        elif pressed:
            held[pitch].append(tick)
        elif held[pitch]:
            # Matching the latest onset leaves exactly the unreleased notes behind.
            ons[pitch].append(held[pitch].pop())
            offs[pitch].append(tick)
        elif count[pitch, False] <= count[pitch, True]:
            # No release is spare, so this is a note of no length whose release was written first.
            early[tick, pitch] += 1
    # Among the rest, a repeated note that overlaps its neighbour ends first if it started first.
    notes = [
        (on, off, pitch) for pitch in ons for on, off in zip(sorted(ons[pitch]), offs[pitch], strict=True)
    ]
    hanging = [(on, pitch) for pitch in held for on in held[pitch]]
    onsets = np.unique([on for on, off, _ in notes if off > on] + [on for on, _ in hanging])
    usual = np.median(np.diff(onsets)) if len(onsets) > 1 else 480
    for on, pitch in hanging:
        following = np.searchsorted(onsets, on + usual / 16, side="right")
        last = end_tick if end_tick > on + usual / 16 else on + usual
        notes.append((on, onsets[following] if following < len(onsets) else last, pitch))
    return note_array(notes), bool(hanging)


def _program(events: _Events, channel: int, ticks: np.ndarray) -> int | None:
    """The program that plays most of the notes, among those that name an instrument if any does."""
    changes = [(tick, m.program) for tick, m in events if m.type == "program_change" and m.channel == channel]
    if not changes:
        return None
    starts, programs = np.array(changes).T
    index = np.maximum(np.searchsorted(starts, ticks[:, 0], side="right") - 1, 0)
    used = [program for program, _ in collections.Counter(programs[index].tolist()).most_common()]
    return next(filter(instrument_from_program, used), used[0] if used else None)


def _same_sound(a: Track, b: Track) -> bool:
    return a.program == b.program or a.program in _STRING_EFFECTS or b.program in _STRING_EFFECTS


def _join(tracks: list[Track], may_join: Callable[[Track, Track], bool]) -> list[Track]:
    """Joins tracks that take turns, and so are one player's."""
    joined: list[Track] = []
    for track in tracks:
        for index, other in enumerate(joined):
            if may_join(other, track) and _take_turns(other.notes, track.notes):
                by_use = sorted((other, track), key=lambda t: -len(t.notes))
                program = next(
                    (t.program for t in by_use if instrument_from_program(t.program)), other.program
                )
                joined[index] = Track(other.name, np.vstack([other.notes, track.notes]), program)
                break
        else:
            joined.append(track)
    return joined


def _take_turns(a: np.ndarray, b: np.ndarray) -> bool:
    # Two players in unison start together, and `polyphony` would count them as one.
    together = np.intersect1d(*(np.round(x[x[:, 1] > x[:, 0], 0] / 0.03) for x in (a, b)))
    return not together.size and polyphony(np.vstack([a, b])) <= max(polyphony(a), polyphony(b))


def _join_namesakes(tracks: list[Track], notices: list[str]) -> tuple[list[Track], list[str]]:
    def same_player(a: Track, b: Track) -> bool:
        if a.instrument or b.instrument or not a.name or a.name != b.name:
            return False
        return _same_sound(a, b) or bool(instrument_from_name(a.name))

    joined = _join(tracks, same_player)
    if len(joined) < len(tracks):
        notices = [*notices, "tracks of one name that never play together were read as one part."]
    return joined, notices
