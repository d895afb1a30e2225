"""Note lists such as URMP's `Notes_*.txt`: onset in s, pitch in Hz and duration in s.

Tabs, spaces, commas or semicolons separate the columns. Decimal commas, UTF-16, titles and `#` comments are
fine. A header may reorder the columns or change their meaning, as in `midi,onset_ms,offset_ms`. Columns that
are not needed are then passed over, such as the velocities and bends that Basic Pitch saves. Whole numbers up
to 127 under `pitch` or `note` are MIDI numbers. A list whose columns could mean two things is refused, with
the header that settles it.

A column headed `instrument`, `player`, `part`, `track`, `channel` or `source` tells the players apart, in the
order of their first rows. So does `voice`, if it holds names.
"""

import dataclasses
import re
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import REST
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.io.scores.limits import MAX_NOTES, check_size
from ddspmm_jax.io.scores.tracks import Track
from ddspmm_jax.io.tables import Table, read_table, units_per_second

_LAYOUT = "one note per line: onset in s, pitch in Hz, duration in s"
# Of each role's patterns, the first that any heading matches.
_HEADINGS = {
    "onset": [r"onset|start|begin|^time"],
    "pitch": [
        r"^(?!.*(bend|channel|program|track|velocity|name)).*(pitch|freq|hz|f0|midi)",
        r"^(note|key)\W*_?(n(o|r|um\w*)\.?)?$",
    ],
    "duration": [r"dur|length"],
    "offset": [r"offset|^end|stop"],
}
_PLAYER = (
    r"(midi[ _]?)?(instrument|instr?|player|part|track|channel|source|voice)[ _]?(name|id|no|number)?\.?"
)
_SIGNS_OF_MIDI = r"^(note|key)|velocity"
_LONGEST_USUAL_NOTE_S = 60
_EXACT_SEMITONES = 0.01
_ROUNDED_SEMITONES = 0.02  # whole numbers of Hz that lie this near to notes are surely Hz


def read_note_list(path: Path) -> np.ndarray:
    """[notes, 3] of one player: onset_s, offset_s and MIDI pitch."""
    tracks = read_listed_tracks(path)
    if len(tracks) > 1:
        raise InputError(f"{path} has {len(tracks)} players. Give it the notes of the one that is recorded.")
    return tracks[0].notes


def read_listed_tracks(path: Path) -> list[Track]:
    """A header may change the columns or their units, and name one that tells the players apart."""
    table = read_table(path, 3, _LAYOUT, MAX_NOTES, lambda header: _roles(header).values(), _PLAYER)
    notes = _notes(path, table)
    order = np.argsort(notes[:, 0], kind="stable")
    order = order[notes[order, 2] != REST]
    listed = Track("", notes[order], marks={"note_id": np.arange(len(order))})
    players = _players(path, table)
    numbers = {player: k for k, player in enumerate(dict.fromkeys(players))}
    check_size(path, players=len(numbers))
    owners = np.array([numbers[player] for player in players])[order]
    return [dataclasses.replace(listed.take(owners == k), name=name) for name, k in numbers.items()]


def _roles(header: list[str]) -> dict[str, int]:
    """The columns of the onset, the pitch, and the duration or the offset. Empty unless all are named."""
    column = {}
    for role, patterns in _HEADINGS.items():
        if found := [k for pattern in patterns for k, name in enumerate(header) if re.search(pattern, name)]:
            column[role] = found[0]
    if "duration" in column:
        column.pop("offset", None)
    return column if len(set(column.values())) == 3 and {"onset", "pitch"} <= set(column) else {}


def _players(path: Path, table: Table) -> list[str]:
    """Each row's name. A violin in track 1 and a violin in track 2 are two players."""
    texts = {table.header[k]: cells for k, cells in table.texts.items()}
    # Numbered voices are one player's, and so are any beside a column that says whose they are.
    if len(texts) > 1 or "".join(texts.get("voice", ())).isdigit():
        texts.pop("voice", None)
    texts = {heading: cells for heading, cells in texts.items() if any(cells)}
    worded = {heading: cells for heading, cells in texts.items() if not "".join(cells).isdigit()}
    numbered = [
        [f"{heading} {cell}" for cell in cells]
        for heading, cells in texts.items()
        if heading not in worded and len(set(cells)) > 1
    ]
    rows = zip([""] * len(table.lines), *worded.values(), *numbered, strict=True)
    names = [" ".join(dict.fromkeys(filter(None, row))) for row in rows]
    if any(names) and not all(names):
        raise InputError(
            f"{path}, line {table.lines[names.index('')]}: no player is named. Name each note's."
        )
    spellings: dict[str, str] = {}  # "Violin" and "violin." are one player
    return [spellings.setdefault(name.casefold().rstrip("."), name) for name in names]


def _require(path: Path, table: Table, good: np.ndarray, fault: str) -> None:
    if not good.all():
        raise InputError(f"{path}, line {table.lines[good.argmin()]}: {fault}. Write {_LAYOUT}.")


def _midi_pitch(path: Path, table: Table, pitch: np.ndarray, heading: str) -> np.ndarray:
    """From MIDI numbers or from Hz."""
    sounding = pitch != 0
    if _is_midi(pitch[sounding], heading, table.header):
        _require(path, table, (pitch >= 0) & (pitch <= 127), "the pitch is not a MIDI number")
    else:
        _require(
            path,
            table,
            ~sounding | ((pitch >= 15) & (pitch <= 12600)),
            "the pitch is not between 15 and 12600 Hz",
        )
        whole = (pitch == pitch.round()).all() and pitch.max() < 128
        pitch = 69 + 12 * np.log2(np.where(sounding, pitch, 440) / 440)
        if (
            whole
            and not re.search("hz|freq", heading)
            and np.abs(pitch - pitch.round()).max() > _ROUNDED_SEMITONES
        ):
            raise InputError(
                f"{path}: the pitches may be MIDI numbers or Hz. "
                "Add a first line `onset midi duration` or `onset hz duration`."
            )
    return pitch


def _notes(path: Path, table: Table) -> np.ndarray:
    """[rows, 3]: onset_s, offset_s, and a MIDI pitch or REST."""
    header = table.header
    if not (column := _roles(header)):
        if np.isfinite(table.values).any(axis=0)[3:].any():
            raise InputError(
                f"{path} has {table.values.shape[1]} columns. "
                f"Head them onset, frequency and duration, or write {_LAYOUT}."
            )
        column = {"onset": 0, "pitch": 1, "duration": 2}
        header = ["", "", ""]

    def seconds(role: str) -> np.ndarray:
        return table.values[:, column[role]] / units_per_second(header[column[role]])

    onset_s = seconds("onset")
    pitch = table.values[:, column["pitch"]]
    offset_s = onset_s + seconds("duration") if "duration" in column else seconds("offset")
    _require(path, table, np.isfinite(onset_s + offset_s + pitch), "a value is missing or is not a number")
    _require(path, table, (onset_s >= 0) & (offset_s >= onset_s), "a time or a duration is negative")
    heading = header[column["pitch"]]
    sounding = pitch != 0  # a rest
    pitch = _midi_pitch(path, table, pitch, heading)
    length_s = offset_s - onset_s
    if not heading and len(pitch) > 4 and (length_s > onset_s).all() and (np.diff(length_s) > 0).all():
        raise InputError(
            f"{path}: the third column may hold offsets or durations. "
            "Add a first line `onset hz offset` or `onset hz duration`."
        )
    if np.median(length_s) > _LONGEST_USUAL_NOTE_S and not (length_s % 1).any():
        raise InputError(
            f"{path}: its times seem to be milliseconds, ticks or samples. "
            "Give them in seconds, or head the columns onset_ms and duration_ms."
        )
    return np.column_stack([onset_s, offset_s, np.where(sounding, _written(pitch, sounding), REST)])


def _written(pitch: np.ndarray, sounding: np.ndarray) -> np.ndarray:
    """A list that keeps to semitones and quarter tones means them. Any other holds pitches as played."""
    halves = np.rint(2 * pitch) / 2
    exact = np.abs(pitch - halves)[sounding].max(initial=0) < _EXACT_SEMITONES
    return halves if exact else pitch.round()


def _is_midi(pitch: np.ndarray, heading: str, header: list[str]) -> bool:
    """Under "pitch", small whole numbers are MIDI's, unless they are also just a bass's notes in Hz."""
    if "midi" in heading or re.search("hz|freq|f0|^$", heading):
        return "midi" in heading
    if pitch.max(initial=0) > 127:
        return False
    if any(re.search(_SIGNS_OF_MIDI, name) for name in header):
        return True
    return not (2 * pitch % 1).any() and not np.isin(pitch, midi_to_hz(np.arange(128.0)).round()).all()
