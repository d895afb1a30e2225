"""What a method is given of a recording: the excerpt, and the notes that were played in it."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import Match, match_score, wrong_notes
from ddspmm_jax.alignment.hum import without_hum
from ddspmm_jax.alignment.locating import located
from ddspmm_jax.alignment.placement import GOOD_SHARE
from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import GRID, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.score import Score, microtones
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.audio.recording import Stretch, read_excerpt
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.storing import note_classifier_of
from ddspmm_jax.pipeline.repairing import Damage, damage_of, repaired
from ddspmm_jax.pipeline.settings import Preprocessing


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


class Aligned(NamedTuple):
    """All is on the clock of `stretch`, which begins `from_s` into the recording."""

    stretch: Recording
    from_s: float
    excerpt: Recording
    damage: Damage
    restored: Recording  # the stretch, repaired
    match: Match


def _aligned_around(
    settings: Preprocessing, near: Stretch, score: Score, start_s: float, end_s: float | None
) -> Aligned | None:
    """None if the excerpt's place in the score takes the whole recording to find."""
    if settings.missing or settings.movement:
        return None
    stretch = near.recording
    from_s = near.from_s
    excerpt_s = start_s - from_s, None if end_s is None else end_s - from_s
    with contextlib.suppress(InputError):  # the whole may fit, and otherwise has the right times to name
        excerpt = read_excerpt(stretch, *excerpt_s)
        damage = damage_of(stretch, settings)
        restored = repaired(stretch, damage)
        match = located(restored.mono, from_s, score, settings.align, excerpt_s, damage.missing_s)
        if match and not damage.reconsidered(match.score):
            return Aligned(stretch, from_s, excerpt, damage, restored, match)
    return None


def align(
    settings: Preprocessing, source: Recording | Stretch, score: Score, start_s: float, end_s: float | None
) -> Aligned:
    """Finds the recording's damage, and the score's path through it or through the excerpt's surroundings."""
    if isinstance(source, Stretch) and (found := _aligned_around(settings, source, score, start_s, end_s)):
        return found
    whole = source.read_whole() if isinstance(source, Stretch) else source
    excerpt = read_excerpt(whole, start_s, end_s) if start_s or end_s is not None else whole
    damage = damage_of(whole, settings)
    restored = repaired(whole, damage)

    def without(missing_s: Spans) -> Match:
        try:
            return match_score(
                restored.mono,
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
    return Aligned(whole, 0.0, excerpt, damage, restored, match)


def _as_played(
    model: Model | None, score: Score, mono: np.ndarray, tuning_cents: np.ndarray, damage: Damage
) -> Score:
    """With wrong and missing notes followed. `tuning_cents` is each frame's."""
    for above in microtones(score.parts):
        bands = wrong_notes.recorded_bands(mono, tuning_cents + 100 * above, damage.missing_s, damage.band_hz)
        score = wrong_notes.as_played(note_classifier_of(model), bands, score, above)
    return score


def _silenced(mono: np.ndarray, spans_s: np.ndarray, rate_hz: int) -> np.ndarray:
    mono = mono.copy()
    for first, last in np.rint(spans_s.clip(0) * rate_hz).astype(int):
        mono[first:last] = 0
    return mono


def _for_model(
    settings: Preprocessing, excerpt: Recording, restored: Recording, damage: Damage, rate_hz: int
) -> np.ndarray:
    mono = (restored if rate_hz == SAMPLE_RATE_HZ else repaired(excerpt, damage, rate_hz)).mono
    return without_hum(mono, rate_hz) if settings.remove_hum else mono


def preprocess(
    settings: Preprocessing, model: Model | None, aligned: Aligned, start_s: float
) -> Preprocessed:
    """The excerpt that begins `start_s` into the recording, with its part of the aligned score."""
    stretch, from_s, excerpt, damage, restored, match = aligned
    into_s = start_s - from_s
    length_s = len(excerpt.mono) / SAMPLE_RATE_HZ
    written = score = match.score.excerpt(into_s, into_s + length_s)
    if not any(len(part.pitch) for part in score.parts):
        raise InputError(
            f"{stretch.name}: the score has no note in this stretch of it. Check --start, --end and --align."
        )
    damage = damage.in_music(match.score).excerpt(into_s, length_s)
    restored = restored if excerpt is stretch else repaired(excerpt, damage)
    rate_hz = (model.grid if model else GRID).rate_hz
    mono = _for_model(settings, excerpt, restored, damage, rate_hz)
    if match.left_out_s:
        mono = _silenced(mono, np.array(match.left_out_s) - into_s, rate_hz)

    tuning_cents = float(match.tuning_cents if settings.tuning else 100 * round(match.tuning_cents / 100))
    drift = match.drift if settings.tuning else None

    def drift_cents(time_s: np.ndarray) -> np.ndarray:
        return np.interp(time_s + into_s, *drift) if drift else np.zeros_like(time_s)

    if settings.correct_notes and settings.tuning and match.confidence >= GOOD_SHARE:
        cents = tuning_cents + drift_cents(GRID.time_s(frame_count(len(excerpt.mono))))
        score = _as_played(model, score, restored.mono, cents, damage)
    if drift:
        parts = (part.marked(drift_cents=drift_cents(part.onset_s)) for part in score.parts)
        score = dataclasses.replace(score, parts=tuple(parts))
    warnings = *match.warnings, *wrong_notes.departures(written, score, start_s)
    warnings += *damage.warnings(excerpt, start_s), *excerpt.notices, *score.notices
    return Preprocessed(excerpt, restored, damage, mono, score, tuning_cents, drift_cents, warnings)
