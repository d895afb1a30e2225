"""Spectrograms and timbres, as grey pictures that the page colours."""

import io
from typing import Any

import numpy as np
from PIL import Image
from scipy.fft import rfft

from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.dsp.framing import frames, hann
from ddspmm_jax.estimates.estimate import Estimate

# Longer pieces are thinned to these, so that the sound always has room.
_MAX_COLUMNS = 10_000
_MAX_TIMBRE_CELLS = 1_200_000
_RANGE_HZ = (50.0, 8000.0)
_ROWS = 256
_RANGE_DB = 70.0


def spectrograms(recording: np.ndarray, sources: np.ndarray) -> dict[str, Any]:
    """Of the recording and of the sources' sum."""
    stride = -(-frame_count(len(recording)) // _MAX_COLUMNS)
    centres = np.arange(0, len(recording), stride * HOP_SAMPLES)
    levels_db = [_log_spectrogram_db(signal, centres) for signal in (recording[None], sources)]
    # One scale for both, or they could not be compared.
    floor_db = max(float(levels_db[0].max()), -150.0) - _RANGE_DB
    grey = ((255 / _RANGE_DB * (level - floor_db)).clip(0, 255).astype(np.uint8) for level in levels_db)
    return {
        "images": [_image(columns, "JPEG") for columns in grey],
        "step_s": stride * FRAME_S,
        "range_hz": _RANGE_HZ,
        "range_db": _RANGE_DB,
    }


def timbres(estimate: Estimate) -> dict[str, Any]:
    """Of each player's highest voice."""
    timbre = estimate.params.timbre
    score = estimate.score
    stride = max(-(-timbre.size // _MAX_TIMBRE_CELLS), -(-timbre.shape[1] // (2 * _MAX_COLUMNS)))
    playing = [part.note_at(estimate.frame_time_s) >= 0 for part in score.highest]
    cells = [_deviations(x[::stride], kept[::stride]) for x, kept in zip(timbre, playing, strict=True)]
    return {
        "images": [_image(columns, "PNG") if (columns % 128).any() else None for columns in cells],
        "step_s": stride * estimate.grid.frame_s,
    }


def _image(columns: np.ndarray, image_format: str) -> bytes:
    """Bytes [time, rows] as a picture with row 0 at the bottom."""
    buffer = io.BytesIO()
    Image.fromarray(np.ascontiguousarray(columns.T[::-1])).save(
        buffer, image_format, quality=80, compress_level=1
    )
    return buffer.getvalue()


def _deviations(timbre: np.ndarray, playing: np.ndarray) -> np.ndarray:
    """Each feature's distance from its mean, within ±3 deviations, as 1 to 255. Rests are 0."""
    cells = np.zeros(timbre.shape, np.uint8)
    if playing.any():
        centred = timbre[playing] - timbre[playing].mean(axis=0)
        cells[playing] = np.rint(128 + 127 * (centred / (3 * centred.std(axis=0) + 1e-4)).clip(-1, 1))
    return cells


def _log_spectrogram_db(signal: np.ndarray, centres: np.ndarray, size: int = 2048) -> np.ndarray:
    """[frames, rows] of their sum, on a log axis. A row shows its strongest bin, so no partial fades."""
    edges = np.rint(np.geomspace(*_RANGE_HZ, _ROWS + 1)[:-1] * size / SAMPLE_RATE_HZ).astype(int)
    levels_db = np.empty((len(centres), _ROWS), np.float32)
    for start in range(0, len(centres), 64):
        magnitudes = np.abs(rfft(frames(signal, size, centres[start : start + 64]).sum(axis=0) * hann(size)))
        levels_db[start : start + 64] = 20 * np.log10(np.maximum.reduceat(magnitudes, edges, axis=1) + 1e-12)
    return levels_db
