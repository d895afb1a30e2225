"""A linear measurement under the Gaussian prior, whose posterior has a closed form.

Each player's departure from the score is measured, in pitch and in loudness, with the sum of all added. So
the data say more of the sum than of a difference, and nothing of the gaps.

Two ratios compare the samples with the closed form, and both are 1 for exact samples: the squared error of
their mean to what their number leads one to expect, and their variance to the true one.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams, Tensor, midi_to_hz
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.model.model import Model
from ddspmm_jax.priors.gaussian import Gaussian
from ddspmm_jax.scene.forward import Forward
from ddspmm_jax.scene.normalized import Normalized
from ddspmm_jax.scene.segment import Segment

_UNITS = np.array([100.0, 50.0], np.float32)  # of the measurement, in cents and in dB


class LinearMixing(Normalized):
    """Measures the players' pitch and loudness curves through a linear mix, with white noise."""

    def expected(self, forward: Forward) -> Callable[[Controls], Array]:
        segment = forward.segment

        def mixed(controls: Controls) -> Array:
            cents = 1200 * jnp.log2(controls.f0_hz / midi_to_hz(segment.score.pitch))
            curves = jnp.stack([cents, 10 * jnp.log10(controls.power())], -1) / _UNITS
            return (curves + curves.sum(0)).swapaxes(0, 1).reshape(len(segment.mask), -1)

        return mixed


def _curves(params: SynthParams, segment: Segment) -> np.ndarray:
    """[..., players, frames, 2]: cents from the score, and loudness."""
    cents = 1200 * np.log2(np.asarray(params.f0_hz, float) / midi_to_hz(segment.score.pitch))
    return np.stack([cents, params.loudness_db], -1)


def gaussian_sample(model: Model, labels: Tensor, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Residuals, [players, frames, columns], drawn exactly."""
    basis, factors = Gaussian().spectrum(model.stats, frames)
    white = rng.standard_normal((len(labels), *factors.shape[:2]), np.float32)
    return model.stats.gaussian_mean[labels, None] + basis.T @ np.einsum("kcd,pkd->pkc", factors, white)


def exact_posterior(model: Model, segment: Segment, noise_std: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each player's cents and loudness, [players, frames, 2]."""
    players, frames = segment.score.pitch.shape
    stats = model.stats
    basis, factors = Gaussian().spectrum(stats, frames)
    factors = np.asarray(factors, float)[:, :2] * stats.residual_std[:2, None]
    own = np.einsum("ks,kt,kcd->sctd", basis, basis, factors @ factors.swapaxes(1, 2)).reshape(2 * frames, -1)
    centre = stats.gaussian_mean[segment.labels, None].repeat(frames, 1)
    mean = _curves(model.from_residual(centre, segment.score), segment)
    covariance = np.kron(np.eye(players), own)
    seen = np.tile(np.repeat(segment.mask > 0, 2), players)
    mixing = np.kron(np.eye(players) + 1, np.diag(1 / np.tile(_UNITS, frames)))[seen]
    measured = segment.measurement.reshape(frames, players, 2).swapaxes(0, 1).ravel()[seen]
    cross = mixing @ covariance
    gain = np.linalg.solve(cross @ mixing.T + noise_std**2 * np.eye(len(mixing)), cross).T
    mean += (gain @ (measured - mixing @ mean.ravel())).reshape(mean.shape)
    return mean, np.diag(covariance - gain @ cross).reshape(mean.shape)


def moment_ratios(
    model: Model, segment: Segment, noise_std: float, draws: SynthParams
) -> list[dict[str, float]]:
    """For each player, two ratios that are 1 for exact samples.

    One is the squared error of their mean to what their number leads one to expect, and the other is their
    variance to the true one.
    """
    samples = _curves(draws, segment)
    mean, variance = exact_posterior(model, segment, noise_std)
    errors = (len(samples) * (samples.mean(0) - mean) ** 2 / variance).mean((1, 2))
    spreads = (samples.var(0, ddof=1) / variance).mean((1, 2)) if len(samples) > 1 else errors * np.nan
    return [{"mean_error_ratio": a, "variance_ratio": b} for a, b in zip(errors, spreads, strict=True)]
