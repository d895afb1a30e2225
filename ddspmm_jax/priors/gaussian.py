"""A control with no network: a stationary Gaussian process around each instrument's mean.

The cosine transform over time nearly diagonalizes such a process. So it is a covariance between the columns
at each frequency, and its denoiser is a Wiener filter.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.priors.prior import Network, Prior
from ddspmm_jax.priors.residual import Statistics

BANDS = 44  # quarter octaves, from a segment's mean up to the fastest change on the finest grid


def _cosines(frames: int) -> np.ndarray:
    """The orthonormal DCT-II, [frequencies, frames]."""
    basis = np.cos(np.pi * np.outer(np.arange(frames), np.arange(frames) + 0.5) / frames)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)


def _bands(frames: int, segment_frames: int) -> np.ndarray:
    return np.minimum(4 * np.log2(1 + np.arange(frames) * segment_frames / frames), BANDS - 1)


def with_gaussian(
    stats: Statistics, residuals: Sequence[np.ndarray], labels: Sequence[int], segment_frames: int
) -> Statistics:
    """`stats` with the moments of `residuals`, each [frames, columns] and played by one instrument."""
    label = np.repeat(labels, [len(x) for x in residuals])
    joined = np.concatenate(residuals)
    mean = np.array(
        [joined[(label == k) | (not k or k not in labels)].mean(0) for k in range(len(stats.mean_timbre))]
    )
    basis = _cosines(segment_frames)
    spectra = 0.0
    count = 0
    for x, own in zip(residuals, labels, strict=True):
        whole = np.pad(x - mean[own], ((0, -len(x) % segment_frames), (0, 0)), mode="symmetric")
        coefficients = (basis @ whole.reshape(-1, segment_frames, x.shape[-1])).swapaxes(0, 1)
        spectra = spectra + coefficients.swapaxes(1, 2) @ coefficients
        count = count + coefficients.shape[1]
    weights = np.exp(-((np.arange(BANDS)[:, None] - _bands(segment_frames, segment_frames)) ** 2))
    variances, axes = np.linalg.eigh(
        np.tensordot(weights / weights.sum(1, keepdims=True), spectra / count, 1)
    )
    factors = axes * np.sqrt(variances.clip(0))[:, None]
    return stats._replace(gaussian_mean=np.float32(mean), gaussian_factors=np.float32(factors))


class Gaussian(Prior):
    """A stationary Gaussian process with the training data's spectra: the control for a learned prior."""

    needs_weights = False
    segment_frames: int = 375  # of the model whose statistics it reads

    def spectrum(self, stats: Statistics, frames: int) -> tuple[np.ndarray, Tensor]:
        """The cosines, and at each a factor of the covariance, whose columns are orthogonal."""
        return _cosines(frames), stats.gaussian_factors[
            _bands(frames, self.segment_frames).round().astype(int)
        ]

    def denoise(self, network: Network, noisy: Array, step: Steps) -> Array:
        basis, factors = self.spectrum(network.stats, noisy.shape[1])
        mean = jnp.asarray(network.stats.gaussian_mean)[network.labels, None]
        projected = jnp.einsum("kcd,pkc->pkd", factors, basis @ (noisy / step.signal - mean))
        filtered = projected / ((factors**2).sum(1) + (step.noise / step.signal) ** 2)
        return mean + basis.T @ jnp.einsum("kcd,pkd->pkc", factors, filtered)
