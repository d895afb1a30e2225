"""From the best reading of a score to a result, its warnings, or a refusal."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import (
    density,
    findings,
    messages,
    notes,
    other_sound,
    spectra,
    tuning,
)
from ddspmm_jax.alignment.follow import SHORTEST_S, Following, follow
from ddspmm_jax.alignment.hum import without_hum
from ddspmm_jax.alignment.levelling import levelled
from ddspmm_jax.alignment.ornaments import has_ornaments, played_out
from ddspmm_jax.alignment.placement import GOOD_SHARE, SURE_SHARE, WRONG_SHARE, Placement, read
from ddspmm_jax.alignment.sections import Section, Span, played_bars, unmarked, written_out
from ddspmm_jax.alignment.templates import dies_away
from ddspmm_jax.core.degradation import Spans, observed_frames
from ddspmm_jax.core.echo import Echo
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, GRID, SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import SINGERS
from ddspmm_jax.core.makeup import makeup_db, with_gain
from ddspmm_jax.core.score import Bar, Part, Score, microtones
from ddspmm_jax.transcription.bends import bends_cents
from ddspmm_jax.transcription.decoding import onset_probabilities
from ddspmm_jax.transcription.hearing import Heard, hear

_WIDEST_TUNING_CENTS = 150
_JUMP_MARGIN_S = 0.5  # the notes so near a jump may be a chord out
_DRIFT_FRAMES = 16  # between the points of `Match.drift`


@dataclasses.dataclass(frozen=True, eq=False)
class Match:
    """A score as it was played."""

    score: Score  # notes and bars in the order played, on the recording's clock, at sounding pitch
    tuning_cents: float  # a note sounds at midi_to_hz(pitch + tuning_cents / 100)
    aligned: bool  # whether the times were changed
    confidence: float  # the share of the notes that are heard where `score` puts them
    warnings: tuple[str, ...]
    way: str = ""  # the path through the score, in words
    left_out_s: tuple[tuple[float, float], ...] = ()  # spans of sound that belongs to no bar
    drift: tuple[np.ndarray, np.ndarray] | None = None  # times in s, and cents from `tuning_cents`
    bends_cents: np.ndarray | None = None  # [players, frames]: of solo singers and slides, from the notes
    echo: Echo = Echo()  # noqa: RUF009 (it is a tuple)
    unscored_odds: np.ndarray | None = None  # [frames, the note model's pitches]: of a player whom it lacks


class _Analysis(NamedTuple):
    """The recording, for each frame."""

    bands: np.ndarray
    cents: np.ndarray  # its tuning
    sounds: np.ndarray  # whether it holds more than noise


def _one_movement(score: Score, movement: int) -> Score:
    """On a clock that begins with it."""
    count = max((bar.movement for bar in score.bars), default=1)
    bars = [bar for bar in score.bars if bar.movement == movement]
    if count == movement == 1:
        return score
    if not bars:
        has = f"movements 1 to {count}" if count > 1 else "one movement"
        raise InputError(
            f"There is no movement {movement}: the score has {has}. Leave it out to have it found."
        )
    section = Section(0, 0, ((bars[0].start_s, bars[-1].end_s),), (False, False))
    return written_out(score, [section])


def _clearly_wrong(placement: Placement, duration_s: float) -> bool:
    one_fits = any(
        len(detected) >= findings.FEWEST_NOTES and detected.mean() >= SURE_SHARE
        for detected in placement.by_player
    )
    enough = placement.notes >= findings.FEWEST_NOTES and duration_s >= SHORTEST_S
    return enough and placement.share < WRONG_SHARE and not one_fits


def _reference_semitones(placement: Placement, tuning_cents: float) -> int:
    """The semitone, if any, that most parts share and that is tuning (A = 415) rather than key."""
    shifts = placement.shifts[[len(part.pitch) > 0 for part in placement.parts]]
    options = [step for step in (0, -1, 1) if abs(100 * step + tuning_cents) <= _WIDEST_TUNING_CENTS]
    return max(options, key=lambda step: int(np.count_nonzero((shifts - step) % 12 == 0)))


def _followed(mono: np.ndarray, score: Score, align: str, missing_s: Spans) -> tuple[Following, _Analysis]:
    """The score laid over the recording, under the tuning that suits it best."""
    peaks = levelled(spectra.find_peaks(mono, density.is_dense(score.parts)))
    level = np.concatenate([block.level for block in peaks])
    sounds = other_sound.audible(spectra.bridged(level, observed_frames(len(level), missing_s)))

    def best(tunings_cents: list[np.ndarray]) -> tuple[Following, np.ndarray, np.ndarray]:
        tried = []
        for tuning_cents in tunings_cents:
            bands = spectra.peak_bands(peaks, tuning_cents, missing_s)
            tried.append((follow(bands, sounds, score, align), bands, tuning_cents))
            if tried[-1][0].placement.share >= SURE_SHARE:
                break
        return max(tried, key=lambda found: found[0].placement.share)

    tunings_cents = tuning.tunings_cents(peaks)
    if any((part.pitch % 1).any() for part in score.parts):
        # Microtones pass for another tuning, so a first alignment must say which peaks are theirs.
        rough, _, cents = best([np.zeros(len(level)), *tunings_cents])
        tunings_cents = tuning.tunings_cents(tuning.without_microtones(peaks, rough.placement.parts, cents))
    found, bands, cents = best(tunings_cents)
    return found, _Analysis(bands, cents, sounds)


def _tuning(cents: np.ndarray, frames: np.ndarray) -> tuple[float, tuple[np.ndarray, np.ndarray] | None]:
    """The mean tuning of the frames that hold the music, and the drift about it."""
    frames = frames[::_DRIFT_FRAMES]
    mean = float(cents[frames].mean())
    drifts = np.ptp(cents[frames]) >= tuning.LEAST_DRIFT_CENTS
    return mean, (frames * FRAME_S, cents[frames] - mean) if drifts else None


def _finished(given: Sequence[Part], played: Sequence[Part], reference: int) -> tuple[Part, ...]:
    parts = [unmarked(part.shifted(-reference)) for part in played]
    return tuple(new if len(old.pitch) else old for old, new in zip(given, parts, strict=True))


def match_score(
    mono: np.ndarray,
    score: Score,
    *,
    align: str = "auto",
    movement: int = 0,
    excerpt_s: tuple[float, float | None] = (0.0, None),
    missing_s: Spans = (),
    correct_notes: bool = True,
) -> Match:
    """Brings `score` to the order, the clock and the pitch of a 16 kHz recording, of any level.

    `align` is "auto" (change the times only if they do not fit), "always" or "never". `movement` counts
    from 1, and 0 lets the recording decide. All of the recording is matched, but the warnings concern
    `excerpt_s` alone. A score that is clearly of another piece raises InputError, except under "never".
    The spans of `missing_s`, each a start and an end, count neither for nor against any note.
    With `correct_notes`, wrong notes are followed and unplayed ones are marked.
    """
    return matched(mono, score, Query(align, movement, excerpt_s, missing_s, correct_notes))[0]


class _Settled(NamedTuple):
    """The score as it was played, before it is put into words."""

    found: Following
    placement: Placement
    parts: Sequence[Part]  # those of `placement`, with their ornaments played out
    bars: tuple[Bar, ...]
    left_out_s: list[Span]
    frames: np.ndarray  # that hold the music
    heard: Heard


class Query(NamedTuple):
    """The arguments of `match_score`, for a stretch that begins `from_s` into the recording."""

    align: str
    movement: int
    excerpt_s: tuple[float, float | None]
    missing_s: Spans
    correct_notes: bool
    from_s: float = 0.0  # warnings of notes and passages name times that are later by this

    @property
    def span_s(self) -> Span:
        """The excerpt, which may have no end."""
        start_s, end_s = self.excerpt_s
        return start_s, np.inf if end_s is None else end_s


def _bends_cents(heard: Heard, parts: Sequence[Part]) -> np.ndarray:
    """A choir's vibrato is narrow, so only a singer who is the one line is followed throughout."""
    highest = Score(tuple(parts)).highest
    alone = sum(not dies_away(part).all() for part in highest) == 1
    return np.array([bends_cents(heard, part, alone and part.instrument in SINGERS) for part in highest])


def _listened(
    mono: np.ndarray, score: Score, analysis: _Analysis, found: Following, query: Query
) -> tuple[Following, notes.Listened]:
    """What the note model hears. Times that it finds wrong are warped after all."""
    if not (found.placement.warped or (query.correct_notes and found.placement.share >= WRONG_SHARE)):
        parts = list(found.placement.parts)
        heard = hear(mono, parts, analysis.cents, query.missing_s)
        return found, notes.Listened(parts, np.zeros(len(parts), int), heard)
    listened = notes.listened(mono, found.placement.parts, analysis.cents, query.missing_s)
    if (
        query.align == "auto"
        and not found.placement.warped
        and notes.is_mistimed(listened.heard, listened.parts)
    ):
        found = follow(analysis.bands, analysis.sounds, score, "always")
        listened = notes.listened(mono, found.placement.parts, analysis.cents, query.missing_s)
    return found, listened


def _as_heard(
    mono: np.ndarray, analysis: _Analysis, found: Following, listened: notes.Listened, query: Query
) -> Placement:
    """The notes along the path that was `found`, as the note model decides them."""
    warped = found.placement.warped
    parts, octaves, heard = listened
    # An estimate's own score may be given again.
    parts = [
        part.marked(confidence=-np.ones(len(part.pitch))) if "confidence" in part.marks else part
        for part in parts
    ]
    parts = notes.retimed(heard, parts) if warped else parts
    placement = read(analysis.bands, parts, found.placement.shifts + octaves, warped)
    if query.correct_notes and placement.share >= GOOD_SHARE:
        jumps_s = [
            x for at in found.sections for x in itertools.compress((at.start_s, at.end_s), at.jump_points)
        ]
        unsure_s = tuple((time_s - _JUMP_MARGIN_S, time_s + _JUMP_MARGIN_S) for time_s in jumps_s)
        for above in microtones(parts):
            on_keys = [part.shifted(-above) for part in parts]
            tuned = hear(mono, on_keys, analysis.cents + 100 * above, query.missing_s) if above else heard
            parts = notes.as_played(tuned, parts, listened.parts, unsure_s, above)

    if warped:
        parts = [part.marked(onset_probability=onset_probabilities(heard, part)) for part in parts]
    return placement._replace(parts=parts)


def _settled(mono: np.ndarray, analysis: _Analysis, found: Following, score: Score, query: Query) -> _Settled:
    """Each voice's own notes along the path that was `found`, and the sound outside the music."""
    bands, cents, sounds = analysis
    # A soft passage beside a loud one would pass for silence.
    gain_db = makeup_db(
        mono, tuple(found.placement.parts), observed_frames(len(cents), query.missing_s), GRID
    )
    even = with_gain(mono, gain_db, GRID) if gain_db.any() else mono
    found, listened = _listened(even, score, analysis, found, query)
    placement = _as_heard(even, analysis, found, listened, query)
    bars = score.bars
    parts = placement.parts
    if placement.warped and bars:
        bars = played_bars(found.written, parts, found.sections)
    fits = findings.poor_share(placement, placement) is None
    left_out_s = other_sound.left_out_s(sounds, parts, found.sections) if fits else []
    music = sounds.copy()
    for first_s, last_s in left_out_s:
        music[round(first_s / FRAME_S) : round(last_s / FRAME_S)] = False
    frames = np.flatnonzero(music) if music.any() else np.arange(len(bands))
    if query.align != "never" and any(map(has_ornaments, parts)):
        parts = played_out(spectra.fine_bands(mono, cents, query.missing_s), parts)
    return _Settled(found, placement, parts, bars, left_out_s, frames, listened.heard)


def _note_warnings(query: Query, bands: np.ndarray, settled: _Settled, reference: int) -> list[str]:
    excerpt = findings.within(settled.placement, *query.span_s)
    warnings = findings.of_keys(excerpt, reference) + findings.of_absence(excerpt)
    warnings += findings.of_departures(excerpt, settled.bars, query.from_s)
    if findings.poor_share(settled.placement, excerpt) is not None:
        return warnings
    frames = _inside(settled.frames, query.span_s)
    return warnings + findings.of_notes(excerpt, bands, frames, settled.bars, query.from_s)


def _inside(frames: np.ndarray, span_s: Span) -> np.ndarray:
    return frames[(frames >= span_s[0] / FRAME_S) & (frames < span_s[1] / FRAME_S)]


def matched(mono: np.ndarray, score: Score, query: Query) -> tuple[Match, Following]:
    """`match_score`, and its path."""
    if query.align not in ("auto", "always", "never"):
        raise InputError(f"align is {query.align!r}. Use auto, always or never.")
    movements = len({bar.movement for bar in score.bars})
    score = _one_movement(score, query.movement) if query.movement else score
    if not any(len(part.pitch) for part in score.parts) or not len(mono):
        raise InputError("There is nothing to match. Give a recording with samples and a score with notes.")
    duration_s = len(mono) / SAMPLE_RATE_HZ
    clean = without_hum(mono, SAMPLE_RATE_HZ)
    found, analysis = _followed(clean, score, query.align, query.missing_s)
    if query.align != "never" and _clearly_wrong(found.placement, duration_s):
        raise InputError(messages.wrong_score(found.placement.share))
    settled = _settled(clean, analysis, found, score, query)
    found, placement, parts, bars, left_out_s, frames, heard = settled
    reference = _reference_semitones(placement, analysis.cents[frames[0]])
    cents = analysis.cents + 100 * reference
    tuning_cents, drift = _tuning(cents, frames)

    warnings = findings.of_fit(placement, *query.span_s, may_align=query.align != "never")
    warnings += findings.of_path(score, found, bars, movements, *query.span_s)
    warnings += findings.of_left_out(left_out_s, found.false_starts_s, *query.span_s)
    warnings += findings.of_tuning(
        cents[_inside(frames, query.span_s)] if drift else np.array([tuning_cents])
    )
    warnings += findings.of_hum(mono, clean)
    warnings += _note_warnings(query, analysis.bands, settled, reference)
    warnings += findings.of_end(placement, duration_s, query.from_s) if query.span_s[1] >= duration_s else []

    played = dataclasses.replace(score, parts=_finished(score.parts, parts, reference), bars=bars)
    fit = tuning_cents, placement.warped, placement.share
    path = findings.path_text(found, bars, movements)
    of_sound = _bends_cents(heard, placement.parts), heard.echo, heard.unscored_odds
    return Match(played, *fit, tuple(warnings), path, tuple(left_out_s), drift, *of_sound), found
