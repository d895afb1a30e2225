"""Note lists such as URMP's `Notes_*.txt`: onset in s, pitch in Hz and duration in s."""

import re
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.scores.limits import MAX_NOTES
from ddspmm_jax.io.tables import read_table

_LAYOUT = "one note per line: onset in s, pitch in Hz, duration in s"
_HEADINGS = {
    "onset": r"onset|start|begin|^time",
    "pitch": r"pitch|freq|hz|f0|midi",
    "duration": r"dur|length",
    "offset": r"offset|^end|stop",
}


def read_note_list(path: Path) -> np.ndarray:
    """[notes, 3]: onset_s, offset_s and MIDI pitch. A header may change the columns or their units."""
    table = read_table(path, 3, _LAYOUT, MAX_NOTES)
    width = table.values.shape[1]
    header = [cell for cell in table.header if not re.fullmatch(r"[(\[].*[)\]]", cell)]
    if len(header) == width - 1 >= 3:  # a row index has no heading
        header = ["", *header]
    column = {
        role: index
        for role, pattern in _HEADINGS.items()
        for index, cell in reversed(list(enumerate(header[:width])))
        if re.search(pattern, cell)
    }
    if len(set(column.values())) < 3 or not {"onset", "pitch"} <= set(column):
        if np.isfinite(table.values).any(axis=0)[3:].any():
            raise InputError(
                f"{path} has {width} columns. Head them onset, frequency and duration, or write {_LAYOUT}."
            )
        column, header = {"onset": 0, "pitch": 1, "duration": 2}, ["", "", ""]

    def seconds(role: str) -> np.ndarray:
        in_ms = re.search(r"(?<![a-z])(ms|msec|millis)", header[column[role]])
        return table.values[:, column[role]] / (1000 if in_ms else 1)

    def require(good: np.ndarray, fault: str) -> None:
        if not good.all():
            raise InputError(f"{path}, line {table.lines[good.argmin()]}: {fault}. Write {_LAYOUT}.")

    onset_s, pitch = seconds("onset"), table.values[:, column["pitch"]]
    offset_s = onset_s + seconds("duration") if "duration" in column else seconds("offset")
    require(np.isfinite(onset_s + offset_s + pitch), "a value is missing or is not a number")
    require((onset_s >= 0) & (offset_s >= onset_s), "a time or a duration is negative")
    heading = header[column["pitch"]]
    sounding = pitch != 0  # a rest
    if "midi" in heading:
        require((pitch >= 0) & (pitch <= 127), "the pitch is not a MIDI number")
    else:
        require(~sounding | ((pitch >= 15) & (pitch <= 12600)), "the pitch is not between 15 and 12600 Hz")
        whole = (pitch == pitch.round()).all() and pitch.max() < 128
        pitch = 69 + 12 * np.log2(np.where(sounding, pitch, 440) / 440)
        if whole and not re.search("hz|freq", heading) and np.abs(pitch - pitch.round()).max() > 0.02:
            raise InputError(
                f"{path}: the pitches may be MIDI numbers or Hz. "
                "Add a first line `onset midi duration` or `onset hz duration`."
            )
    length_s = offset_s - onset_s
    if not heading and len(pitch) > 4 and (length_s > onset_s).all() and (np.diff(length_s) > 0).all():
        raise InputError(
            f"{path}: the third column may hold offsets or durations. "
            "Add a first line `onset hz offset` or `onset hz duration`."
        )
    return np.column_stack([onset_s, offset_s, pitch.round()])[sounding]
