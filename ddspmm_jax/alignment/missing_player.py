"""Finds notes in a recording that its score does not have, before anything is estimated."""

import functools

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.framing import short_time_spectra

_SIZE = 4096
_HOP = 2048
_STEP_S = _HOP / SAMPLE_RATE_HZ
_BINS = 512  # up to 2 kHz; above that, the written notes' partials are everywhere
_BLOCK_FRAMES = 512
_REACH = 0.035  # of a partial's frequency
_BODY_HZ = 250.0  # a strike also sets off the lowest modes of a guitar or a soundboard
_EDGE_S = 0.2  # for the window, and for the alignment's errors
_FAINT = 0.1  # of the mean power
_PASSAGE_FRAMES = 33  # four seconds
_NOISE_PEAKS = 5.0  # times the median bin; those of hiss seldom stay higher
# Chosen on Bach10's pieces 01 to 07 and URMP's 20 and 24, whole and with each part left out.
_STRAY_SHARE = 0.03
_STRAY_TIME = 0.08
_LEAST_S = 1.0
_RING_DECAY = 0.7  # of a ringing partial's power, from frame to frame
_LEAST_REACH_BINS = 1.5  # the window spreads even a low partial this far


def stray_shares(mono: np.ndarray, score: Score, tuning_cents: float) -> np.ndarray:
    """For each frame, the share of the power that lies in steady peaks at no partial of a written note."""
    centres = np.arange(0, len(mono), _HOP)
    power = np.concatenate(
        [
            np.abs(short_time_spectra(mono, _SIZE, centres[k : k + _BLOCK_FRAMES])[:, :_BINS]) ** 2
            for k in range(0, len(centres), _BLOCK_FRAMES)
        ]
    )
    hz = np.arange(_BINS) * SAMPLE_RATE_HZ / _SIZE
    time_s = centres / SAMPLE_RATE_HZ

    @functools.cache
    def comb(pitch: float) -> np.ndarray:
        f0_hz = midi_to_hz(np.array(pitch + tuning_cents / 100))
        return np.abs(hz - f0_hz * np.rint(hz / f0_hz).clip(1)) < np.maximum(
            _REACH * hz, _LEAST_REACH_BINS * hz[1]
        )

    written = np.zeros(power.shape, bool)
    for part in score.parts:
        body = hz < _BODY_HZ * bool(part.source_model)
        spans = np.searchsorted(time_s, [part.onset_s - _EDGE_S, part.offset_s + _EDGE_S]).T
        for (first, stop), pitch, other in zip(spans, part.pitch, part.mark("other_pitch"), strict=True):
            written[first:stop] |= comb(pitch) | comb(other if other >= 0 else pitch) | body
    # A written partial may ring on in the room or under the pedal, but it can only fall.
    near = maximum_filter1d(power, 3, axis=1)
    ringing = np.zeros(_BINS)
    stray = np.zeros_like(power)
    for frame, now in enumerate(near):
        ringing = np.where(written[frame], now, np.minimum(_RING_DECAY * ringing, 2 * now))
        stray[frame] = (now - 2 * ringing).clip(0)
    stray = (stray - _NOISE_PEAKS * np.median(power, axis=1, keepdims=True)).clip(0)
    peaks = (power == maximum_filter1d(power, 7, axis=1)) & (hz > 50)
    steady = np.minimum(stray[1:], stray[:-1]) * peaks[1:]
    total = power.sum(axis=1)
    # A frame that is faint beside the whole counts less, unless it lies in a soft passage of the music.
    passage = median_filter(total, _PASSAGE_FRAMES)
    faint = np.where(written.any(axis=1), np.minimum(_FAINT * total.mean(), passage), _FAINT * total.mean())
    return 1.5 * steady.sum(axis=1) / (total + faint + 1e-30)[1:]


def missing_player(
    mono: np.ndarray, score: Score, tuning_cents: float, start_s: float, has_stem: bool
) -> tuple[str, ...]:
    """A warning, if much of the time something is played that the score does not have."""
    stray = stray_shares(mono, score, tuning_cents) > _STRAY_SHARE
    if stray.sum() < max(_STRAY_TIME * len(stray), _LEAST_S / _STEP_S):
        return ()
    busiest = np.convolve(stray, np.hanning(17))[8:-8].argmax()
    minutes, seconds = divmod(round(start_s + busiest * _STEP_S), 60)
    remedy = (
        "It is in stems/rest.wav." if has_stem else "Add the part, or give it a stem of its own with --rest."
    )
    return (
        f"A player seems to be missing from the score: for {stray.mean():.0%} of the time, as at "
        f"{minutes}:{seconds:02}, notes sound that no part has. {remedy}",
    )
