"""What a method is told of a recording: the excerpt, and the notes that were played in it."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import match_score
from ddspmm_jax.alignment.hum import without_hum
from ddspmm_jax.alignment.placement import GOOD_SHARE
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.audio.recording import read_excerpt
from ddspmm_jax.io.models import note_classifier_of
from ddspmm_jax.pipeline import wrong_notes
from ddspmm_jax.pipeline.repairing import Damage, damage_of, repaired
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.sources.ddsp.model import Model


class Preprocessed(NamedTuple):
    """All is on the excerpt's clock."""

    recording: Recording
    repaired: Recording  # with what `damage` leaves of its `mono`
    damage: Damage
    mono: np.ndarray  # at the model's rate, without hum and without what belongs to no bar
    score: Score
    tuning_cents: float
    drift_cents: Callable[[np.ndarray], np.ndarray]  # from that tuning, at any times
    warnings: tuple[str, ...]


def preprocess(
    config: Config, model: Model | None, whole: Recording, score: Score, start_s: float, end_s: float | None
) -> Preprocessed:
    # The score is of the whole recording, so it is aligned before the excerpt is cut.
    settings, rate_hz = config.preprocessing, (model.grid if model else GRID).rate_hz
    excerpt = read_excerpt(whole, start_s, end_s) if start_s or end_s is not None else whole
    damage, length_s = damage_of(whole, settings), len(excerpt.mono) / SAMPLE_RATE_HZ
    heard = repaired(whole, damage)
    try:
        match = match_score(
            heard.mono,
            score,
            align=settings.align,
            movement=settings.movement,
            excerpt_s=(start_s, end_s),
            missing_s=damage.missing_s,
        )
    except InputError as error:
        raise InputError(f"{whole.name}: {error}") from None
    aligned = score = match.score.excerpt(start_s, start_s + length_s)
    damage = damage.in_music(match.score).excerpt(start_s, length_s)
    heard = heard if excerpt is whole else repaired(excerpt, damage)
    if not any(len(part.pitch) for part in score.parts):
        raise InputError(
            f"{whole.name}: the score has no note in this stretch of it. Check --start, --end and --align."
        )
    fine = settings.tuning and config.method.listens
    tuning_cents = float(match.tuning_cents if fine else 100 * round(match.tuning_cents / 100))
    drift = match.drift if fine else None

    def drift_cents(time_s: np.ndarray) -> np.ndarray:
        return np.interp(time_s + start_s, *drift) if drift else np.zeros_like(time_s)

    mono = (heard if rate_hz == SAMPLE_RATE_HZ else repaired(excerpt, damage, rate_hz)).mono
    mono = without_hum(mono, rate_hz) if settings.remove_hum else mono
    if settings.correct_notes and fine and match.confidence >= GOOD_SHARE:
        cents = tuning_cents + drift_cents(GRID.time_s(frame_count(len(excerpt.mono))))
        bands = wrong_notes.recorded_bands(heard.mono, cents, damage.missing_s, damage.band_hz)
        score = wrong_notes.as_played(note_classifier_of(model), bands, score)
    if match.left_out_s:
        mono = mono.copy()
        for first, last in np.rint((np.array(match.left_out_s) - start_s).clip(0) * rate_hz).astype(int):
            mono[first:last] = 0
    if drift:
        parts = (part.marked(drift_cents=drift_cents(part.onset_s)) for part in score.parts)
        score = dataclasses.replace(score, parts=tuple(parts))
    warnings = (
        *match.warnings,
        *wrong_notes.departures(aligned, score, start_s),
        *damage.warnings(excerpt, start_s),
        *excerpt.notices,
        *score.notices,
    )
    return Preprocessed(excerpt, heard, damage, mono, score, tuning_cents, drift_cents, warnings)
