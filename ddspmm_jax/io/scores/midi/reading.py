"""MIDI files and PrettyMIDI objects into tracks and bars.

pretty_midi's reader would drop notes that are never released, ignore tempo changes outside the first track,
and lose which track a channel came from.
"""

import collections
import dataclasses
import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddspmm_jax.core.instruments import (
    instrument_from_name,
    instrument_from_program,
    names_only_a_player,
    slug,
)
from ddspmm_jax.core.score import MAX_SOURCES
from ddspmm_jax.io.scores.clock import Clock
from ddspmm_jax.io.scores.limits import check_notes, check_size
from ddspmm_jax.io.scores.midi import events as smf
from ddspmm_jax.io.scores.midi.bends import FULL_BEND, held_bends, quarter_tones
from ddspmm_jax.io.scores.midi.drums import DRUM_BANKS, DrumParts
from ddspmm_jax.io.scores.midi.events import Events, Message, Setting
from ddspmm_jax.io.scores.midi.metre import with_bars
from ddspmm_jax.io.scores.midi.names import decode, likely_encoding
from ddspmm_jax.io.scores.tracks import Reading, TempoSource, Timing, Track, note_array
from ddspmm_jax.io.scores.voices import polyphony

_PIZZICATO = 45
_STRING_EFFECTS = (44, _PIZZICATO)  # with tremolo: the same player on another program
_NAMES = (smf.TRACK_NAME, smf.INSTRUMENT_NAME, smf.PROGRAM_NAME)
_MAX_TRACKS = 8 * MAX_SOURCES  # before hands and articulations are joined into players
_TOGETHER_S = 0.03  # onsets are compared on a grid this fine


class _Channels:
    """Reads the notes of a file's channels, whose programs and controllers may stand in any track."""

    def __init__(self, file: Any, seconds: Callable[[np.ndarray], np.ndarray], notices: list[str]) -> None:
        self._tracks = file.tracks
        self._seconds = seconds
        self._notices = notices
        self._drum_parts = DrumParts(file)
        self._silent = [track for track in file.tracks if not _has_notes(track)]
        self._silencers = sorted(
            m for track in self._silent for m in track.messages if m.status == smf.CONTROL
        )
        self._programs = sorted(m for track in file.tracks for m in track.messages if m.status == smf.PROGRAM)
        self._end_tick = max((track.end_tick for track in file.tracks), default=0)

    def _channel(self, events: Events, channel: int, player: Track, named: bool) -> Track | None:
        messages = [m for m in self._silencers + events.messages if m.channel == channel]
        ticks, voice, unreleased = _pair_notes(sorted(messages, key=lambda m: m.tick), self._end_tick)
        changes = [m for m in messages if m.status == smf.PROGRAM]
        # With a program of its own, a track may be on another port than the others of its channel.
        settings = _settings([*self._silent, events] if changes else self._tracks, channel)
        drums = self._drum_parts.are_drums(channel, settings, ticks[:, 0], named)
        if drums.any():
            self._notices.append(f"its drums (channel {channel + 1}) were left out.")
            if drums.all():
                return None
        ticks = ticks[~drums]
        if unreleased:
            self._notices.append("notes that are never released were ended at the next note.")
        used = _programs(changes or [m for m in self._programs if m.channel == channel], ticks[:, 0])
        marks = {"plucked": used == _PIZZICATO} | ({"voice": voice[~drums]} if player.voices else {})
        bends = held_bends(settings, ticks[:, :2])
        pitch = ticks[:, 2] + (bends.round(2) if player.voices else quarter_tones(bends))
        notes = np.column_stack([self._seconds(ticks[:, :2]), pitch.clip(0, 127)])
        return dataclasses.replace(player, notes=notes, program=_main(used), marks=marks, channel=channel)

    def players(self, events: Events, player: Track, alone: bool) -> list[Track]:
        """Those of one track, which is `alone` if no other has notes."""
        named = not alone and bool(instrument_from_name(player.name))
        numbers = sorted({m.channel for m in events.messages if m.status == smf.NOTE_ON})
        channels = [x for k in numbers if (x := self._channel(events, k, player, named)) is not None]
        if player.voices and channels:  # `write_midi` gives microtones channels of their own
            channels = [functools.reduce(Track.joined, channels)]
        players = _join(channels, lambda a, b: not alone or _same_sound(a, b))
        if len(players) < 2:
            return players
        if alone:  # the name and the lyrics may be anyone's
            return [dataclasses.replace(x, name="", sung=False) for x in players]
        return _distinguished(players, self._notices)


def _has_notes(track: Events) -> bool:
    return any(m.status == smf.NOTE_ON for m in track.messages)


def read_midi(path: Path) -> Reading:
    """A track per player, or per hand."""
    file = smf.read_events(path)
    clock, seconds, signatures = _timing(file)
    metas = [(meta_type, data) for track in file.tracks for _, meta_type, data in track.metas]
    encoding = likely_encoding(data[:200] for meta_type, data in metas if meta_type in _NAMES)
    sounding = sum(map(_has_notes, file.tracks))
    check_size(path, players=sounding * (sounding > _MAX_TRACKS))
    notices = []
    if any(meta_type == smf.TEMPO and len(data) < 3 for meta_type, data in metas):
        notices.append("a damaged tempo change was passed over.")
    channels = _Channels(file, seconds, notices)
    found: list[Track] = []
    for index, events in enumerate(file.tracks):
        player = _player(events, encoding, titled=not index, only_track=file.type == 0)
        # A conductor's track has no notes either, and may be named after the piece.
        tacet = not _has_notes(events) and not player.titled and index and names_only_a_player(player.name)
        found += channels.players(events, player, sounding == 1) or (
            [player] if player.voices or tacet else []
        )
        check_size(path, players=len(found) * (len(found) > _MAX_TRACKS))
    tracks, bars = with_bars(path, _join_namesakes(found, notices), signatures, clock)
    source = TempoSource.NUMBERS if any(map(_tempos, file.tracks)) else TempoSource.NONE
    # SMPTE time is seconds already.
    timing = Timing(clock, source, signatures=signatures) if file.division > 0 else None
    return Reading(tracks, notices, bars, timing=timing)


def read_pretty_midi(label: str, midi: Any) -> Reading:
    """The tracks of a `PrettyMIDI` object. `label` names it in messages."""
    tracks = []
    for player in midi.instruments:
        if player.notes and not _is_drum(player):
            notes = note_array([(note.start, note.end, note.pitch) for note in player.notes])
            check_notes(label, notes)
            bends = held_bends(_pretty_settings(player), notes[:, :2])
            notes[:, 2] = (notes[:, 2] + quarter_tones(bends)).clip(0, 127)
            name = player.name
            if max(map(ord, name), default=0) < 256:  # as pretty_midi reads any file's
                name = decode(name.encode("latin-1"), likely_encoding([name.encode("latin-1")]))
            plucked = np.full(len(notes), player.program == _PIZZICATO)
            tracks.append(Track(name, notes, int(player.program), marks={"plucked": plucked}, channel=-1))
    drums = any(_is_drum(player) and player.notes for player in midi.instruments)
    notices = ["its drums were left out."] if drums else []
    change_s, rates = midi.get_tempo_changes()
    starts = np.append(0, np.cumsum(np.diff(change_s) * rates[:-1] / 60))
    clock = Clock(dict(zip(starts.tolist(), (60 / rates).tolist(), strict=True)))
    signatures = {
        round(float(clock.quarters(change.time)), 6): (change.numerator, change.denominator)
        for change in midi.time_signature_changes
    }
    tracks, bars = with_bars(label, _join_namesakes(tracks, notices), signatures, clock)
    return Reading(tracks, notices, bars)


def _pretty_settings(player: Any) -> list[Setting]:
    """With seconds for ticks."""
    settings = [Setting(change.time, change.number, 0, change.value) for change in player.control_changes]
    settings += [Setting(bend.time, smf.BEND, 0, bend.pitch + FULL_BEND) for bend in player.pitch_bends]
    return sorted(settings, key=lambda setting: setting.tick)


def _is_drum(player: Any) -> bool:
    """pretty_midi knows only channel 10."""
    banks = {change.value for change in player.control_changes if change.number == smf.BANK}
    return player.is_drum or (
        bool(banks) and banks <= set(DRUM_BANKS) and not instrument_from_name(player.name)
    )


def _settings(tracks: Sequence[Events], channel: int) -> list[Setting]:
    found = (setting for track in tracks for setting in track.settings if setting.channel == channel)
    return sorted(found, key=lambda setting: setting.tick)


def _tempos(events: Events) -> list[tuple[int, float]]:
    """Ticks, and a quarter's length in seconds."""
    marks = (
        (tick, data[:3])
        for tick, event_type, data in events.metas
        if event_type == smf.TEMPO and len(data) >= 3
    )
    return [(tick, int.from_bytes(data) / 1e6) for tick, data in marks if any(data)]


def _timing(file: smf.File) -> tuple[Clock, Callable[[np.ndarray], np.ndarray], dict[float, tuple[int, int]]]:
    """The tempo map, the map from ticks to seconds, and the time signatures by quarters."""
    metas = sorted((meta for track in file.tracks for meta in track.metas), key=lambda meta: meta[0])
    tempos = dict(
        sorted((mark for track in file.tracks for mark in _tempos(track)), key=lambda mark: mark[0])
    )
    metres = {
        tick: (data[0], 2 ** data[1])
        for tick, event_type, data in metas
        if event_type == smf.TIME_SIGNATURE and len(data) >= 2 and data[0] and data[1] <= 6
    }
    if file.division > 0:
        clock = Clock({tick / file.division: quarter_s for tick, quarter_s in tempos.items()})
        signatures = {tick / file.division: metre for tick, metre in metres.items()}
        return clock, lambda ticks: clock.seconds(ticks / file.division), signatures
    # SMPTE counts frames a second and ticks a frame. The tempo then only says where the bars are.
    frames = -(file.division >> 8)
    ticks_per_s = (29.97 if frames == 29 else frames) * (file.division & 0xFF)
    tempos = {0: 0.5} | tempos
    lengths = np.diff(list(tempos)) / ticks_per_s / list(tempos.values())[:-1]
    clock = Clock(dict(zip(np.append(0, np.cumsum(lengths)).tolist(), tempos.values(), strict=True)))
    signatures = {float(clock.quarters(np.array(t / ticks_per_s))): metre for t, metre in metres.items()}
    return clock, lambda ticks: ticks / ticks_per_s, signatures


def _player(events: Events, encoding: str, titled: bool, only_track: bool) -> Track:
    """Without notes. The standard gives the first track the piece's name, though many programs do not."""
    texts = {
        event_type: [
            decode(data[:4000], encoding) for _, k, data in events.metas if k == event_type and data
        ][:8]
        for event_type in (*_NAMES, smf.TEXT)
    }
    tags = [text.removeprefix(smf.INSTRUMENT_TAG) for text in texts[smf.TEXT] if smf.INSTRUMENT_TAG in text]
    first, *others = texts[smf.TRACK_NAME] or [""]
    if tags and all(voices := tuple(map(slug, tags[0].split(",")))):
        return Track(first, note_array([]), instrument=voices[0], voices=voices)
    others += texts[smf.INSTRUMENT_NAME] + texts[smf.PROGRAM_NAME][:1]
    titled = titled and bool(first) and (only_track or not names_only_a_player(first))
    if only_track and not names_only_a_player(first):
        first = ""
    names = [*others, first] if titled else [first, *others]
    name = next(filter(instrument_from_name, names), first or "".join(others[:1]))
    syllables = sum(
        event_type == smf.LYRIC and bool(re.search(rb"[^\s\d]", d)) for _, event_type, d in events.metas
    )
    sung = syllables > max(1, sum(m.status == smf.NOTE_ON for m in events.messages) / 10)
    return Track(name, note_array([]), sung=sung, titled=titled and name == first)


def _pair_notes(messages: Sequence[Message], end_tick: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """A channel's notes in ticks, their voices, and whether any was never released."""
    ons, offs, held = (collections.defaultdict[tuple[int, int], list[int]](list) for _ in range(3))
    count = collections.Counter((m.value, m.voice, m.status) for m in messages)
    early = collections.Counter[tuple[int, tuple[int, int]]]()
    for tick, event_type, _, pitch, voice in messages:
        key = pitch, voice
        if event_type == smf.CONTROL:
            for key in [key for key, ticks in held.items() if ticks and ticks[0] < tick]:
                ons[key] += (ended := [on for on in held[key] if on < tick])
                offs[key] += [tick] * len(ended)
                held[key] = held[key][len(ended) :]
        elif event_type == smf.NOTE_ON and early[tick, key]:
            early[tick, key] -= 1
        elif event_type == smf.NOTE_ON:
            held[key].append(tick)
        elif event_type == smf.NOTE_OFF and held[key]:
            # Matching the latest onset leaves exactly the unreleased notes behind.
            ons[key].append(held[key].pop())
            offs[key].append(tick)
        elif (
            event_type == smf.NOTE_OFF
            and offs[key][-1:] != [tick]
            and count[*key, event_type] <= count[*key, smf.NOTE_ON]
        ):
            # No release is spare, so this is a note of no length whose release was written first.
            early[tick, key] += 1
    # Among the others, a repeated note that overlaps its neighbour ends first if it started first.
    notes = [(on, off, *key) for key in ons for on, off in zip(sorted(ons[key]), offs[key], strict=True)]
    hanging = [(on, key) for key in held for on in held[key]]
    onsets = np.unique([on for on, off, *_ in notes if off > on] + [on for on, _ in hanging])
    usual = np.median(np.diff(onsets)) if len(onsets) > 1 else 480
    for on, key in hanging:
        following = np.searchsorted(onsets, int(on + usual / 16), side="right")
        last = end_tick if end_tick > on + usual / 16 else on + usual
        notes.append((on, onsets[following] if following < len(onsets) else last, *key))
    table = np.array(notes, float).reshape(-1, 4)
    return table[:, :3], table[:, 3].astype(int), bool(hanging)


def _programs(changes: Sequence[Message], ticks: np.ndarray) -> np.ndarray:
    """At each tick; -1 without any."""
    index = np.searchsorted([change.tick for change in changes[1:]], ticks, side="right")
    return np.array([change.value for change in changes] or [-1])[index]


def _main(programs: np.ndarray) -> int | None:
    """The program that plays most of the notes, among those that name an instrument if any does."""
    used = [program for program, _ in collections.Counter(programs.tolist()).most_common() if program >= 0]
    return next(filter(instrument_from_program, used), used[0] if used else None)


def _same_sound(a: Track, b: Track) -> bool:
    return a.program == b.program or a.program in _STRING_EFFECTS or b.program in _STRING_EFFECTS


def _distinguished(players: list[Track], notices: list[str]) -> list[Track]:
    """Of one track. Its name and its lyrics are not for a channel that has another instrument's sound."""
    named = instrument_from_name(players[0].name)
    owner = next((x for x in players if instrument_from_program(x.program) == named), players[0])
    kept = []
    for player in players:
        triads = np.unique(player.notes[:, 0], return_counts=True)[1].min() >= 3
        if player is owner or _same_sound(owner, player) or (player.program is None and not triads):
            kept.append(player)
        elif triads:  # as notation programs play them back
            notices.append(f'the chord symbols of "{owner.name}" were left out.')
        else:
            kept.append(dataclasses.replace(player, name="", sung=False))
    return kept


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
                joined[index] = dataclasses.replace(other.joined(track), program=program)
                break
        else:
            joined.append(track)
    return joined


def _take_turns(a: np.ndarray, b: np.ndarray) -> bool:
    # Two players in unison start together, and `polyphony` would count them as one.
    together = np.intersect1d(*(np.round(x[x[:, 1] > x[:, 0], 0] / _TOGETHER_S) for x in (a, b)))
    return not together.size and polyphony(np.vstack([a, b])) <= max(polyphony(a), polyphony(b))


def _join_namesakes(tracks: list[Track], notices: list[str]) -> list[Track]:
    def same_player(a: Track, b: Track) -> bool:
        if a.voices or b.voices or not len(a.notes) * len(b.notes) or not a.name or a.name != b.name:
            return False
        return _same_sound(a, b) or bool(instrument_from_name(a.name))

    joined = _join(tracks, same_player)
    if len(joined) < len(tracks):
        notices.append("tracks of one name that never play together were read as one part.")
    return joined
