"""SS-DDSP: separate by score-informed NMF, then read each source with the autoencoder."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, frame_count
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.signals import Stem, SynthParams, midi_to_hz
from ddspmm_jax.dsp import drawn
from ddspmm_jax.dsp.framing import frames, hann
from ddspmm_jax.dsp.pitch import refine_f0
from ddspmm_jax.dsp.synth import Controls, below_nyquist
from ddspmm_jax.scene.losses import Segment
from ddspmm_jax.sources.ddsp.analysis import analyze
from ddspmm_jax.sources.ddsp.model import Model

_WINDOW = 2048
_DETUNINGS_CENTS = np.linspace(-48, 48, 9)
_RELEASE_S = 0.15
_ADAPTED_AFTER = 0.5  # of the updates; until then the learned templates are held
_TINY = 1e-12


def _overlap_add(blocks: Float[Array, "frames size"]) -> Array:
    parts = _WINDOW // HOP_SAMPLES

    def add(x: Array) -> Array:
        rows = x.reshape(len(x), parts, HOP_SAMPLES)
        return (
            jnp.stack([jnp.pad(rows[:, i], ((i, parts - 1 - i), (0, 0))) for i in range(parts)])
            .sum(0)
            .ravel()
        )

    summed = add(blocks * hann(_WINDOW)) / (add(jnp.broadcast_to(hann(_WINDOW) ** 2, blocks.shape)) + _TINY)
    return summed[_WINDOW // 2 :][: len(blocks) * HOP_SAMPLES]


def separate_segment(segment: Segment, templates_db: Array, steps: int) -> Float[Array, "sources samples"]:
    """KL-NMF on magnitudes, then Wiener masks.

    A source's bases are its instrument's harmonic template at the written pitch and at eight detunings, with
    gains that are zero where the score rests. Later updates adapt each pitch's template to the player.
    """
    score, bins, harmonics = segment.score, _WINDOW // 2 + 1, templates_db.shape[-1]
    spectrum = jnp.fft.rfft(frames(segment.audio, _WINDOW, HOP_SAMPLES) * hann(_WINDOW))
    heard, pitch = jnp.abs(spectrum), jnp.clip(score.pitch.round().astype(int), 0, templates_db.shape[1] - 1)
    f0_hz = midi_to_hz(score.pitch[:, None] + _DETUNINGS_CENTS[:, None] / 100)  # [sources, detunings, frames]
    unit = Controls(f0_hz, below_nyquist(f0_hz, harmonics).astype(float), f0_hz)
    shapes, centres = jnp.sqrt(drawn.lobes(unit, _WINDOW)), drawn.partial_bins(unit, _WINDOW)

    def sources(gains: Array, templates: Array) -> Array:
        amplitudes = gains[..., None] * jax.vmap(lambda rows, index: rows[index])(templates, pitch)[:, None]
        return jax.vmap(lambda v, c: drawn.paint(v, c, bins))(shapes * amplitudes[..., None], centres)

    def update(factor: Array, model: Array, linear: Callable[[Array], Array]) -> Array:
        """The multiplicative rule of the KL divergence, for any factor that the model is linear in."""
        transposed = jax.linear_transpose(linear, factor)
        return factor * (transposed(heard / model)[0] + _TINY) / (transposed(jnp.ones_like(heard))[0] + _TINY)

    def step(factors: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
        gains, templates = factors
        gains = update(
            gains, sources(gains, templates).sum(0) + floor, lambda g: sources(g, templates).sum(0)
        )
        adapted = update(
            templates, sources(gains, templates).sum(0) + floor, lambda w: sources(gains, w).sum(0)
        )
        # A partial step keeps shared harmonics near what the instrument is known to give them.
        return (gains, templates * (adapted / templates) ** (0.3 * (number >= _ADAPTED_AFTER * steps))), None

    floor = 1e-3 * heard.mean() + _TINY
    may_sound = (score.active > 0) | (score.since_s < _RELEASE_S) | (score.until_s < 2 * FRAME_S)
    gains = 0.1 * may_sound[:, None] * np.exp(-0.5 * (_DETUNINGS_CENTS[:, None] / 20) ** 2)
    factors, _ = jax.lax.scan(step, (gains, 10 ** (templates_db / 20)), jnp.arange(steps))
    # What lies between the harmonics is shared by smoothed spectra, with a little for resting sources.
    power = sources(*factors) ** 2
    smooth = np.exp(-np.abs(np.subtract.outer(np.arange(bins), np.arange(bins))) / 40.0, dtype=np.float32)
    power += 1e-5 * power @ smooth + (0.1 * floor) ** 2
    return jax.vmap(_overlap_add)(jnp.fft.irfft(spectrum * (power / power.sum(0))))


def read_separated(model: Model, audio: np.ndarray, part: Part, tuning_cents: float) -> SynthParams:
    """Pitch tracked near the written notes, then the autoencoder's loudness and timbre."""
    written = part.pitch_at(np.arange(frame_count(len(audio))) * FRAME_S)
    f0_hz = refine_f0(audio, np.where(written == REST, 0, midi_to_hz(written + tuning_cents / 100)))
    return analyze(model, Stem(audio, f0_hz, part, tuning_cents=tuning_cents))
