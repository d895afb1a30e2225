"""Measures of a posterior, from its samples, [samples, ...], and the truth, [...]."""

from typing import Any

import numpy as np

CENTRAL_SHARE = 0.8


def crps(samples: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score, in the samples' unit. One sample gives its absolute error.

    This is the fair form (Ferro, 2014), whose mean does not depend on the number of samples.
    """
    count = len(samples)
    weights = (2 * np.arange(count) + 1 - count) / max(count * (count - 1), 1)
    return np.abs(samples - truth).mean(0) - np.tensordot(weights, np.sort(samples, axis=0), 1)


def rank_histogram(samples: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """[samples + 1]: the share of the true values that have so many samples below them. Ties are shared."""
    below = (samples < truth).sum(0).ravel()
    level = (samples <= truth).sum(0).ravel()
    ranks = np.arange(len(samples) + 1)[:, None]
    return (((below <= ranks) & (ranks <= level)) / (level - below + 1)).mean(1)


def coverage(histogram: np.ndarray) -> float:
    """The share of the truth in the central interval. A flat histogram gives `CENTRAL_SHARE` at any size."""
    quantiles = 0.5 - CENTRAL_SHARE / 2, 0.5 + CENTRAL_SHARE / 2
    low, high = np.interp(quantiles, np.linspace(0, 1, len(histogram) + 1), np.append(0, histogram.cumsum()))
    return float(high - low)


def posterior_metrics(unit: str, samples: np.ndarray, truth: np.ndarray) -> dict[str, Any]:
    """Over the frames of `samples`, [samples, frames]. One sample has no ranks."""
    ranks = rank_histogram(samples, truth) if len(samples) > 1 and truth.size else np.zeros(0)
    return {
        f"crps_{unit}": float(crps(samples, truth).mean()) if truth.size else np.nan,
        f"coverage_{unit}": coverage(ranks) if ranks.size else np.nan,
        f"ranks_{unit}": ranks.tolist(),
    }
