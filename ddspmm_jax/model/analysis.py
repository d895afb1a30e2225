"""The autoencoder's reading of one player heard alone."""

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.segments import blend_into, cut, score_frames, segment_starts
from ddspmm_jax.core.signals import Stem, SynthParams, midi_to_hz
from ddspmm_jax.dsp.spectral import loudness_db
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.preset import Preset

_OVERLAP_FRAMES = 16


def continuous_f0_hz(stem: Stem, preset: Preset) -> np.ndarray:
    """The stem's F0 labels, filled in where they are unvoiced."""
    count = len(stem.f0_hz)
    voiced = np.flatnonzero(stem.f0_hz > 0)
    if preset.unvoiced_f0 == "nearest" and len(voiced):
        nearest = np.searchsorted((voiced[:-1] + voiced[1:]) / 2, np.arange(count))
        return stem.f0_hz[voiced[nearest]].astype(np.float32)
    written = score_frames(stem.part, count, stem.tuning_cents, preset.prior.rest_pitch, stem.grid).pitch
    return np.where(stem.f0_hz > 0, stem.f0_hz, midi_to_hz(written)).astype(np.float32)


@jax.jit
def _analyze_segment(model: Model, audio: Array, f0_hz: Array) -> tuple[Array, Array]:
    return loudness_db(audio, model.preset.autoencoder.loudness, model.grid), model.encode(
        audio[None], f0_hz[None]
    )[0]


def analyze(model: Model, stem: Stem) -> SynthParams:
    """The parameters of a stem of any length, which is already at the model's level."""
    f0_hz = continuous_f0_hz(stem, model.preset)
    loudness = np.zeros(len(f0_hz), np.float32)
    timbre = np.zeros((len(f0_hz), model.preset.autoencoder.timbre_features), np.float32)
    for start in segment_starts(len(f0_hz), model.grid.segment_frames, _OVERLAP_FRAMES):
        audio = cut(
            stem.audio, start * model.grid.hop_samples, model.grid.segment_frames * model.grid.hop_samples
        ).astype(np.float32)
        found = _analyze_segment(model, audio, cut(f0_hz, start, model.grid.segment_frames, hold=True))
        for whole, segment in zip((loudness, timbre), found, strict=True):
            blend_into(whole, np.asarray(segment), start, _OVERLAP_FRAMES)
    return SynthParams(f0_hz, loudness, timbre)
