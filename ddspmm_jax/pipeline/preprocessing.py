"""What a method is given of a recording: the excerpt, and the notes that were played in it."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import Match, match_score
from ddspmm_jax.alignment.hum import without_hum
from ddspmm_jax.alignment.locating import located
from ddspmm_jax.alignment.match import Query
from ddspmm_jax.core.degradation import Spans, within
from ddspmm_jax.core.echo import Echo
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, GRID, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Recording
from ddspmm_jax.io.audio.recording import Stretch, read_excerpt
from ddspmm_jax.model.model import Model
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
    bends_cents: Callable[[np.ndarray], np.ndarray]  # [players, times], from their highest voices' notes
    echo: Echo
    unscored_odds: np.ndarray  # as in a `Match`
    warnings: tuple[str, ...]


class Aligned(NamedTuple):
    """All is on the clock of `stretch`, which begins `from_s` into the recording."""

    stretch: Recording
    from_s: float
    excerpt: Recording
    damage: Damage
    restored: Recording  # the stretch, repaired
    match: Match


def _corrects(settings: Preprocessing) -> bool:
    return settings.correct_notes and settings.tuning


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
        query = Query(settings.align, 0, excerpt_s, damage.missing_s, _corrects(settings), from_s)
        match = located(restored.mono, score, query)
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
                correct_notes=_corrects(settings),
            )
        except InputError as error:
            raise InputError(f"{whole.name}: {error}") from None

    match = without(damage.missing_s)
    if more := damage.reconsidered(match.score):
        match = without(more.missing_s)
    return Aligned(whole, 0.0, excerpt, damage, restored, match)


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


def _unscored_odds(match: Match, into_s: float, length_s: float) -> np.ndarray:
    """In the excerpt. Talk or applause is no player."""
    assert match.unscored_odds is not None
    odds = match.unscored_odds[round(into_s / FRAME_S) :][: round(length_s / FRAME_S)]
    left_out = within(into_s + GRID.time_s(len(odds)), match.left_out_s)
    return np.where(left_out[:, None], np.nan, odds)


def preprocess(
    settings: Preprocessing, model: Model | None, aligned: Aligned, start_s: float
) -> Preprocessed:
    """The excerpt that begins `start_s` into the recording, with its part of the aligned score."""
    stretch, from_s, excerpt, damage, restored, match = aligned
    into_s = start_s - from_s
    length_s = len(excerpt.mono) / SAMPLE_RATE_HZ
    score = match.score.excerpt(into_s, into_s + length_s)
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

    def bends_cents(time_s: np.ndarray) -> np.ndarray:
        bends = match.bends_cents if _corrects(settings) else None
        bends = np.zeros((len(score.players), 1)) if bends is None else bends
        return np.array([np.interp(time_s + into_s, GRID.time_s(len(x)), x) for x in bends])

    if drift:
        parts = (part.marked(drift_cents=drift_cents(part.onset_s)) for part in score.parts)
        score = dataclasses.replace(score, parts=tuple(parts))
    warnings = *match.warnings, *damage.warnings(excerpt, start_s), *excerpt.notices, *score.notices
    of_sound = drift_cents, bends_cents, match.echo, _unscored_odds(match, into_s, length_s)
    return Preprocessed(excerpt, restored, damage, mono, score, tuning_cents, *of_sound, warnings)
