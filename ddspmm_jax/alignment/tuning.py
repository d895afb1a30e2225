"""The recording's reference pitch through time, found without the score unless that has microtones."""

from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.spectra import BLOCK_FRAMES, Peaks
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import REST, Part

_BLOCK_FRAMES = 32  # about a second
_STEP_CENTS = 5
_STEP_COST = 0.2  # in seconds of music that is perfectly in tune
_SMOOTH_BLOCKS = 3.0
LEAST_DRIFT_CENTS = 40  # phrases and keys alone move an ensemble's mean by less
_HARMONIC_SEMITONES = 12 * np.log2(np.arange(1, 7))
_REACH_SEMITONES = 0.9  # from a written harmonic to its peak, under a tuning that may be a quarter tone off


def without_microtones(peaks: list[Peaks], parts: Sequence[Part], tuning_cents: np.ndarray) -> list[Peaks]:
    """The peaks of these aligned parts, each moved to where it would be if its note were on a semitone."""
    moved = []
    for number, block in enumerate(peaks):
        frame = block.frame.astype(int) + number * BLOCK_FRAMES
        written = np.array([part.pitch_at(frame * FRAME_S) for part in parts])  # [parts, peaks]
        interval = block.pitch - tuning_cents[frame] / 100 - written
        distance = np.abs(interval[..., None] - _HARMONIC_SEMITONES).min(axis=-1)
        distance[written == REST] = np.inf
        owner = written[distance.argmin(axis=0), np.arange(len(frame))]
        amplitude = block.amplitude * (distance.min(axis=0) < _REACH_SEMITONES)
        moved.append(block._replace(pitch=block.pitch - owner % 1, amplitude=amplitude))
    return moved


def _phasors(peaks: list[Peaks]) -> tuple[np.ndarray, np.ndarray]:
    """For each block, the sum of its peaks on the circle of one semitone, and of their weights."""
    sums = []
    for block in peaks:
        # High peaks are mostly fifth and seventh harmonics, which are flat of equal temperament.
        weight = block.amplitude * np.clip((100 - block.pitch) / 24, 0.05, 1)
        angle = 2 * np.pi * block.pitch
        count = -(-len(block.level) // _BLOCK_FRAMES)
        terms = (weight * np.cos(angle), weight * np.sin(angle), weight)
        sums.append([np.bincount(block.frame // _BLOCK_FRAMES, term, count) for term in terms])
    real, imaginary, weights = np.concatenate(sums, axis=1)
    return real + 1j * imaginary, weights


def _cents(phasor: np.ndarray) -> np.ndarray:
    return 100 * np.angle(phasor) / (2 * np.pi)


def _smoothed(values: np.ndarray) -> np.ndarray:
    kernel = np.exp(-0.5 * (np.arange(-9, 10) / _SMOOTH_BLOCKS) ** 2)
    # An odd reflection keeps a slope up to the ends.
    return np.convolve(np.pad(values, 9, "reflect", reflect_type="odd"), kernel / kernel.sum(), "valid")


def _track_cents(phasors: np.ndarray) -> np.ndarray:
    """The best way round the circle. Each step costs, so that talk or a pause cannot slip it a semitone."""
    states = np.arange(100 // _STEP_CENTS)
    moves = np.arange(-2, 3)
    before = (states[:, None] - moves) % len(states)
    rewards = (phasors[:, None] * np.exp(-2j * np.pi * states / len(states))).real
    total = np.zeros(len(states))
    taken = np.empty(rewards.shape, int)
    for block, reward in enumerate(rewards):
        options = total[before] - _STEP_COST * np.abs(moves) ** 1.2
        taken[block] = moves[options.argmax(axis=1)]
        total = options.max(axis=1) + reward
    track = np.full(len(phasors), total.argmax())
    for block in range(len(phasors) - 1, 0, -1):
        track[block - 1] = track[block] - taken[block, track[block] % len(states)]
    return _STEP_CENTS * track.astype(float)


def tunings_cents(peaks: list[Peaks]) -> list[np.ndarray]:
    """Each frame's distance from A440, the likeliest first: a drifting one if there is any, and a steady one.

    Each begins between -50 and 50.
    """
    phasors, weights = _phasors(peaks)
    frames = np.arange(sum(len(block.level) for block in peaks))
    steady = np.full(len(frames), _cents(phasors.sum()))
    if len(frames) * FRAME_S < 10:
        return [steady]
    phasors = phasors / np.maximum(weights, 0.5 * np.percentile(weights, 75) + 1e-20)
    track = _smoothed(_track_cents(phasors))
    left = np.convolve(phasors * np.exp(-2j * np.pi * track / 100), np.hanning(9), "same")
    track = _smoothed(track + _cents(left + 0.3))
    if np.ptp(track) < LEAST_DRIFT_CENTS:
        return [steady]
    track -= 100 * np.round(track[0] / 100)
    return [np.interp(frames, (np.arange(len(track)) + 0.5) * _BLOCK_FRAMES, track), steady]
