"""The stems of an estimate: each player's share of the recording, as arrays and as files."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.audio.recording import downmix_weights, mono_at
from ddspmm_jax.io.results.wav import wav_writer
from ddspmm_jax.separation.masks import Masking


def stem_names(estimate: Estimate) -> tuple[str, ...]:
    """Each player's label, and then "rest" if the unscored sound has a stem."""
    return estimate.labels + ("rest",) * bool(estimate.settings.get("rest"))


def split_recording(estimate: Estimate) -> np.ndarray:
    """Each player's share of the recording: float32 [sources, samples, channels] at the recording's rate.

    After an estimate with `rest=True`, a last row holds what is not in the score.
    """
    return split_span(estimate, 0, None)


def split_span(estimate: Estimate, first: int, stop: int | None) -> np.ndarray:
    """`split_recording(estimate)[:, first:stop]`, at the cost of that span alone."""
    return np.concatenate(list(_stem_blocks(estimate, first, stop)), axis=1)


def write_stems(estimate: Estimate, folder: Path) -> None:
    """Write what `split_recording` returns, holding only a few seconds of it at a time."""
    blocks = _stem_blocks(estimate)
    recording = estimate.recording
    assert recording is not None
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        paths = (folder / f"{x}.wav" for x in stem_names(estimate))
        layout = recording.samples.shape
        writers = [stack.enter_context(wav_writer(path, recording.rate_hz, *layout)) for path in paths]
        for block in blocks:
            for write, stem in zip(writers, block, strict=True):
                write(stem)


def _stem_blocks(estimate: Estimate, first: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
    recording = estimate.recording
    if recording is None:
        raise InputError("This estimate holds no recording to split. Use the one that `estimate` returned.")
    rate_hz = estimate.grid.rate_hz
    target = mono_at(recording, rate_hz) if estimate.settings.get("rest") else None
    references = estimate.audio
    corrections = None
    if (refined := estimate.refined_stems) and refined.audio is estimate.audio:
        references = refined.references
        corrections = (
            None if refined.corrections is None else (refined.corrections, downmix_weights(recording))
        )
    signals = recording.samples, recording.rate_hz, references, rate_hz
    return Masking(*signals, target=target, estimate=estimate, corrections=corrections).blocks(first, stop)
