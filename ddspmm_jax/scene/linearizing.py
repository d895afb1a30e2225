"""An operator's `Transfer`, measured by passing noise through it. So an operator is written only once.

This is statistical linearization. By Bussgang's theorem, what a nonlinearity makes of Gaussian noise is a
filtered copy plus uncorrelated distortion. It is exact in the mean for a filter, a gain that moves slowly,
added noise and a distortion without memory, in that order. It takes a frame of music for Gaussian.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import oaconvolve

from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.runs import runs_of
from ddspmm_jax.dsp.framing import frames, hann, short_time_spectra
from ddspmm_jax.scene.operators import Operator
from ddspmm_jax.scene.transfer import BAND_EDGES_HZ, WINDOW_MS, Transfer, band_of

Probed = Callable[[np.ndarray], np.ndarray]  # one player's sound in, the recording out

_PERIOD_MS = 4096  # of the noise that measures the filter, which is the longest response
_PERIODS = 6  # in a probe
_EARLY_MS = 256  # a filter with no delay begins so long before its input
_LEVELS = 24
_RANGE_DB = 72.0
_HEADROOM_DB = (0, 6, 12, 18, 24, 30)  # the probe's loudest level, over the recording's
_SURE_TAP = 6.0  # standard errors, above which one tap of a response is no noise
_SURE_STRETCH = 2.0  # the same for the median of the taps around it
_STRETCH_TAPS = 129
_FAINTEST_ECHO = 1e-3  # of a response's energy
_SMOOTHING_BINS = 9
_STEADY_GAIN = 0.5  # of its median over time; a frame under this says little of other levels
_SILENT = 1e-4  # of the usual amplitude
_SHORTEST_GAP_S = 0.005
_TINY = 1e-30


def checked(operator: Operator, given: np.ndarray, returned: jax.Array) -> np.ndarray:
    """What the operator returned, which must be like what it was given."""
    if np.shape(returned) != given.shape or not np.isfinite(returned).all():
        raise InputError(
            f"The operator {type(operator).__name__} was given audio of shape {given.shape}. It must return "
            f"finite values of that shape, and returned {np.shape(returned)}."
        )
    return np.asarray(returned, np.float32)


def _probed(operator: Operator, players: int) -> list[Probed]:
    """For each player, or for one if the operator treats only their sum."""

    def through(player: int, players: int) -> Probed:
        def probed(probe: np.ndarray) -> np.ndarray:
            stems = np.outer(np.arange(players) == player, probe).astype(np.float32)
            heard = checked(operator, stems, operator.on_players(jnp.asarray(stems))).sum(0)
            return checked(operator, heard, operator(jnp.asarray(heard), jax.random.key(0)))

        return probed

    count = 1 if type(operator).on_players is Operator.on_players else players
    return [through(player, count) for player in range(count)]


def _without_noise(probed: Probed, probe: np.ndarray) -> np.ndarray:
    """Both signs draw the same noise, which cancels."""
    return (probed(probe) - probed(-probe)) / 2


def _response(probed: Probed, amplitude: float, grid: Grid, rng: np.random.Generator) -> np.ndarray:
    """The filter's taps, from _EARLY_MS before its input. Two measurements tell them from distortion."""
    period = grid.samples(_PERIOD_MS)

    def measured() -> np.ndarray:
        flat = np.exp(2j * np.pi * rng.random(period // 2 + 1))
        flat[[0, -1]] = 1
        wave = amplitude * np.sqrt(period) * scipy.fft.irfft(flat)
        settled = _without_noise(probed, np.tile(wave, _PERIODS)).reshape(_PERIODS, -1)[1:-1].mean(0)
        return np.roll(
            scipy.fft.irfft(scipy.fft.rfft(settled) / scipy.fft.rfft(wave)), grid.samples(_EARLY_MS)
        )

    first = measured()
    second = measured()
    taps = (first + second) / 2
    error = np.std(first - second) / 2
    sure = (abs(taps) > _SURE_TAP * error) | (median_filter(abs(taps), _STRETCH_TAPS) > _SURE_STRETCH * error)
    return taps * sure


def _filter(responses: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """A transfer's `direct`, `late` and `decay`: the mean of these responses' energy in each frame."""
    hop = grid.hop_samples
    size = grid.samples(WINDOW_MS)
    centres = np.arange(grid.samples(_EARLY_MS), responses.shape[1], hop)
    blocks = frames(responses, 2 * hop, centres) * np.sqrt(hann(2 * hop))
    energy = (abs(scipy.fft.rfft(blocks, size)) ** 2).mean(0)
    late = energy[1:].sum(0)
    if late.sum() < _FAINTEST_ECHO * energy.sum():
        return energy[0], late, None
    by_band = (
        np.eye(len(BAND_EDGES_HZ) + 1)[band_of(scipy.fft.rfftfreq(size, 1 / grid.rate_hz))].T @ energy[1:].T
    )
    return energy[0], late, by_band / (by_band.sum(1, keepdims=True) + _TINY)


def _filtered(probe: np.ndarray, response: np.ndarray, grid: Grid) -> np.ndarray:
    return oaconvolve(probe, response)[grid.samples(_EARLY_MS) :][: len(probe)]


def _frame_means(signal: np.ndarray, grid: Grid) -> np.ndarray:
    window = hann(grid.samples(64)) ** 2
    return frames(signal, len(window), grid.hop_samples) @ window / len(window)


def _gains(output: np.ndarray, filtered: np.ndarray, grid: Grid) -> np.ndarray:
    """[frames]: the least-squares factor from one to the other."""
    return _frame_means(output * filtered, grid) / (_frame_means(filtered**2, grid) + _TINY)


def _gain_by_frame(probed: Probed, response: np.ndarray, probe: np.ndarray, grid: Grid) -> np.ndarray:
    """Of amplitude, for a steady `probe`."""
    return _gains(_without_noise(probed, probe), _filtered(probe, response, grid), grid)


def _by_level(
    probed: Probed, response: np.ndarray, rising: np.ndarray, steady_gain: np.ndarray, grid: Grid
) -> tuple[np.ndarray, ...]:
    """A transfer's three tables by level, from a `rising` probe. `steady_gain` is what time alone does."""
    filtered = _filtered(rising, response, grid)
    gain = _gains(_without_noise(probed, rising), filtered, grid)
    size = grid.samples(WINDOW_MS)
    output, linear = (short_time_spectra(x, size, grid.hop_samples) for x in (probed(rising), filtered))
    # The median of an exponential variable is log 2 of its mean.
    noise = abs(output - gain[:, None] * linear) ** 2 / (size * np.log(2))
    level_db = 10 * np.log10(_frame_means(filtered**2, grid) + _TINY)
    steady = np.flatnonzero(abs(steady_gain) >= _STEADY_GAIN * np.median(abs(steady_gain)) + _TINY)
    groups = np.array_split(steady, _LEVELS)
    levels_db = np.maximum.accumulate([np.median(level_db[group]) for group in groups])
    gains = np.array([np.median(gain[group] / steady_gain[group]) ** 2 for group in groups])
    noises = uniform_filter1d([np.median(noise[group], 0) for group in groups], _SMOOTHING_BINS)
    return levels_db, gains, noises.clip(0)


def _rising_probe(probed: Probed, white: np.ndarray, recorded: np.ndarray, grid: Grid) -> np.ndarray:
    """Up to the least level at which the operator gives what the recording has."""
    loudest = _frame_means(recorded**2, grid).max()
    rising = white * 10 ** (np.linspace(-_RANGE_DB, 0, len(white)) / 20)
    at_peak = rising * (abs(recorded).max() / abs(rising).max())
    # An operator that scales with its input may take its settings from the peak, as many quantizers do.
    if np.allclose(probed(2 * at_peak), 2 * probed(at_peak), atol=_SILENT * recorded.std()):
        return at_peak
    rising *= np.sqrt(loudest / _frame_means(white**2, grid).mean())
    for headroom_db in _HEADROOM_DB:
        probe = rising * 10 ** (headroom_db / 20)
        if _frame_means(probed(probe) ** 2, grid).max() >= loudest:
            break
    return probe


def transfer_of(operator: Operator, recorded: np.ndarray, players: int, grid: Grid) -> Transfer:
    """For the range of levels and the frames of what it `recorded`, [samples] at the grid's rate."""
    rng = np.random.default_rng(0)
    operator = dataclasses.replace(operator, rate_hz=grid.rate_hz)
    first, *others = _probed(operator, players)
    amplitude = float(recorded.std()) + _TINY
    responses = np.array([_response(probed, amplitude, grid, rng) for probed in (first, *others)])
    if not responses.any():
        raise InputError(
            f"The operator {type(operator).__name__} passes nothing of the audio that it is given."
        )

    def steady_gain(samples: int) -> np.ndarray:
        if not operator.varies_in_time:
            return np.ones(grid.frame_count(samples))
        return _gain_by_frame(first, responses[0], amplitude * rng.standard_normal(samples), grid)

    white = rng.standard_normal(_PERIODS * grid.samples(_PERIOD_MS))
    rising = _rising_probe(first, white, recorded, grid)
    by_level = _by_level(first, responses[0], rising, steady_gain(len(white)), grid)
    fields = *_filter(responses, grid), *by_level, steady_gain(len(recorded)) ** 2
    return jax.tree.map(np.float32, Transfer._make(fields))


def gaps_of(operator: Operator, recorded: np.ndarray, players: int) -> Spans:
    """The spans of what it `recorded` in which it passes nothing, in seconds from their first sample."""
    if not operator.varies_in_time:
        return ()
    probe = recorded.std() * np.random.default_rng(0).choice([-1, 1], len(recorded))
    passed = np.sum([abs(_without_noise(probed, probe)) for probed in _probed(operator, players)], 0)
    spans_s = runs_of(passed <= _SILENT * np.mean(passed)) / operator.rate_hz
    return tuple((start_s, end_s) for start_s, end_s in spans_s.tolist() if end_s - start_s > _SHORTEST_GAP_S)


def loudness_gain_db(transfer: Transfer, recorded: np.ndarray, grid: Grid) -> float:
    """How much louder the filter has made what it `recorded`."""
    size = grid.samples(WINDOW_MS)
    power = (abs(short_time_spectra(recorded, size, size)) ** 2).sum(0)
    gain = uniform_filter1d(transfer.direct + transfer.late, _SMOOTHING_BINS)
    return float(10 * np.log10((power @ gain) / power.sum()))
