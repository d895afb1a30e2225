"""MusicXML into tracks, through music21: at sounding pitch, with ties joined and repeats played out."""

import warnings
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import MAX_TEXT_BYTES
from ddspmm_jax.core.instruments import instrument_from_name
from ddspmm_jax.io.scores.voices import Track, note_array

_DEFAULT_QUARTERS_PER_MINUTE = 120.0


def read_musicxml(path: Path) -> tuple[list[Track], list[str]]:
    """A track per staff, and notices."""
    try:
        import music21
    except ImportError:
        raise InputError(
            f"{path} is MusicXML, which needs an extra. "
            "Run `pip install '.[musicxml]'` in the project, or export the score as MIDI."
        ) from None

    notices = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about engraving, which does not matter here
        root = _root(path)
        try:
            importer = music21.musicxml.xmlToM21.MusicXMLImporter()
            score = importer.stream
            importer.xmlRootToScore(root, score)
            score.toSoundingPitch(inPlace=True)
            parts = list(score.parts)
            order = _playing_order(parts)
            if order is None:
                notices.append("its repeat signs do not pair up, so it is played straight through.")
            played, tempos = _play(parts, order)
        except Exception as error:  # music21 raises many kinds on a malformed score
            raise InputError(f"{path} cannot be read as MusicXML ({error}). Export it again.") from error
    if not tempos:
        notices.append(
            f"it has no tempo mark, so {_DEFAULT_QUARTERS_PER_MINUTE:g} quarters a minute is assumed."
        )

    tracks = []
    for part, notes in zip(parts, played, strict=True):
        player = part.getInstrument(returnDefault=True)
        names = [name for name in (part.partName, player.instrumentName, part.partAbbreviation) if name]
        name = next(filter(instrument_from_name, names), names[0] if names else "")
        notes[:, :2] = _seconds(notes[:, :2], tempos)
        tracks.append(Track(name, notes, player.midiProgram))
    return tracks, notices


def _root(path: Path) -> ElementTree.Element:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                entry = ElementTree.fromstring(_member(archive, "META-INF/container.xml")).find(
                    ".//{*}rootfile"
                )
                data = _member(archive, "" if entry is None else entry.attrib["full-path"])
        else:
            data = path.read_bytes()
        root = ElementTree.fromstring(data)
    except Exception as error:  # zipfile, zlib and expat each have their own
        raise InputError(f"{path} is truncated or is not MusicXML ({error}). Export it again.") from error
    if root.tag != "score-partwise":
        raise InputError(f"{path} is not partwise MusicXML. Export it again from a notation program.")
    # Cue notes show what someone else plays.
    for note in root.iterfind(".//note[cue]"):
        for child in note.findall("pitch"):
            child.clear()
            child.tag = "rest"
    return root


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > MAX_TEXT_BYTES:
        raise ValueError(f"it unpacks to more than {MAX_TEXT_BYTES // 2**20} MiB")
    return archive.read(name)


def _playing_order(parts: list[Any]) -> list[int] | None:
    """The index of each bar as it is played. Often only the top staff carries endings and jumps."""
    from music21 import repeat

    if not parts:
        return []
    bars = list(parts[0].getElementsByClass("Measure"))
    if not parts[0].recurse().getElementsByClass(repeat.RepeatMark):
        return list(range(len(bars)))
    for index, bar in enumerate(bars):
        bar.editorial.index = index
    try:
        return [bar.editorial.index for bar in parts[0].expandRepeats().getElementsByClass("Measure")]
    except repeat.ExpanderException:
        return None


def _play(parts: list[Any], order: list[int] | None) -> tuple[list[np.ndarray], dict[float, float]]:
    """Each part's notes, and the quarters per minute from each time on. Times are in quarters."""
    staves = [list(part.getElementsByClass("Measure")) for part in parts]
    bars = [[staff[i : i + 1] for staff in staves] for i in range(max(map(len, staves), default=0))]
    marks: list[dict[float, float]] = [{} for _ in bars]
    standing = None
    for bar, tempo in zip(bars, marks, strict=True):
        for measure in (measure for staff in bar for measure in staff):
            for mark in measure.flatten().getElementsByClass("MetronomeMark"):
                if rate := mark.getQuarterBPM():
                    tempo.setdefault(float(mark.offset), rate)
        if standing:  # a repeat goes back to the tempo of the bar that it goes back to
            tempo.setdefault(0.0, standing)
        standing = tempo[max(tempo)] if tempo else None

    notes: list[list[list[float]]] = [[] for _ in parts]
    tied: dict[tuple[int, int], list[float]] = {}
    tempos, now = {}, 0.0
    for index in range(len(bars)) if order is None else order:
        tempos.update({now + offset: rate for offset, rate in marks[index].items()})
        for part, staff in enumerate(bars[index]):
            for onset, length, pitch, tie in _notes_in(staff):
                note = tied.pop((part, pitch), None)
                if note is None or abs(note[1] - now - onset) > 1e-6:
                    if note and note[1] > now + onset:  # another voice still holds this pitch
                        tied[part, pitch] = note
                    note = [now + onset, 0.0, pitch]
                    notes[part].append(note)
                note[1] = now + onset + length
                if tie in ("start", "continue"):
                    tied[part, pitch] = note
        now += max(float(measure.quarterLength) for staff in bars[index] for measure in staff)
    return [note_array(rows) for rows in notes], tempos


def _notes_in(measures: list[Any]) -> list[tuple[float, float, int, str | None]]:
    """Onset, length, pitch and tie. Chord symbols, grace notes and percussion have no length or no pitch."""
    return [
        (float(event.offset), float(event.quarterLength), note.pitch.midi, note.tie and note.tie.type)
        for measure in measures
        for event in measure.flatten().notes
        if event.quarterLength and "Harmony" not in event.classes
        for note in getattr(event, "notes", [event])
        if hasattr(note, "pitch")
    ]


def _seconds(quarters: np.ndarray, tempos: dict[float, float]) -> np.ndarray:
    tempos = {0.0: tempos[min(tempos)] if tempos else _DEFAULT_QUARTERS_PER_MINUTE} | tempos
    starts = np.array(sorted(tempos))
    quarter_s = 60 / np.array([tempos[start] for start in starts])
    start_s = np.append(0, np.cumsum(np.diff(starts) * quarter_s[:-1]))
    index = np.searchsorted(starts, quarters, side="right") - 1
    return start_s[index] + (quarters - starts[index]) * quarter_s[index]
