"""Finds what a recording has lost: dropouts, clipped peaks, and the top of its band."""

from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.dsp.framing import short_time_spectra

_TICKS_AT_ONCE = 8192  # a tick is about a millisecond
_SILENCE = 1e-4  # of the peak
_SHORTEST_TICKS, _CONTEXT_TICKS = 10, 30
_ABRUPT = 0.03  # of the level nearby, at a dropout's edge; a fade of 10 ms stays under it

_BLOCK_SAMPLES, _NEAR_PEAK = 2**18, 0.98

_WINDOW_SAMPLES, _MOST_FRAMES = 2048, 256
_BANDS_HZ = 400 * 2 ** (np.arange(52) / 12)  # up to 7.6 kHz
_CLIFF_SEMITONES, _CLIFF_DB = np.array([3, 8]), np.array([24.0, 33.0])  # real rooms' fall by up to 29 dB in 8
_SPARSEST_DB = 35.0  # under the partials. Between a synthetic tone's there is only the window's leakage


class Silence(NamedTuple):
    start_s: float
    end_s: float
    abrupt: tuple[bool, bool]  # whether sound is cut off at each of the two


def silences(samples: np.ndarray, rate_hz: int) -> tuple[Silence, ...]:
    """The digital silences within a recording that have an abrupt edge. `samples` are [samples, channels]."""
    tick = rate_hz // 1000
    blocks = (
        samples[at : at + tick * _TICKS_AT_ONCE] for at in range(0, len(samples), tick * _TICKS_AT_ONCE)
    )
    level = np.concatenate(
        [np.maximum.reduceat(np.abs(x).ravel(), np.arange(0, x.size, tick * x.shape[1])) for x in blocks]
    )
    floor, found = _SILENCE * level.max(), []
    for first, stop in np.flatnonzero(np.diff(level <= floor, prepend=False, append=False)).reshape(-1, 2):
        if stop - first < _SHORTEST_TICKS or first == 0 or stop == len(level):
            continue
        before, after = (
            np.abs(samples[max(low * tick, 0) : high * tick]).max(1)
            for low, high in ((first - _CONTEXT_TICKS, first), (stop, stop + _CONTEXT_TICKS))
        )
        sides = [x[(x > floor).argmax() :] for x in (before[::-1], after)]  # outward from the very edge
        cut_off, cut_in = (bool(x[: tick // 4].max() > max(_ABRUPT * x.max(), 5 * floor)) for x in sides)
        if cut_off or cut_in:
            edges = first * tick - len(before) + len(sides[0]), stop * tick + len(after) - len(sides[1])
            found.append(Silence(float(edges[0] / rate_hz), float(edges[1] / rate_hz), (cut_off, cut_in)))
    return tuple(found)


def clip_level(samples: np.ndarray, peak: float) -> float | None:
    """The height from which samples have been cut off, if any have. It need not be full scale."""
    flats, counts = 0, np.zeros(2)
    for at in range(0, len(samples), _BLOCK_SAMPLES):
        height = np.abs(samples[at : at + _BLOCK_SAMPLES])
        if (top := height >= _NEAR_PEAK * peak).any():
            flats += (top[1:-1] & (height[1:-1] == height[2:]) & (height[1:-1] == height[:-2])).sum()
            counts += np.histogram(height, peak * np.array([0.96, 0.995, 1.01]))[0]
    # Rounding flattens the peaks of a quiet steady tone too, but does not pile its samples up there.
    return (
        _NEAR_PEAK * peak
        if flats > 1e-4 * samples.size and (peak > 0.05 or counts[1] > 2 * counts[0])
        else None
    )


def band_limit_hz(mono: np.ndarray) -> float | None:
    """Where the spectrum between the partials falls off a cliff, as no instrument's or room's does."""
    centres = np.unique(np.linspace(0, len(mono) - 1, _MOST_FRAMES).astype(int))
    power = np.array([np.abs(short_time_spectra(mono, _WINDOW_SAMPLES, x)[0]) ** 2 for x in centres[:, None]])
    power = power[power.sum(1) >= np.median(power.sum(1))] + 1e-30
    bands = np.split(power, np.rint(_BANDS_HZ * _WINDOW_SAMPLES / SAMPLE_RATE_HZ).astype(int), axis=1)[1:-1]
    floor_db, mean_db = (10 * np.log10([measure(x) for x in bands]) for measure in (np.median, np.mean))
    beyond_db = np.maximum.accumulate(floor_db[::-1])[::-1]
    for band in range(3, len(bands) - 3):
        below = slice(band - 3, band + 1)
        falls_db = np.median(floor_db[below]) - beyond_db.take(band + _CLIFF_SEMITONES, mode="clip")
        if (falls_db > _CLIFF_DB).any() and (mean_db - floor_db)[below].min() < _SPARSEST_DB:
            slope_db = -np.diff(beyond_db[band:][:12])
            return float(round(_BANDS_HZ[band + (slope_db >= slope_db.max() / 2).argmax()], -1))
    return None
