"""What a method is told of a recording: the excerpt, and the notes that were played in it."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import Match, match_score
from ddspmm_jax.alignment.hum import without_hum
from ddspmm_jax.alignment.locating import located
from ddspmm_jax.alignment.placement import GOOD_SHARE
from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.score import Score, microtones
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.audio.recording import Stretch, read_excerpt
from ddspmm_jax.io.models import note_classifier_of
from ddspmm_jax.pipeline import wrong_notes
from ddspmm_jax.pipeline.repairing import Damage, damage_of, repaired
from ddspmm_jax.pipeline.settings import Config, Preprocessing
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


class _Aligned(NamedTuple):
    """All is on the clock of `stretch`, which begins `from_s` into the recording."""

    stretch: Recording
    from_s: float
    excerpt: Recording
    damage: Damage
    heard: Recording  # the stretch, repaired
    match: Match


def _aligned_around(
    settings: Preprocessing, near: Stretch, score: Score, start_s: float, end_s: float | None
) -> _Aligned | None:
    """None if the excerpt's place in the score takes the whole recording to find."""
    if settings.missing or settings.movement:
        return None
    stretch, from_s = near.recording, near.from_s
    excerpt_s = start_s - from_s, None if end_s is None else end_s - from_s
    with contextlib.suppress(InputError):  # the whole may fit, and otherwise has the right times to name
        excerpt, damage = read_excerpt(stretch, *excerpt_s), damage_of(stretch, settings)
        heard = repaired(stretch, damage)
        match = located(heard.mono, from_s, score, settings.align, excerpt_s, damage.missing_s)
        if match and not damage.reconsidered(match.score):
            return _Aligned(stretch, from_s, excerpt, damage, heard, match)
    return None


def _aligned(
    settings: Preprocessing, source: Recording | Stretch, score: Score, start_s: float, end_s: float | None
) -> _Aligned:
    if isinstance(source, Stretch) and (found := _aligned_around(settings, source, score, start_s, end_s)):
        return found
    whole = source.read_whole() if isinstance(source, Stretch) else source
    excerpt = read_excerpt(whole, start_s, end_s) if start_s or end_s is not None else whole
    damage = damage_of(whole, settings)
    heard = repaired(whole, damage)

    def without(missing_s: Spans) -> Match:
        try:
            return match_score(
                heard.mono,
                score,
                align=settings.align,
                movement=settings.movement,
                excerpt_s=(start_s, end_s),
                missing_s=missing_s,
            )
        except InputError as error:
            raise InputError(f"{whole.name}: {error}") from None

    match = without(damage.missing_s)
    if more := damage.reconsidered(match.score):
        match = without(more.missing_s)
    return _Aligned(whole, 0.0, excerpt, damage, heard, match)


def preprocess(
    config: Config,
    model: Model | None,
    source: Recording | Stretch,
    score: Score,
    start_s: float,
    end_s: float | None,
) -> Preprocessed:
    settings, rate_hz = config.preprocessing, (model.grid if model else GRID).rate_hz
    stretch, from_s, excerpt, damage, heard, match = _aligned(settings, source, score, start_s, end_s)
    into_s, length_s = start_s - from_s, len(excerpt.mono) / SAMPLE_RATE_HZ
    aligned = score = match.score.excerpt(into_s, into_s + length_s)
    damage = damage.in_music(match.score).excerpt(into_s, length_s)
    heard = heard if excerpt is stretch else repaired(excerpt, damage)
    if not any(len(part.pitch) for part in score.parts):
        raise InputError(
            f"{stretch.name}: the score has no note in this stretch of it. Check --start, --end and --align."
        )
    fine = settings.tuning and config.method.listens
    tuning_cents = float(match.tuning_cents if fine else 100 * round(match.tuning_cents / 100))
    drift = match.drift if fine else None

    def drift_cents(time_s: np.ndarray) -> np.ndarray:
        return np.interp(time_s + into_s, *drift) if drift else np.zeros_like(time_s)

    mono = (heard if rate_hz == SAMPLE_RATE_HZ else repaired(excerpt, damage, rate_hz)).mono
    mono = without_hum(mono, rate_hz) if settings.remove_hum else mono
    if settings.correct_notes and fine and match.confidence >= GOOD_SHARE:
        cents = tuning_cents + drift_cents(GRID.time_s(frame_count(len(excerpt.mono))))
        for above in microtones(score.parts):
            bands = wrong_notes.recorded_bands(
                heard.mono, cents + 100 * above, damage.missing_s, damage.band_hz
            )
            score = wrong_notes.as_played(note_classifier_of(model), bands, score, above)
    if match.left_out_s:
        mono = mono.copy()
        for first, last in np.rint((np.array(match.left_out_s) - into_s).clip(0) * rate_hz).astype(int):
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
