"""Finds the channels that hold no music: timecode, a click, hum, a line-up tone or hiss."""

import numpy as np

from ddspmm_jax.dsp.framing import hann, short_time_spectra

DEAD = 1e-4  # of the loudest channel's power; a channel with less carries no sound

_FAINTEST_MUSIC = 1e-6  # of the power of the channel beside it
_TICK_S = 0.01
_TICKS_AT_ONCE = 512
_SOUNDING = 0.01  # of the channel's highest power
_MOST_SPECTRA = 128

_BLOCK_TICKS = 10  # whole cycles of either mains frequency
_FEWEST_BLOCKS = 20
_STEADY_DB = 2.0  # between the lowest and the highest tenth of the blocks
_STEADY_WINDOW_S = 0.128
_STEADY_LIKENESS = 0.8  # of a block's spectrum and the mean one; noise has 0.89
_MAINS_HZ = np.array([50, 60])
_LOWEST_PITCH_HZ = 32  # timecode nearly repeats with each picture, up to 30 times a second
_PERIODIC = 0.9  # the autocorrelation at a period

_FEWEST_CLICKS = 4
_LONGEST_CLICK_TICKS = 12
_CLICK_GAP_TICKS = 4
_CLICK_WINDOW_S = 0.064
_CLICK_SOUNDS = 3  # the downbeat, the beat and its divisions
_CLICK_LIKENESS = 0.97
_CLICK_SHARE = 0.9  # of the bursts; a file's ends may cut the others


def _tick_powers(samples: np.ndarray, tick: int) -> np.ndarray:
    """[channels, ticks], without DC offset."""
    means = []
    squares = []
    for at in range(0, len(samples) - tick + 1, tick * _TICKS_AT_ONCE):
        block = np.array(samples[at : at + tick * _TICKS_AT_ONCE].T, float, order="C", subok=False)
        ticks = block[:, : block.shape[1] // tick * tick].reshape(len(block), -1, tick)
        means.append(ticks.mean(axis=2))
        squares.append(np.einsum("cts,cts->ct", ticks, ticks) / tick)
    mean = np.hstack(means)
    return np.hstack(squares) - mean**2 + (mean - mean.mean(axis=1, keepdims=True)) ** 2


def _magnitudes(channel: np.ndarray, size: int, centres: np.ndarray) -> np.ndarray:
    """At no more than _MOST_SPECTRA of these samples."""
    chosen = centres[:: -(-len(centres) // _MOST_SPECTRA), None]
    spectra = np.abs([short_time_spectra(channel, size, centre)[0] for centre in chosen]).astype(float)
    spectra[:, :2] = 0  # DC offset
    return spectra


def _unit(spectra: np.ndarray) -> np.ndarray:
    return spectra / (np.linalg.norm(spectra, axis=-1, keepdims=True) + 1e-100)


def _periodicity(spectra: np.ndarray) -> np.ndarray:
    """[spectra, lags]: the autocorrelation up to half of the window, without the window's own."""
    window = np.abs(np.fft.rfft(hann(2 * spectra.shape[1] - 2)))
    lagged = np.fft.irfft(np.vstack([spectra, window]) ** 2)[:, : spectra.shape[1] // 2]
    lagged /= lagged[:, :1] + 1e-100
    return lagged[:-1] / lagged[-1]


def _steady_signal(channel: np.ndarray, power: np.ndarray, tick: int, rate_hz: int) -> str | None:
    """What it is, if neither its level nor its spectrum changes, and it is no held note."""
    level = power[: len(power) // _BLOCK_TICKS * _BLOCK_TICKS].reshape(-1, _BLOCK_TICKS).mean(axis=1)
    blocks = np.flatnonzero(level > _SOUNDING * level.max(initial=0))
    if len(blocks) < _FEWEST_BLOCKS:
        return None
    if np.ptp(10 * np.log10(np.percentile(level[blocks], [10, 90]))) > _STEADY_DB:
        return None
    size = 2 * round(_STEADY_WINDOW_S * rate_hz / 2)
    spectra = _magnitudes(channel, size, (2 * blocks + 1) * _BLOCK_TICKS * tick // 2)
    if np.median(_unit(spectra) @ _unit(spectra.mean(axis=0))) < _STEADY_LIKENESS:
        return None
    periodicity = np.median(_periodicity(spectra), axis=0)
    if np.interp(rate_hz / _MAINS_HZ, np.arange(len(periodicity)), periodicity).max() > _PERIODIC:
        return "hum or a steady tone"
    shortest = (periodicity < 0).argmax()
    is_note = periodicity[shortest : rate_hz // _LOWEST_PITCH_HZ].max(initial=0) > _PERIODIC
    return None if is_note else "timecode or steady noise"


def _is_click(channel: np.ndarray, power: np.ndarray, tick: int, rate_hz: int) -> bool:
    """Whether it holds only brief bursts, which are copies of a few sounds."""
    sounding = np.flatnonzero(power > _SOUNDING * power.max())
    firsts = sounding[np.diff(sounding, prepend=-np.inf) > _CLICK_GAP_TICKS]
    lasts = sounding[np.diff(sounding, append=np.inf) > _CLICK_GAP_TICKS]
    if len(firsts) < _FEWEST_CLICKS or (lasts - firsts).max() >= _LONGEST_CLICK_TICKS:
        return False
    size = 2 * round(_CLICK_WINDOW_S * rate_hz / 2)
    spectra = _unit(_magnitudes(channel, size, firsts * tick + size // 4))
    alike = spectra @ spectra.T > _CLICK_LIKENESS
    unlike = np.ones(len(spectra), bool)
    for _ in range(_CLICK_SOUNDS):
        unlike &= ~alike[(alike & unlike).sum(axis=1).argmax()]
    return bool(1 - unlike.mean() >= _CLICK_SHARE and alike.sum(axis=1).max() >= _FEWEST_CLICKS - 1)


def without_music(samples: np.ndarray, rate_hz: int) -> dict[int, str]:
    """What each such channel of [samples, channels] holds instead. Empty unless another may hold music."""
    tick = round(_TICK_S * rate_hz)
    if samples.shape[1] == 1 or len(samples) < tick:
        return {}
    powers = _tick_powers(samples, tick)
    found = {}
    for number, power in enumerate(powers):
        if _is_click(samples[:, number], power, tick, rate_hz):
            found[number] = "a click"
        elif signal := _steady_signal(samples[:, number], power, tick, rate_hz):
            found[number] = signal
    music_power = np.delete(powers, list(found), axis=0).mean(axis=1).max(initial=0)
    if not music_power > _FAINTEST_MUSIC * powers.mean(axis=1).max():
        return {}
    return {number: held for number, held in found.items() if powers[number].mean() > DEAD * music_power}
