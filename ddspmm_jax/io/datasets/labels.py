"""F0 label files such as URMP's `F0s_*.txt`: time in s and F0 in Hz, 0 where unvoiced."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import MAX_TEXT_BYTES, existing_file
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.tables import read_table, units_per_second

_LAYOUT = "one label per line: time in s, then F0 in Hz or 0 where unvoiced"
_LEAST_CONFIDENCE = 0.5
_WIDEST_STEP_MS = 100
_LEAP = 0.04  # two thirds of a semitone
_REACH_STEPS = 2.5  # labels that are further apart have a gap between them


def read_f0_labels(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Times in s and F0 in Hz. NaN and negative values, which other trackers write, are unvoiced.

    So are frames of low confidence, to which CREPE and its kin give a pitch all the same.
    """
    table = read_table(existing_file(path, MAX_TEXT_BYTES), 2, _LAYOUT)
    time_s = _seconds(path, table.values[:, 0], "".join(table.header[:1]))
    f0_hz = np.where(table.values[:, 1] > 0, table.values[:, 1], 0.0)
    for column, values in enumerate(table.values.T[2:], 2):
        named = re.search(r"confidence|periodicity|voic|prob", "".join(table.header[column : column + 1]))
        if named or (not table.header and column == 2 and values.min() >= 0 and 0.5 < values.max() <= 1):
            f0_hz = np.where(values < _LEAST_CONFIDENCE, 0.0, f0_hz)
    good = np.isfinite(time_s) & (np.diff(time_s, prepend=-np.inf) >= 0) & np.isfinite(f0_hz)
    if not good.all():
        raise InputError(
            f"{path}, line {table.lines[good.argmin()]}: a value is out of order. Write {_LAYOUT}."
        )
    if len(time_s) < 2 or not f0_hz.any():
        raise InputError(f"{path} has no voiced passage. Write {_LAYOUT}.")
    return time_s, f0_hz


def _seconds(path: Path, times: np.ndarray, heading: str) -> np.ndarray:
    """No tracker's frames are a second apart, so such steps are milliseconds, as PESTO writes them."""
    step = np.median(np.diff(times)) if len(times) > 1 else 0.0
    if units_per_second(heading) > 1 or not step >= 1:
        return times / units_per_second(heading)
    counts = re.search(r"frame|sample|index", heading) or (step == 1 and "time" not in heading)
    if counts or step > _WIDEST_STEP_MS:
        raise InputError(
            f"{path}: its times are {step:g} apart, so they are not seconds. "
            "Give them in seconds, or in milliseconds under the heading time_ms."
        )
    return times / 1000


def f0_on_frames(time_s: np.ndarray, f0_hz: np.ndarray, frames: int, grid: Grid = GRID) -> np.ndarray:
    """Interpolates in log frequency within a note. Elsewhere a frame takes its nearest label."""
    frame_s = grid.time_s(frames)
    after = np.clip(np.searchsorted(time_s, frame_s), 1, len(time_s) - 1)
    before = after - 1
    gap_s = time_s[after] - time_s[before]
    share = np.clip((frame_s - time_s[before]) / np.maximum(gap_s, 1e-9), 0, 1)
    nearest = np.where(share > 0.5, after, before)
    # Some files leave their unvoiced labels out.
    reach_s = _REACH_STEPS * np.median(np.diff(time_s))
    # Nobody played the pitches between the labels of two notes.
    between = (np.abs(f0_hz[after] - f0_hz[before]) < _LEAP * f0_hz[before]) & (gap_s <= reach_s)
    result = np.where(between, f0_hz[before] ** (1 - share) * f0_hz[after] ** share, f0_hz[nearest])
    return np.where(np.abs(time_s[nearest] - frame_s) <= reach_s, result, 0.0)


def regridded(stem: Stem, grid: Grid) -> Stem:
    """The stem's audio and F0 at another rate and hop."""
    if grid == stem.grid:
        return stem
    audio = resample(stem.audio, stem.grid.rate_hz, grid.rate_hz)
    time_s = stem.grid.time_s(len(stem.f0_hz))
    f0_hz = f0_on_frames(time_s, stem.f0_hz, grid.frame_count(len(audio)), grid).astype(np.float32)
    return dataclasses.replace(stem, audio=audio, f0_hz=f0_hz, grid=grid)
