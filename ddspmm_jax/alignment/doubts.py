"""Notes that the finished estimate shows to have been played an octave away, or hardly at all.

The aligner misses most of these in an ensemble, where it cannot tell whose partial is whose.
"""

import numpy as np

from ddspmm_jax.alignment import messages
from ddspmm_jax.alignment.hum import without_hum
from ddspmm_jax.alignment.pitches import plain_notes
from ddspmm_jax.core.degradation import within
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.dsp.framing import short_time_spectra
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.audio.recording import mono_at

_WINDOW_S = 0.256
# Shares of power, chosen on Bach10's pieces 01 to 07.
_EXPLAINED_FACTOR = 6.0  # a partial may be this much stronger than the resynthesis has it
_STRAY_SHARES = (0.03, 0.001)  # of the note's power, in the lower octave's two strongest odd partials
_ODD_SHARE = 0.003  # of the even harmonics' power
_FAINT_SHARE = 0.05  # of the player's usual share of the ensemble
_RINGING_SHARE = 0.3  # of the power just before a note, which a room may hold


def _peaks(power: np.ndarray, frequency_hz: np.ndarray) -> np.ndarray:
    bins = np.clip(np.rint(frequency_hz * _WINDOW_S).astype(int), 1, len(power) - 2)
    return power[bins[:, None] + np.arange(-1, 2)].max(axis=1)


def _doubtful_onsets_s(
    estimate: Estimate, mono: np.ndarray, source: int, voice: int, plain: np.ndarray
) -> np.ndarray:
    part = estimate.score.parts[voice]
    grid = estimate.grid
    rows = []
    part = part.take(plain & part.mark("played") & (not part.source_model))
    size = round(_WINDOW_S * grid.rate_hz)
    for onset_s, offset_s in zip(part.onset_s, part.offset_s, strict=True):
        if offset_s - onset_s < _WINDOW_S:
            continue
        # The note's later half holds least of the last note's echo.
        last_s = offset_s - _WINDOW_S / 2
        time_s = np.linspace(min((onset_s + offset_s) / 2, last_s), last_s, 3)
        if within(time_s, estimate.missing_s, _WINDOW_S / 2).any():
            continue
        centres = (time_s * grid.rate_hz).astype(int)
        target, prediction = (
            (np.abs(short_time_spectra(x, size, centres)) ** 2).mean(axis=-2) for x in (mono, estimate.audio)
        )
        f0_hz = np.median(estimate.voices.f0_hz[voice].take((time_s / grid.frame_s).astype(int), mode="clip"))
        own = _peaks(prediction[source], f0_hz * np.arange(1, 9))
        between_hz = f0_hz * np.arange(0.5, 4)
        # What sounded just before the note may still ring in the room.
        before = np.abs(short_time_spectra(mono, size, np.array([int(onset_s * grid.rate_hz) - size // 2])))
        expected = _EXPLAINED_FACTOR * prediction.sum(axis=0) + _RINGING_SHARE * before[0] ** 2
        stray = np.sort(_peaks(target, between_hz) - _peaks(expected, between_hz))[::-1]
        lower = (stray[:2] > np.multiply(_STRAY_SHARES, own.sum())).all()
        higher = own[::2].sum() < _ODD_SHARE * own[1::2].sum()
        rows.append((onset_s, lower or higher, prediction[source].sum() / (prediction.sum() + 1e-20)))
    if not rows:
        return np.zeros(0)
    onsets_s, slipped, share = np.array(rows).T
    return onsets_s[(slipped > 0) | (share < _FAINT_SHARE * min(np.median(share), 1 / len(estimate.audio)))]


def doubtful_notes(estimate: Estimate, recording: Recording) -> tuple[str, ...]:
    """A warning for each player who has any."""
    rate_hz = estimate.grid.rate_hz
    mono = without_hum(mono_at(recording, rate_hz), rate_hz)
    warnings = []
    bars = estimate.score.retimed(lambda time_s: time_s + estimate.start_s).bars
    plain = plain_notes(estimate.score.parts)
    for source, voices in enumerate(estimate.score.players):
        onsets_s = np.unique(
            np.concatenate([_doubtful_onsets_s(estimate, mono, source, k, plain[k]) for k in voices])
        )
        label = messages.part_label(source + 1, estimate.score.parts[voices[0]])
        warnings += [messages.doubtful(label, onsets_s + estimate.start_s, bars)] if len(onsets_s) else []
    return tuple(warnings)
