"""SS-DDSP: separate by score-informed NMF, then read each source with the autoencoder."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import FRAME_S, GRID, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.score import REST
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import Stem, SynthParams, Tensor, midi_to_hz
from ddspmm_jax.dsp import analytic
from ddspmm_jax.dsp.framing import hann, overlap_add, short_time_spectra
from ddspmm_jax.dsp.lookup import rows_at
from ddspmm_jax.dsp.pitch import refine_f0
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.dsp.synth import Controls, below_nyquist
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.model.analysis import analyze
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.scene.timeline import Timeline

_DETUNINGS_CENTS = np.linspace(-48, 48, 9)
_RELEASE_S = 0.15
_ADAPTED_AFTER = 0.5  # of the updates; until then the learned templates are held
_TEMPLATE_STEP = 0.3  # a partial step keeps shared harmonics near what the instrument is known to give them
_DETUNING_SPREAD_CENTS = 20
_SMOOTHING_BINS = 40.0
_TINY = 1e-12


def _first_gains(score: ScoreFrames) -> Array:
    may_sound = (score.active > 0) | (score.since_s < _RELEASE_S) | (score.until_s < 2 * FRAME_S)
    return 0.1 * may_sound[:, None] * np.exp(-0.5 * (_DETUNINGS_CENTS[:, None] / _DETUNING_SPREAD_CENTS) ** 2)


def _updated(factor: Array, ratio: Array, linear: Callable[[Array], Array]) -> Array:
    """The KL divergence's multiplicative rule, for a target that is `ratio` times the `linear` model."""
    transposed = jax.linear_transpose(linear, factor)
    return factor * (transposed(ratio)[0] + _TINY) / (transposed(jnp.ones_like(ratio))[0] + _TINY)


def _masked(spectrum: Array, power: Array, floor: Array, hop: int) -> Array:
    """Wiener masks. What lies between the harmonics is shared by smoothed spectra, and by resting sources."""
    frames, bins = spectrum.shape
    size = 2 * (bins - 1)
    apart = np.abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
    power += 1e-5 * power @ np.exp(-apart / _SMOOTHING_BINS, dtype=np.float32) + (0.1 * floor) ** 2
    blocks = jnp.fft.irfft(spectrum * (power / power.sum(0))) * hann(size)
    audio = overlap_add(blocks, hop) / (overlap_add(np.tile(hann(size) ** 2, (frames, 1)), hop) + _TINY)
    return audio[:, size // 2 :]


def separate_segment(segment: Segment, templates_db: Array, steps: int) -> Float[Tensor, "sources samples"]:
    """KL-NMF on magnitudes, then Wiener masks.

    A source's bases are its instrument's harmonic template at the written pitch and at eight detunings, with
    gains that are zero where the score rests. Later updates adapt each pitch's template to the player.
    """
    score = segment.score
    grid = segment.grid
    size = grid.samples(128)
    hop = grid.hop_samples
    bins = size // 2 + 1
    spectrum = short_time_spectra(segment.audio, size, hop)
    target = jnp.abs(spectrum)
    pitch = jnp.clip(score.pitch.round().astype(int), 0, templates_db.shape[1] - 1)
    f0_hz = midi_to_hz(score.pitch[:, None] + _DETUNINGS_CENTS[:, None] / 100)  # [sources, detunings, frames]
    unit = Controls(f0_hz, below_nyquist(f0_hz, templates_db.shape[-1], grid).astype(float), f0_hz)
    shapes = jnp.sqrt(analytic.lobes(unit, size, grid=grid))
    centres = analytic.partial_bins(unit, size, grid)

    def sources(gains: Array, templates: Array) -> Array:
        amplitudes = gains[..., None] * jax.vmap(rows_at)(templates, pitch)[:, None]
        return jax.vmap(lambda v, c: analytic.scatter_add(v, c, bins))(
            shapes * amplitudes[..., None], centres
        )

    def step(factors: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
        gains, templates = factors
        model = sources(gains, templates).sum(0) + floor
        gains = _updated(gains, target / model, lambda g: sources(g, templates).sum(0))
        model = sources(gains, templates).sum(0) + floor
        adapted = _updated(templates, target / model, lambda w: sources(gains, w).sum(0))
        share = _TEMPLATE_STEP * (number >= _ADAPTED_AFTER * steps)
        return (gains, templates * (adapted / templates) ** share), None

    floor = 1e-3 * target.mean() + _TINY
    factors, _ = jax.lax.scan(step, (_first_gains(score), 10 ** (templates_db / 20)), jnp.arange(steps))
    return _masked(spectrum, sources(*factors) ** 2, floor, hop)[:, : len(segment.audio)]


class Separate(Method):
    """Its solution holds each source's separated audio, which `read` turns into parameters."""

    title = "SS-DDSP"
    needs = "decoder"
    from_paper = True
    likelihood_used = "none"
    needs_waveform = True
    steps: int = 40

    def __call__(self, problem: Problem, key: Array) -> Solution:
        templates_db = jnp.asarray(problem.model.stats.templates_db)[problem.segment.labels]
        return Solution((separate_segment(problem.segment, templates_db, self.steps),), {})

    def read(self, joined: Sequence[np.ndarray], model: Any, timeline: Timeline) -> SynthParams:
        """Pitch tracked near the written notes, then the autoencoder's loudness and timbre."""
        found = []
        grid = timeline.grid
        cents = timeline.tuning_cents
        for audio, part in zip(joined[0][0], timeline.parts, strict=True):
            target = resample(audio, grid.rate_hz, SAMPLE_RATE_HZ)
            written = part.pitch_at(GRID.time_s(frame_count(len(target))))
            f0_hz = refine_f0(target, np.where(written == REST, 0, midi_to_hz(written + cents / 100)))
            f0_hz = f0_hz.take(np.rint(grid.time_s(timeline.frames) / FRAME_S).astype(int), mode="clip")
            found.append(analyze(model, Stem(audio, f0_hz, part, tuning_cents=cents, grid=grid)))
        return SynthParams(*(np.stack(x)[None] for x in zip(*found, strict=True)))
