"""How far an estimate can be trusted: a confidence for each note, and spreads that hold the errors."""

import dataclasses

import numpy as np

from ddspmm_jax.core.degradation import observed_frames
from ddspmm_jax.core.segments import score_frames
from ddspmm_jax.dsp.framing import short_time_spectra
from ddspmm_jax.estimates.estimate import Estimate

_BLOCK_FRAMES = 512
_SETTLED_S = 0.25  # a shorter note has too few frames for its figures to be sure
# For pitch in cents and loudness in dB: the weights of the draws' deviation, of a floor, of being covered,
# and of a note's edge. `experiments/spreads.py --fit` finds them.
SPREAD_WEIGHTS = np.array([[13.0, 1.4, 4.7, 7.9], [3.2, 0.3, 9.2, 1.6]])
_EDGE_S = 0.05  # errors are larger about this near a note's edge


def clarity(estimate: Estimate) -> np.ndarray:
    """[players, frames]: each player's share of the power in the cells where they sound. 1 is uncovered."""
    grid = estimate.grid
    blocks = []
    centres = np.arange(len(estimate.frame_time_s)) * grid.hop_samples
    for first in range(0, len(centres), _BLOCK_FRAMES):
        spectra = short_time_spectra(estimate.audio, grid.samples(64), centres[first : first + _BLOCK_FRAMES])
        magnitude = np.abs(spectra[..., :256]) + np.float32(1e-12)
        blocks.append((magnitude**3 / (magnitude**2).sum(0)).sum(-1) / magnitude.sum(-1))
    return np.concatenate(blocks, axis=1) * observed_frames(len(centres), estimate.missing_s, grid)


def spread_terms(estimate: Estimate, shares: np.ndarray) -> np.ndarray:
    """[pitch or loudness, terms, players, frames], which add in squares."""
    assert estimate.draws
    f0_hz, loudness_db, _ = estimate.draws
    scores = [score_frames(p, f0_hz.shape[2], 0, "neighbour", estimate.grid) for p in estimate.score.highest]
    edge = np.exp(-np.array([np.minimum(score.since_s, score.until_s) for score in scores]) / _EDGE_S)
    deviations = (x.std(0, ddof=1) for x in (1200 * np.log2(f0_hz), loudness_db))
    return np.array([[deviation, np.ones_like(shares), (1 - shares) ** 2, edge] for deviation in deviations])


def assessed(estimate: Estimate, calibrated: bool = False) -> Estimate:
    """With each note's mark `confidence`, and with `spread` if it has draws: their own, if `calibrated`."""
    shares = clarity(estimate)
    parts = list(estimate.score.parts)
    for share, voices in zip(shares, estimate.score.players, strict=True):
        total = np.append(0, np.cumsum(share))
        for voice, part in ((k, parts[k]) for k in voices):
            first, stop = np.searchsorted(estimate.frame_time_s, [part.onset_s, part.offset_s])
            clear = (total[stop] - total[first]) / np.maximum(stop - first, 1)
            settled = np.sqrt(np.minimum((part.offset_s - part.onset_s) / _SETTLED_S, 1))
            # The note model's probability, or 1 where it gave none.
            as_heard = np.abs(part.mark("confidence"))
            parts[voice] = part.marked(confidence=(as_heard * clear * settled * part.mark("played")).round(2))
    estimate = dataclasses.replace(estimate, score=dataclasses.replace(estimate.score, parts=tuple(parts)))
    if not estimate.draws:
        return estimate
    terms = spread_terms(estimate, shares)
    spread = terms[:, 0] if calibrated else np.linalg.norm(terms * SPREAD_WEIGHTS[..., None, None], axis=1)
    return dataclasses.replace(estimate, spread=tuple(spread.astype(np.float32)))
