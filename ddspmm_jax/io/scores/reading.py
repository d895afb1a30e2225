"""Scores in any of their forms into a `Score`: a monophonic part per source, each with its instrument."""

import dataclasses
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import MAX_TEXT_BYTES, existing_file, user_path
from ddspmm_jax.core.instruments import (
    URMP_CODES,
    instrument_from_name,
    instrument_from_program,
    instrument_from_user,
    instruments_in,
)
from ddspmm_jax.core.score import ANY_INSTRUMENT, MAX_SOURCES, Part, Score
from ddspmm_jax.io.scores.midi import read_midi, read_pretty_midi
from ddspmm_jax.io.scores.musicxml import read_musicxml
from ddspmm_jax.io.scores.note_list import read_note_list
from ddspmm_jax.io.scores.voices import Track, polyphony, split_voices

if TYPE_CHECKING:
    from pretty_midi import PrettyMIDI


MAX_NOTES = 200_000
MAX_SCORE_S = 4 * 3600  # twice a recording's: an unaligned score may be slower than the players

_SHORTEST_NOTE_S = 0.003  # exporters write a note of no length as one tick


def read_score(
    source: "str | os.PathLike | Sequence[str | os.PathLike] | PrettyMIDI | Score",
    instruments: Sequence[str] | None = None,
) -> Score:
    """Reads MIDI, MusicXML or note lists. `instruments` has one name per track, or one per voice."""
    if isinstance(source, Score):
        label, notices = "The score", list(source.notices)
        _check_parts(source.parts)
        players, bars = [[source.parts[k] for k in voices] for voices in source.players], source.bars
    else:
        label, tracks, notices = _read_tracks(source)
        _check_limits(label, tracks)
        players, bars = _divide(label, tracks, notices), ()
    parts = [part for voices in players for part in voices]
    if instruments is not None and len(instruments):
        names = _named_instruments(label, instruments, players)
        parts = [dataclasses.replace(p, instrument=name) for p, name in zip(parts, names, strict=True)]
    elif not isinstance(source, Score):
        notices += [
            f'The instrument of part {k} ("{part.name}") could not be told, so it is "{ANY_INSTRUMENT}". '
            "Name it with --instruments."
            for k, (part, *_) in enumerate(players, 1)
            if part.instrument == ANY_INSTRUMENT
        ]
    return Score(tuple(parts), tuple(dict.fromkeys(notices)), bars)


def _read_tracks(source: object) -> tuple[str, list[Track], list[str]]:
    if hasattr(source, "instruments"):
        label = "The PrettyMIDI score"
        tracks, notices = read_pretty_midi(source)
        return label, _identify(label, tracks, ""), [f"{label}: {notice}" for notice in notices]
    paths = _paths(source)
    tracks, notices = [], []
    for path in paths:
        found, remarks = _read_file(path)
        tracks += _identify(str(path), found, path.stem)
        notices += [f"{path.name}: {remark}" for remark in remarks]
    return ", ".join(map(str, paths)), tracks, notices


def _paths(source: object) -> list[Path]:
    entries = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(entries, Sequence) or not all(isinstance(e, str | os.PathLike) for e in entries):
        raise InputError(f"A {type(source).__name__} is not a score. Pass paths, a PrettyMIDI or a Score.")
    pieces = [piece for entry in entries for piece in os.fspath(entry).split(",")]
    paths = []
    while pieces:
        # The longest run that names a file, since a comma may belong to a name.
        runs = [(n, ",".join(pieces[:n])) for n in range(len(pieces), 0, -1)]
        names = [(n, name) for n, run in runs for name in (run, run.strip())]
        # With none, the run up to the next suffix is what the message should name.
        missing = next((run for run in reversed(runs) if re.search(r"\.\w+\s*$|^\s*$", run[1])), runs[0])
        count, name = next((run for run in names if os.path.isfile(user_path(run[1]))), missing)
        if name.strip():
            paths.append(existing_file(name, MAX_TEXT_BYTES))
        pieces = pieces[count:]
    if not paths:
        raise InputError("No score was given. Name a MIDI file, a MusicXML file, or a note list per source.")
    return paths


def _read_file(path: Path) -> tuple[list[Track], list[str]]:
    with path.open("rb") as file:
        head = file.read(256)
    suffix = path.suffix.lower()
    if b"MThd" in head or suffix in (".mid", ".midi", ".rmi", ".kar"):
        return read_midi(path)
    if suffix in (".musicxml", ".mxl", ".xml") or b"<score-partwise" in head:
        return read_musicxml(path)
    if suffix not in (".txt", ".csv", ".tsv") and (b"\0" in head or head.startswith((b"%PDF", b"<"))):
        raise InputError(f"{path} is not a score that can be read. Export it as MIDI or MusicXML.")
    return [Track("", read_note_list(path))], []


def _identify(label: str, tracks: list[Track], file_stem: str) -> list[Track]:
    """A file's tracks that have notes, each with a name and an instrument."""
    kept = []
    for track in tracks:
        if not np.isfinite(track.notes).all() or (track.notes < 0).any() or (track.notes[:, 2] > 127).any():
            raise InputError(f"{label} has a note with an impossible time or pitch. Correct or remove it.")
        notes = track.notes[track.notes[:, 1] - track.notes[:, 0] >= _SHORTEST_NOTE_S]
        if track.instrument:  # `write_midi` wrote it, so every note and every empty part is meant
            kept.append(track)
        elif len(notes):
            kept.append(dataclasses.replace(track, notes=notes))
    if not any(len(track.notes) for track in kept):
        raise InputError(f"{label} has no pitched notes. Check that the parts were exported.")

    def per_track(names: Sequence[str | None]) -> Sequence[str | None]:
        return names if len(names) == len(kept) else [None] * len(kept)

    codes = per_track([URMP_CODES[word] for word in file_stem.split("_") if word in URMP_CODES])
    words = per_track(instruments_in(file_stem))
    return [
        dataclasses.replace(
            track,
            name=track.name
            if track.instrument
            else track.name.strip() or (file_stem if len(kept) == 1 else "") or f"Part {k + 1}",
            instrument=track.instrument
            or instrument_from_name(track.name)
            or codes[k]
            or instrument_from_program(track.program)
            or words[k]
            or ANY_INSTRUMENT,
        )
        for k, track in enumerate(kept)
    ]


def _check_limits(label: str, tracks: Sequence[Track]) -> None:
    if len(tracks) > MAX_SOURCES:
        raise InputError(f"{label} has {len(tracks)} parts; the limit is {MAX_SOURCES}. Remove some.")
    count = sum(len(track.notes) for track in tracks)
    if count > MAX_NOTES:
        raise InputError(f"{label} has {count} notes; the limit is {MAX_NOTES}. Split it by movement.")
    end_s = max(track.notes[:, 1].max(initial=0) for track in tracks)
    if end_s > MAX_SCORE_S:
        raise InputError(
            f"{label} lasts {end_s / 3600:.1f} hours; the limit is {MAX_SCORE_S // 3600}. "
            "Check its tempo and that its times are in seconds, or split it by movement."
        )


def _check_parts(parts: Sequence[Part]) -> None:
    """A `Score` that a caller built gets the checks that files get."""
    if not any(len(part.pitch) for part in parts):
        raise InputError("The score has no notes. Give it at least one part with notes.")
    for part in parts:
        onset_s, offset_s = part.onset_s, part.offset_s
        if not (
            len(onset_s) == len(offset_s) == len(part.pitch)
            and np.all((onset_s >= 0) & (offset_s > onset_s) & (part.pitch >= 0) & (part.pitch <= 127))
            and np.all(onset_s[1:] >= offset_s[:-1] - 1e-6)
        ):
            raise InputError(
                f'Part "{part.name}" is not one voice. '
                "Give it sorted notes of positive length that do not overlap, with MIDI pitches."
            )
    _check_limits("The score", [Track("", np.column_stack([p.onset_s, p.offset_s, p.pitch])) for p in parts])


def _divide(label: str, tracks: list[Track], notices: list[str]) -> list[list[Part]]:
    """Each track's voices."""
    counts = [max(1, polyphony(track.notes)) for track in tracks]
    too_many = InputError(
        f"{label} needs {sum(counts)} voices for its chords; the limit is {MAX_SOURCES}. "
        "Remove the parts that play chords, such as a piano's, or thin them."
    )
    if max(counts) > MAX_SOURCES:
        raise too_many
    divided = [split_voices(track.notes) for track in tracks]
    # A string quartet's closing chords should not get the whole piece refused.
    while sum(map(len, divided)) > MAX_SOURCES:
        share, k, voice = min(
            (len(notes) / len(tracks[k].notes), k, voice)
            for k, voices in enumerate(divided)
            for voice, notes in enumerate(voices)
            if len(voices) > 1
        )
        if share > 0.05:
            raise too_many
        del divided[k][voice]
        notices.append(
            f'A few notes of the chords in "{tracks[k].name}" were left out, to keep to {MAX_SOURCES} voices.'
        )
    players = []
    for track, voices in zip(tracks, divided, strict=True):
        who = track.name, track.instrument or ANY_INSTRUMENT
        players.append([Part(*who, x[:, 0], x[:, 1], x[:, 2].astype(int), k) for k, x in enumerate(voices)])
    return players


def _named_instruments(label: str, instruments: Sequence[str], players: list[list[Part]]) -> list[str]:
    """The user's instruments, one per voice."""
    given = instruments.split(",") if isinstance(instruments, str) else instruments
    names = [instrument_from_user(text) for text in given]
    if not all(names):
        raise InputError(f'--instruments has an empty name. Name each one, or write "{ANY_INSTRUMENT}".')
    parts = [part for voices in players for part in voices]
    if len(names) == len(players):
        return [name for name, voices in zip(names, players, strict=True) for _ in voices]
    if len(names) != len(parts):
        raise InputError(
            f"{label} has {len(players)} parts ({', '.join(part.name for part, *_ in players)}), "
            f"but --instruments names {len(names)}. Give one for each, in that order."
        )
    return names
