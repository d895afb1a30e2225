"""The decisions: whether to align, what to transpose, and whether to trust the score at all."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment import pitches, spectra, warp
from ddspmm_jax.alignment.refine import refine
from ddspmm_jax.errors import InputError
from ddspmm_jax.types import Part, Score


@dataclasses.dataclass(frozen=True, eq=False)
class Match:
    """A score as it was played."""

    score: Score  # on the recording's clock, at sounding pitch
    tuning_cents: float  # a note sounds at midi_to_hz(pitch + tuning_cents / 100)
    aligned: bool  # whether the times were changed
    confidence: float  # the share of the notes that are heard where `score` puts them
    warnings: tuple[str, ...]


def match_score(mono: np.ndarray, score: Score, *, align: str = "auto") -> Match:
    """Brings `score` to the clock and pitch of a 16 kHz recording."""
    if align not in ("auto", "always", "never"):
        raise InputError(f"align is {align!r}. Use auto, always or never.")
    parts: Sequence[Part] = [part for part in score.parts if len(part.pitch)]
    tuning_cents = spectra.estimate_tuning_cents(mono)
    bands = spectra.peak_bands(mono, tuning_cents)
    moved = align == "always"
    if align != "never":
        warped = warp.warp(bands, parts)
        moved |= (
            warp.similarity(bands, warped)[:, 0].mean() > warp.similarity(bands, parts)[:, 0].mean() + 0.03
        )
        if moved:
            parts = refine(spectra.fine_bands(mono, tuning_cents), warped)
    confidence = float(np.concatenate([pitches.heard(bands, part) for part in parts]).mean())
    played = iter(parts)
    result = tuple(next(played) if len(part.pitch) else part for part in score.parts)
    return Match(dataclasses.replace(score, parts=result), tuning_cents, bool(moved), confidence, ())
