"""Finds what a recording has lost: dropouts, clipped peaks, and the top of its band."""

from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.runs import runs_of
from ddspmm_jax.dsp.framing import short_time_spectra

_TICKS_AT_ONCE = 8192  # a tick is about a millisecond
_SILENCE = 1e-4  # of the peak
_SHORTEST_TICKS = 10
_CONTEXT_TICKS = 30
_ABRUPT = 0.03  # of the level nearby, at a dropout's edge; a fade of 10 ms stays under it
_EDGE_TICKS = 12  # half a period of a low note
_NOTE_TICKS = 300
_FADED = 0.3  # of the note's peak

_BLOCK_SAMPLES = 2**18
_NEAR_PEAK = 0.98

_WINDOW_SAMPLES = 2048
_MOST_FRAMES = 256
_BANDS_HZ = 400 * 2 ** (np.arange(52) / 12)  # up to 7.6 kHz
# A cliff falls so far within so many semitones. A real room's sound falls by up to 29 dB within 8.
_CLIFF_SEMITONES = np.array([3, 8])
_CLIFF_DB = np.array([24.0, 33.0])
_SPARSEST_DB = 35.0  # under the partials. Between a synthetic tone's there is only the window's leakage
_FLAT_SHARE = 1e-4  # of the samples; fewer flat peaks are chance
_QUIET_PEAK = 0.05  # under this, rounding alone can flatten a peak


class Silence(NamedTuple):
    """A run of digital silence, and how the sound meets it."""

    start_s: float
    end_s: float
    abrupt: tuple[bool, bool]  # whether sound is cut off at each of the two
    faded: bool  # whether the sound had died down before it and is as low after it, as through a noise gate
    softer: tuple[float, float]  # at each edge, the share of the recording's sound that is softer than there

    @property
    def span_s(self) -> tuple[float, float]:
        """Its start and its end."""
        return self.start_s, self.end_s


def _outward(samples: np.ndarray, quiet: float) -> np.ndarray:
    """The heights of samples that run outward from a silence, from its very edge."""
    height = np.abs(samples).max(axis=1)
    return height[(height > quiet).argmax() :]


def _is_faded(level: np.ndarray, first: int, stop: int) -> bool:
    before = level[max(first - _NOTE_TICKS, 0) : first]
    after = level[stop : stop + _NOTE_TICKS]
    released = before[-_EDGE_TICKS:].max() < _FADED * before.max()
    return bool(released and after[:_EDGE_TICKS].max() < _FADED * max(before.max(), after.max()))


def _envelope(level: np.ndarray) -> np.ndarray:
    """The peak of each run of ticks that is as long as an edge."""
    return np.maximum.reduceat(level, np.arange(0, len(level), _EDGE_TICKS))


def silences(samples: np.ndarray, rate_hz: int) -> tuple[Silence, ...]:
    """The digital silences within a recording that have an abrupt edge. `samples` are [samples, channels]."""
    tick = rate_hz // 1000
    blocks = (
        samples[at : at + tick * _TICKS_AT_ONCE] for at in range(0, len(samples), tick * _TICKS_AT_ONCE)
    )
    level = np.concatenate(
        [np.maximum.reduceat(np.abs(x).ravel(), np.arange(0, x.size, tick * x.shape[1])) for x in blocks]
    )
    floor = _SILENCE * level.max()
    envelope = _envelope(level)
    sound = np.sort(envelope[envelope > floor])
    found = []
    for first, stop in runs_of(level <= floor):
        if stop - first < _SHORTEST_TICKS or first == 0 or stop == len(level):
            continue
        # A soft passage lies near the floor, so its edges are judged by what the silence itself holds.
        quiet = min(floor, 2 * float(np.median(level[first:stop])))
        start, end = tick * (first + np.flatnonzero(level[first:stop] <= quiet)[[0, -1]] + [0, 1])
        before = _outward(samples[max(start - _CONTEXT_TICKS * tick, 0) : start][::-1], quiet)
        after = _outward(samples[end : end + _CONTEXT_TICKS * tick], quiet)
        least = max(5 * quiet, floor)
        cut_off, cut_in = (
            bool(x[: tick // 4].max() > max(_ABRUPT * x.max(), least)) for x in (before, after)
        )
        if cut_off or cut_in:
            start = max(start - _CONTEXT_TICKS * tick, 0) + len(before)
            end = min(end + _CONTEXT_TICKS * tick, len(samples)) - len(after)
            edges = level[:first][-_EDGE_TICKS:].max(), level[stop:][:_EDGE_TICKS].max()
            closing, opening = (sound.searchsorted(edges) / len(sound)).tolist()
            found.append(
                Silence(
                    start_s=float(start / rate_hz),
                    end_s=float(end / rate_hz),
                    abrupt=(cut_off, cut_in),
                    faded=_is_faded(level, first, stop),
                    softer=(closing, opening),
                )
            )
    return tuple(found)


def clip_level(samples: np.ndarray, peak: float) -> float | None:
    """The height from which samples have been cut off, if any have. It need not be full scale."""
    flats = 0
    counts = np.zeros(2)
    for at in range(0, len(samples), _BLOCK_SAMPLES):
        height = np.abs(samples[at : at + _BLOCK_SAMPLES])
        if (top := height >= _NEAR_PEAK * peak).any():
            flats += (top[1:-1] & (height[1:-1] == height[2:]) & (height[1:-1] == height[:-2])).sum()
            counts += np.histogram(height, peak * np.array([0.96, 0.995, 1.01]))[0]
    # Rounding flattens the peaks of a quiet steady tone too, but does not pile its samples up there.
    return (
        _NEAR_PEAK * peak
        if flats > _FLAT_SHARE * samples.size and (peak > _QUIET_PEAK or counts[1] > 2 * counts[0])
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
