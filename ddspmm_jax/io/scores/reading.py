"""Scores in any of their forms into a `Score`: players, each with an instrument and monophonic voices."""

import dataclasses
import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import MAX_TEXT_BYTES, existing_file, user_path
from ddspmm_jax.core.instruments import KEYBOARDS, instrument_from_name, instrument_from_user
from ddspmm_jax.core.score import ANY_INSTRUMENT, MARKS, Part, Score
from ddspmm_jax.io.scores.limits import MAX_VOICES, check_notes, check_size
from ddspmm_jax.io.scores.midi import read_midi, read_pretty_midi
from ddspmm_jax.io.scores.musicxml.reading import read_musicxml
from ddspmm_jax.io.scores.note_list import read_listed_tracks
from ddspmm_jax.io.scores.part_files import in_step
from ddspmm_jax.io.scores.players import LOWEST_PITCH, name_players, without_false_plucks, without_keyswitches
from ddspmm_jax.io.scores.tracks import Reading, Track
from ddspmm_jax.io.scores.voices import one_note_per_key, polyphony, split_voices

if TYPE_CHECKING:
    from pretty_midi import PrettyMIDI

_SHORTEST_NOTE_S = 0.003  # exporters write a note of no length as one tick
_CHORDAL = ("violin", "viola", "cello", "double_bass", "guitar")


def read_score(
    source: "str | os.PathLike | Sequence[str | os.PathLike] | PrettyMIDI | Score",
    instruments: Sequence[str] | None = None,
) -> Score:
    """Reads MIDI, MusicXML or note lists. `instruments` has one name per player, or one per voice.

    `source` is a path, a list of paths with one for each player, a `PrettyMIDI` or a `Score`.
    """
    names = _instrument_names(instruments)
    if isinstance(source, Score):
        _check_parts(source)
        return _renamed("The score", source, names)
    labels, stems, readings = zip(*_read_files(source), strict=True)
    files = list(zip(labels, stems, in_step(labels, readings), strict=True))
    names = _of_sounding(names, [track for _, _, reading in files for track in reading.tracks])
    label, (tracks, notices, bars, notation, _) = _joined(files, names)
    score = Score(_divide(label, tracks, len(names) > len(tracks)), bars=bars, notation=notation)
    unknown = [
        f'The instrument of part {k} ("{track.name}") could not be told, so it is "{ANY_INSTRUMENT}". '
        "Name it with --instruments."
        for k, track in enumerate(tracks, 1)
        if track.instrument == ANY_INSTRUMENT and not names
    ]
    score = dataclasses.replace(score, notices=tuple(dict.fromkeys([*notices, *unknown])))
    return _renamed(label, score, names)


def _instrument_names(instruments: Sequence[str] | None) -> list[str]:
    given = instruments.split(",") if isinstance(instruments, str) and instruments else instruments
    names = [] if given is None else [instrument_from_user(text) for text in given]
    if not all(names):
        raise InputError(f'--instruments has an empty name. Name each one, or write "{ANY_INSTRUMENT}".')
    return names


def _is_tacet(track: Track) -> bool:
    return not len(track.notes) and not track.voices  # `write_midi` means its empty parts


def _of_sounding(names: list[str], tracks: Sequence[Track]) -> list[str]:
    """Without the names of parts that have no notes, if the names are the parts' and not the voices'."""
    if len(names) != len(tracks):
        return names
    pairs = list(zip(names, tracks, strict=True))
    named = all(instrument_from_name(track.name) == name for name, track in pairs if _is_tacet(track))
    if not named and len(names) == sum(polyphony(track.notes) for track in tracks):
        return names
    return [name for name, track in pairs if not _is_tacet(track)]


def _joined(files: Sequence[tuple[str, str, Reading]], names: Sequence[str]) -> tuple[str, Reading]:
    """All files as one, with a named track per player."""
    files = [(a, b, x._replace(tracks=[t for t in x.tracks if not _is_tacet(t)])) for a, b, x in files]
    label = ", ".join(label for label, _, _ in files)
    # The user may know that two tracks are two players, or that all are one piano.
    apart = len(names) == sum(len(reading.tracks) for _, _, reading in files)
    tracks: list[Track] = []
    notices = []
    first_id = 0
    for own_label, stem, reading in files:
        remarks: list[str] = []
        for track in name_players(reading.tracks, stem, remarks, join=not apart):
            tracks.append(track.marked(note_id=track.marks["note_id"] + first_id))
        first_id = 1 + max(track.marks["note_id"].max(initial=-1) for track in tracks)
        notices += [f"{Path(own_label).name}: {x}" for x in (*reading.notices, *([] if names else remarks))]
    if len(names) == 1 and names[0] in KEYBOARDS and not any(track.voices for track in tracks):
        tracks = [functools.reduce(Track.joined, tracks)]
    if len(names) == len(tracks):
        tracks = [dataclasses.replace(t, instrument=name) for t, name in zip(tracks, names, strict=True)]
    check_size(label, players=len(tracks))
    tracks = [t if t.channel is None or t.voices else without_keyswitches(t, notices) for t in tracks]
    tracks = list(map(without_false_plucks, tracks))
    bars = max((reading.bars for _, _, reading in files), key=len)
    return label, Reading(tracks, notices, bars, files[0][2].notation)


def _read_files(source: object) -> Iterator[tuple[str, str, Reading]]:
    """Each one's label, the stem of its name, and its tracks, with the notes that sound."""
    if hasattr(source, "instruments"):
        label = "The PrettyMIDI score"
        yield label, "", _sounding(label, read_pretty_midi(label, source))
        return
    paths = score_paths(source)
    count = 0
    label = ", ".join(map(str, paths))
    check_size(label, players=len(paths))
    for path in paths:
        reading = _sounding(str(path), _read_file(path))
        count += sum(len(track.notes) for track in reading.tracks)
        check_size(label, notes=count)
        yield str(path), path.stem, reading


def score_paths(source: object) -> list[Path]:
    """The files that a path, a text with commas or a list names."""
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


def _read_file(path: Path) -> Reading:
    with path.open("rb") as file:
        head = file.read(512)
    suffix = path.suffix.lower()
    if b"MThd" in head[:256]:
        return read_midi(path)
    if suffix in (".musicxml", ".mxl", ".xml") or re.search(rb"score-(part|time)wise", head):
        return read_musicxml(path)
    if suffix in (".mid", ".midi", ".rmi", ".kar"):
        return read_midi(path)
    if suffix not in (".txt", ".csv", ".tsv") and (b"\0" in head or head.startswith((b"%PDF", b"<"))):
        raise InputError(f"{path} is not a score that can be read. Export it as MIDI or MusicXML.")
    return Reading(read_listed_tracks(path))


def _sounding(label: str, reading: Reading) -> Reading:
    kept = []
    notices = list(reading.notices)
    for track in reading.tracks:
        check_notes(label, track.notes)
        check_size(label, notes=len(track.notes), end_s=track.notes[:, 1].max(initial=0))
        audible = track.take(track.notes[:, 1] - track.notes[:, 0] >= _SHORTEST_NOTE_S)
        if track.voices:  # `write_midi` wrote it, so every note and every empty part is meant
            kept.append(track)
        elif track.channel is not None and 0 < track.notes[:, 2].max(initial=0) < LOWEST_PITCH:
            notices.append(f'"{track.name}" has only keyswitches, and was left out.')
        else:
            kept.append(audible)
            if not len(audible.notes) and not any(f'"{track.name}"' in notice for notice in notices):
                notices.append(f'"{track.name}" has no notes to play, and was left out.')
    if not any(len(track.notes) for track in kept):
        raise InputError(f"{label} has no pitched notes. Check that the parts were exported.")
    return reading._replace(tracks=kept, notices=notices)


def _check_parts(score: Score) -> None:
    """A `Score` that a caller built gets the checks that files get."""
    if not any(len(part.pitch) for part in score.parts):
        raise InputError("The score has no notes. Give it at least one part with notes.")
    for part in score.parts:
        onset_s = part.onset_s
        offset_s = part.offset_s
        if not (
            len(onset_s) == len(offset_s) == len(part.pitch)
            and np.all((onset_s >= 0) & (offset_s > onset_s) & (part.pitch >= 0) & (part.pitch <= 127))
            and np.all(onset_s[1:] >= offset_s[:-1] - 1e-6)
        ):
            raise InputError(
                f'Part "{part.name}" is not one voice. '
                "Give it sorted notes of positive length that do not overlap, with MIDI pitches."
            )
    check_size("The score", len(score.players), sum(len(p.pitch) for p in score.parts), end_s=score.end_s)
    _check_voices("The score", sum(part.instrument not in KEYBOARDS for part in score.parts))


def _check_voices(label: str, count: int) -> None:
    if count > MAX_VOICES:
        raise InputError(
            f"{label} needs {count} voices for its chords; the limit is {MAX_VOICES}, besides a keyboard's. "
            "Thin the chords, or name a piano's part with --instruments."
        )


def _divide(label: str, tracks: Sequence[Track], shared: bool) -> tuple[Part, ...]:
    """Each track's voices. No note is left out to make them fewer. Players may have `shared` a track."""
    parts = []
    count = 0
    for track in tracks:
        instrument = track.instrument or ANY_INSTRUMENT
        notes = np.column_stack(
            [track.notes, np.arange(len(track.notes)), track.marks.get("line", 0 * track.notes[:, 0])]
        )
        # A player slurs from note to note, but a keyboard's notes ring on, and notation's are exact.
        legato = not track.staves and instrument not in (*KEYBOARDS, "guitar")
        if not (voices := _written_voices(track, notes)):
            if instrument in KEYBOARDS:
                notes = one_note_per_key(notes)
            else:
                _check_voices(label, count := count + polyphony(notes, legato))
            # One player's chords are written in whatever voices print best.
            soloist = instrument in KEYBOARDS or (instrument in _CHORDAL and not shared)
            voices = split_voices(notes, legato, line_column=None if soloist else 4)
        instruments = track.voices if len(track.voices) == len(voices) else [instrument] * len(voices)
        for voice, (name, x) in enumerate(zip(instruments, voices, strict=True)):
            marks = {key: values[x[:, 3].astype(int)] for key, values in track.marks.items() if key in MARKS}
            parts.append(Part(track.name, name, x[:, 0], x[:, 1], x[:, 2], voice, marks))
    return tuple(parts)


def _written_voices(track: Track, notes: np.ndarray) -> list[np.ndarray]:
    """As `write_midi` had them. None if it did not write the track, or an editor has mixed them up since."""
    voice_of = track.marks.get("voice", np.zeros(len(notes)))
    voices = [notes[voice_of == voice] for voice in range(len(track.voices))]
    sound = all((x[1:, 0] >= x[:-1, 1]).all() and (x[:, 1] > x[:, 0]).all() for x in voices)
    return voices if sound and sum(map(len, voices)) == len(notes) else []


def _renamed(label: str, score: Score, names: Sequence[str]) -> Score:
    """With the user's instruments. Voices of one track that get different ones are different players."""
    if not names:
        return score
    if len(names) == len(score.players):
        names = [name for name, voices in zip(names, score.players, strict=True) for _ in voices]
    elif len(names) != len(score.parts):
        players = ", ".join(part.name for part in score.highest)
        raise InputError(
            f"{label} has {len(score.players)} parts ({players}), "
            f"but --instruments names {len(names)}. Give one for each, in that order."
        )
    parts: list[Part] = []
    for voices in score.players:
        for k in voices:
            voice = parts[-1].voice + 1 if k > voices[0] and names[k] == names[k - 1] else 0
            parts.append(dataclasses.replace(score.parts[k], instrument=names[k], voice=voice))
    score = dataclasses.replace(score, parts=tuple(parts))
    check_size(label, players=len(score.players))
    return score
