"""One voice's parameters as a CSV file with a row per frame."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.signals import MAX_LOUDNESS_DB, SynthParams
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.results.spreadsheet import Sheet, read_sheet

_COLUMNS = ("time_s", "f0_hz", "loudness_db", "score_pitch")
_SPREAD_COLUMNS = ("f0_spread_cents", "loudness_spread_db")
_BLOCK_FRAMES = 2048


class ParameterTable(NamedTuple):
    """What one voice's file holds."""

    params: SynthParams
    spread: np.ndarray | None  # [2, frames]
    notices: tuple[str, ...]


def written_pitch_at(part: Part, time_s: np.ndarray) -> np.ndarray:
    """The column score_pitch."""
    return np.append(part.written_pitch, REST)[part.note_at(time_s)]


def write_parameters(estimate: Estimate, voice: int, path: Path) -> None:
    """The curves of the score's part number `voice`, with a row for each frame."""
    f0_hz, loudness_db, timbre = (values[voice] for values in estimate.voices)
    spread = [
        x[k] for x in estimate.spread or () for k, own in enumerate(estimate.score.players) if own[0] == voice
    ]
    header = [*_COLUMNS, *_timbre_columns(timbre.shape[1]), *_SPREAD_COLUMNS[: len(spread)]]
    values = np.column_stack([f0_hz, loudness_db, timbre, *spread]).astype(np.float32)
    time_s = estimate.frame_time_s + estimate.start_s
    pitch = written_pitch_at(estimate.score.parts[voice], estimate.frame_time_s)
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(header) + "\n")
        for start in range(0, len(values), _BLOCK_FRAMES):
            # NumPy prints the shortest text that reads back as the same float32.
            for frame, row in enumerate(values[start : start + _BLOCK_FRAMES].astype(str).tolist(), start):
                cells = [str(round(float(time_s[frame]), 6)), *row[:2], f"{pitch[frame]:g}", *row[2:]]
                file.write(",".join(cells) + "\n")


def read_parameters(
    path: Path, time_s: np.ndarray, score_pitch: np.ndarray, features: int, grid: Grid = GRID
) -> ParameterTable:
    """Read a file that should have a row for each of `time_s`, in any order."""
    sheet = read_sheet(path, _COLUMNS)
    order = _frame_order(sheet, time_s, grid.frame_s)

    def column(name: str, low: float = -1e30, high: float = 1e30, remedy: str = "") -> np.ndarray:
        values = sheet.numbers(name)
        bad = np.flatnonzero(~((values > low) & (values <= high)))
        if len(bad):
            finite = abs(values[bad[0]]) < 1e30
            raise sheet.error(bad[0], name, remedy if finite and remedy else "Write a finite number there.")
        return values[order].astype(np.float32)

    f0_remedy = (
        f"Give a pitch above 0 and up to {grid.rate_hz / 2:g} Hz. For silence, set loudness_db to -200."
    )
    f0_hz = column("f0_hz", 0.0, grid.rate_hz / 2, f0_remedy)
    loudness_db = column("loudness_db", high=MAX_LOUDNESS_DB, remedy="Full scale is 0 dB: lower it.")
    timbre = np.empty((len(time_s), features), np.float32)
    for feature, name in enumerate(_timbre_columns(features)):
        timbre[:, feature] = column(name)
    has_spread = all(name in sheet.header for name in _SPREAD_COLUMNS)
    spread = np.stack([column(name) for name in _SPREAD_COLUMNS]) if has_spread else None
    notices = []
    if "score_pitch" in sheet.header and not np.array_equal(sheet.numbers("score_pitch")[order], score_pitch):
        notices.append(f"{path.name}: changes to score_pitch have no effect. Edit f0_hz to change the pitch.")
    return ParameterTable(SynthParams(f0_hz, loudness_db, timbre), spread, tuple(notices))


def _timbre_columns(features: int) -> list[str]:
    return [f"timbre_{feature}" for feature in range(features)]


def _frame_order(sheet: Sheet, time_s: np.ndarray, frame_s: float) -> np.ndarray:
    """The row of each frame. Rows may have been sorted, and their times rounded."""
    position = (sheet.numbers("time_s") - time_s[0]) / frame_s
    frame = np.rint(np.nan_to_num(position, nan=-1.0).clip(-1, len(time_s))).astype(int)
    remedy = f"Keep one row every {frame_s} s from {time_s[0]:.3f} to {time_s[-1]:.3f} s"
    outside = np.flatnonzero((frame < 0) | (frame >= len(time_s)))
    if len(outside):
        raise sheet.error(outside[0], "time_s", f"That is outside the estimate. {remedy}.")
    order = np.argsort(frame, kind="stable")
    repeated = order[1:][np.diff(frame[order]) == 0]
    if len(repeated):
        raise sheet.error(repeated[0], "time_s", f"Another row is for the same frame. {remedy}.")
    if len(frame) < len(time_s):
        if sheet.skipped:
            line, cell = sheet.skipped[0]
            raise InputError(f"{sheet.path}, line {line}: time_s is {cell!r}, not a number. {remedy}.")
        missing = np.setdiff1d(np.arange(len(time_s)), frame)
        raise InputError(
            f"{sheet.path} has {len(frame)} of {len(time_s)} rows; the first that is missing has time_s "
            f"{time_s[missing[0]]:.3f}. {remedy}. For silence, set loudness_db to -200."
        )
    return order
