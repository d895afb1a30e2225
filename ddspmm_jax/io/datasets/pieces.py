"""A folder of stems into labelled pieces, with every fault in it reported at once."""

import contextlib
import dataclasses
import hashlib
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import MAX_TEXT_BYTES, existing_file
from ddspmm_jax.core.grid import FRAME_S, GRID, SAMPLE_RATE_HZ, Grid, frame_count
from ddspmm_jax.core.instruments import RANGES
from ddspmm_jax.core.level import frame_power
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.dsp.pitch import label_lag_s, notes_from_f0, periodicity, refine_f0
from ddspmm_jax.dsp.tracking import TRACKERS, check_tracker, track_f0
from ddspmm_jax.io.audio.recording import mono_at, read_recording
from ddspmm_jax.io.datasets.labels import f0_on_frames, read_f0_labels, regridded
from ddspmm_jax.io.datasets.layout import PieceFiles, StemFiles, find_pieces, selection_key
from ddspmm_jax.io.datasets.philharmonia import SampleName
from ddspmm_jax.io.scores.midi import read_midi
from ddspmm_jax.io.scores.note_list import read_note_list
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.io.scores.voices import single_line

_SLACK_S = 1.0  # by which the files of one piece may differ in length
_LOUD_SHARE = 0.01  # of the loudest frame's power
_MOST_LAG_S = 0.1
_ANY_RANGE = (24, 100)
MIN_PERIODICITY = 0.4
_SLACK_SHARE = 0.1  # of a piece's length, if that is less
_OWN_NOTE_CENTS = 150  # a label further from its note is another note's


@dataclasses.dataclass(frozen=True, eq=False)
class Piece:
    """Stems of one length that were played together."""

    name: str
    folder: Path
    stems: tuple[Stem, ...]
    mixture: np.ndarray | None  # float32 mono at SAMPLE_RATE_HZ, as long as the stems
    keys: frozenset[str]  # what selects it
    sample: SampleName | None = None  # for a file of the Philharmonia's library


@dataclasses.dataclass(frozen=True, eq=False)
class _Draft:
    """A stem with the labels that its files give."""

    files: StemFiles
    audio: np.ndarray
    f0_hz: np.ndarray | None
    part: Part | None
    lower_voices: tuple[Part, ...] = ()


def _without_f0_labels(piece: PieceFiles) -> PieceFiles:
    return dataclasses.replace(piece, stems=tuple(dataclasses.replace(s, f0=None) for s in piece.stems))


def read_pieces(
    folder: str | os.PathLike | Sequence[str | os.PathLike],
    *,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
    instruments: Sequence[str] = (),
    f0: str = TRACKERS[0],
    f0_labels: bool = True,
    grid: Grid = GRID,
) -> list[Piece]:
    """Reads URMP's layout, or a folder of solo recordings per instrument.

    `f0` tracks what has no labels. With `instruments`, the stems of others are not read.
    """
    check_tracker(f0)
    folders = [folder] if isinstance(folder, str | os.PathLike) else folder
    folder = ", ".join(map(str, folders))
    chosen = _select(folder, [piece for one in folders for piece in find_pieces(one)], only, exclude)
    chosen = chosen if f0_labels else list(map(_without_f0_labels, chosen))
    if instruments:
        chosen = [kept for piece in chosen if (kept := _with_only(piece, instruments)).stems]
    # The library has a few empty and unpitched files, and its user should not have to weed them out.
    problems: list[str] = []
    left_out: list[str] = []
    drafts = [_read_piece(files, left_out if files.sample else problems) for files in chosen]
    _report(folder, problems)
    pieces = []
    for files, (stems, mixture) in zip(chosen, drafts, strict=True):
        if stems:
            with collect(left_out if files.sample else problems):
                length = max(len(stem.audio) for stem in stems)
                done = tuple(_on_grid(_complete(stem, length, f0), stem.files, grid) for stem in stems)
                whole = None if mixture is None else cut(mixture, 0, length)
                pieces.append(Piece(files.name, files.folder, done, whole, files.keys, files.sample))
    _report(folder, problems)
    if left_out:
        causes = (problem.removesuffix(" Remove it.") for problem in left_out)
        logging.getLogger(__name__).warning("\n  ".join([f"{folder}: these files are left out:", *causes]))
    return pieces


def dataset_fingerprint(folder: str | os.PathLike) -> str:
    """A digest that changes when a file that `read_pieces` reads is added, removed, renamed or rewritten."""
    digest = hashlib.sha256()
    for piece in find_pieces(folder):
        for path in [piece.mixture, *(p for stem in piece.stems for p in (stem.audio, stem.f0, stem.notes))]:
            if path and path.exists():
                stat = path.stat()
                digest.update(ascii((piece.name, path.name, stat.st_size, stat.st_mtime_ns)).encode())
    return digest.hexdigest()[:16]


@contextlib.contextmanager
def collect(problems: list[str]) -> Iterator[None]:
    """Adds the message of an InputError to `problems`, and goes on."""
    try:
        yield
    except InputError as error:
        problems.append(str(error))


def _report(folder: str | os.PathLike, problems: list[str]) -> None:
    if problems:
        raise InputError(
            "\n  ".join([f"{folder} cannot be used until these are mended:", *dict.fromkeys(problems)])
        )


def _select(
    folder: str | os.PathLike, pieces: list[PieceFiles], only: Sequence[str], exclude: Sequence[str]
) -> list[PieceFiles]:
    known = frozenset().union(*(piece.keys for piece in pieces))
    if unknown := [entry for entry in (*only, *exclude) if selection_key(entry) not in known]:
        names = ", ".join(piece.name for piece in pieces[:50]) + (", ..." if len(pieces) > 50 else "")
        raise InputError(f"{folder} has no piece {', '.join(map(repr, unknown))}. Choose from: {names}.")
    wanted = set(map(selection_key, only))
    unwanted = set(map(selection_key, exclude))
    chosen = [piece for piece in pieces if (not only or piece.keys & wanted) and not piece.keys & unwanted]
    if not chosen:
        raise InputError(f"{folder} has no pieces left without {', '.join(exclude)}. Exclude fewer.")
    return chosen


def _with_only(files: PieceFiles, instruments: Sequence[str]) -> PieceFiles:
    """Its recorded mixture goes with any stem that is dropped."""
    kept = tuple(stem for stem in files.stems if stem.instrument in instruments)
    return files if kept == files.stems else dataclasses.replace(files, stems=kept, mixture=None)


def _read_piece(files: PieceFiles, problems: list[str]) -> tuple[list[_Draft], np.ndarray | None]:
    problems += files.problems
    audio: dict[Path | None, np.ndarray] = {}
    for path in filter(None, [*(stem.audio for stem in files.stems), files.mixture]):
        with collect(problems):
            audio[path] = read_recording(path).mono
    lengths_s = {path: len(samples) / SAMPLE_RATE_HZ for path, samples in audio.items()}
    usual_s = sorted(lengths_s.values())[len(lengths_s) // 2] if audio else 0.0
    for name, length_s in lengths_s.items():
        if abs(length_s - usual_s) > min(_SLACK_S, _SLACK_SHARE * usual_s):
            problems.append(
                f"{name} lasts {length_s:.1f} s, but the piece lasts {usual_s:.1f} s. Replace it."
            )
            del audio[name]  # its labels are not to blame
    drafts = [_read_stem(stem, audio.get(stem.audio), problems) for stem in files.stems]
    return [draft for draft in drafts if draft], audio.get(files.mixture)


def _read_stem(files: StemFiles, audio: np.ndarray | None, problems: list[str]) -> _Draft | None:
    labels = part = f0_hz = None
    if files.chords and files.notes and audio is not None:
        with collect(problems):
            voices = read_score(files.notes, [files.instrument]).excerpt(0, len(audio) / SAMPLE_RATE_HZ).parts
            return _Draft(files, audio, None, voices[0], voices[1:])
        return None
    if files.f0:
        with collect(problems):
            labels = read_f0_labels(files.f0)
    if files.notes:
        with collect(problems):
            part = _read_part(files.notes, files.instrument)
    if audio is None:
        return None
    if labels:
        with collect(problems):
            f0_hz = _checked_f0(files, audio, *labels, part)
    if part:
        with collect(problems):
            _check_notes(files, audio, f0_hz, part)
    return _Draft(files, audio, f0_hz, part)


def _read_part(path: Path, instrument: str) -> Part:
    existing_file(path, MAX_TEXT_BYTES)
    found = [read_note_list(path)] if path.suffix.lower() == ".txt" else [t.notes for t in read_midi(path)[0]]
    lines = [line for line in map(single_line, found) if len(line)]
    if len(lines) != 1:
        raise InputError(f"{path} has {len(lines)} parts with notes. Give it the one that is recorded.")
    onset_s, offset_s, pitch = lines[0].T
    return Part(instrument, instrument, onset_s, offset_s, pitch)


def _checked_f0(
    files: StemFiles, audio: np.ndarray, time_s: np.ndarray, labels_hz: np.ndarray, part: Part | None
) -> np.ndarray:
    length_s = len(audio) / SAMPLE_RATE_HZ
    # Labels may stop with the last note, before the silence that ends the recording.
    left_s = min(length_s, part.offset_s[-1]) - time_s[-1] if part else _sound_after_s(audio, time_s[-1])
    if left_s > _SLACK_S or time_s[labels_hz > 0][-1] > length_s + _SLACK_S:
        raise InputError(
            f"{files.f0} ends at {time_s[-1]:.1f} s, but {files.audio} lasts {length_s:.1f} s. "
            "Replace the one that is cut short."
        )
    f0_hz = f0_on_frames(time_s, labels_hz, frame_count(len(audio)))
    _check_in_step(files.f0, files.audio, audio, f0_hz)
    if periodicity(audio, f0_hz) < MIN_PERIODICITY:
        raise InputError(f"{files.f0} is not the pitch of {files.audio}. Check that they belong together.")
    return f0_hz


def _check_in_step(labels: Path | None, recording: Path | None, audio: np.ndarray, f0_hz: np.ndarray) -> None:
    if abs(lag_s := label_lag_s(audio, f0_hz)) > _MOST_LAG_S:
        raise InputError(
            f"{labels} is out of step with {recording}: about {abs(lag_s):.2f} s "
            f"{'late' if lag_s > 0 else 'early'}. Move its times, or label that very file again."
        )


def _sound_after_s(audio: np.ndarray, time_s: float) -> float:
    """How long it is loud in all from then on, so that a knock counts only as long as it lasts."""
    power = frame_power(audio)
    return np.count_nonzero(power[int(time_s / FRAME_S) :] >= _LOUD_SHARE * power.max()) * FRAME_S


def _check_notes(files: StemFiles, audio: np.ndarray, f0_hz: np.ndarray | None, part: Part) -> None:
    length_s = len(audio) / SAMPLE_RATE_HZ
    remedy = "Replace the one that is wrong." if files.f0 else "Align it with the recording, or remove it."
    pitch = part.pitch_at(np.arange(frame_count(len(audio))) * FRAME_S)
    written_hz = np.where(pitch == REST, 0.0, midi_to_hz(pitch))
    if f0_hz is None:
        left_s = 0.0 if files.f0 else _sound_after_s(audio, part.offset_s[-1])
        fits = periodicity(audio, refine_f0(audio, written_hz, 50.0)) >= MIN_PERIODICITY
    else:
        left_s = np.count_nonzero(f0_hz[int(part.offset_s[-1] / FRAME_S) :]) * FRAME_S
        fits = int((np.abs(_cents_from_notes(f0_hz, part)) < _OWN_NOTE_CENTS).sum()) >= 0.5 * int(
            (f0_hz > 0).sum()
        )
    if part.onset_s[-1] > length_s + _SLACK_S or left_s > 2 * _SLACK_S:
        raise InputError(
            f"{files.notes} ends at {part.offset_s[-1]:.1f} s, but {files.audio} lasts {length_s:.1f} s. "
            + remedy
        )
    _check_in_step(files.notes, files.audio, audio, written_hz)
    if not fits:
        raise InputError(f"{files.notes} does not have the notes that {files.audio} plays. {remedy}")
    low, high = RANGES.get(files.instrument, (0, 127))
    if np.mean((part.pitch < low - 2) | (part.pitch > high + 2)) > 0.5:
        raise InputError(f"{files.notes} lies outside the range of the {files.instrument}. Correct the name.")


def _cents_from_notes(f0_hz: np.ndarray, part: Part) -> np.ndarray:
    """For each frame that is voiced and has a note."""
    pitch = part.pitch_at(np.arange(len(f0_hz)) * FRAME_S)
    both = (f0_hz > 0) & (pitch != REST)
    return 1200 * np.log2(f0_hz[both] / midi_to_hz(pitch[both]))


def _complete(draft: _Draft, length: int, method: str) -> Stem:
    instrument = draft.files.instrument
    f0_hz = draft.f0_hz
    part = draft.part
    if draft.files.chords and part:
        unvoiced = np.zeros(frame_count(length), np.float32)
        return Stem(cut(draft.audio, 0, length), unvoiced, part, lower_voices=draft.lower_voices)
    if f0_hz is None:
        low, high = RANGES.get(instrument, _ANY_RANGE)
        if part:
            low = min(low, part.pitch.min())
            high = max(high, part.pitch.max())
        f0_hz = track_f0(
            draft.audio, method, low_hz=midi_to_hz(low - 2), high_hz=midi_to_hz(min(high + 2, 115))
        )
        if part:  # only now can notes an octave below the sound be told from the right ones
            _check_notes(draft.files, draft.audio, f0_hz, part)
    part = (part or notes_from_f0(f0_hz, instrument)).excerpt(0.0, length / SAMPLE_RATE_HZ)
    cents = _cents_from_notes(f0_hz, part)
    if not len(cents):
        raise InputError(
            f"{draft.files.audio} has no pitched sound in the range of the {instrument}. Remove it."
        )
    return Stem(
        cut(draft.audio, 0, length),
        cut(f0_hz, 0, frame_count(length)).astype(np.float32),
        part,
        method if draft.f0_hz is None else "labels",
        float(np.median(cents)),
    )


def _on_grid(stem: Stem, files: StemFiles, grid: Grid) -> Stem:
    """Stems are checked and tracked on the default grid. Another gets what more their files hold."""
    if grid == stem.grid or files.audio is None:
        return stem
    stem = regridded(stem, grid)
    f0_hz = f0_on_frames(*read_f0_labels(files.f0), len(stem.f0_hz), grid) if files.f0 else stem.f0_hz
    audio = cut(mono_at(read_recording(files.audio), grid.rate_hz), 0, len(stem.audio))
    return dataclasses.replace(stem, audio=audio, f0_hz=f0_hz.astype(np.float32))
