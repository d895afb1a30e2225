"""From the best reading of a score to a result, its warnings, or a refusal."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import (
    beside_piano,
    density,
    findings,
    messages,
    other_sound,
    pitches,
    spectra,
    tuning,
)
from ddspmm_jax.alignment.follow import SHORTEST_S, Following, follow
from ddspmm_jax.alignment.hum import without_hum
from ddspmm_jax.alignment.levelling import levelled
from ddspmm_jax.alignment.ornaments import has_ornaments, played_out
from ddspmm_jax.alignment.placement import SURE_SHARE, WRONG_SHARE, Placement, read, transposed
from ddspmm_jax.alignment.refine import refine
from ddspmm_jax.alignment.sections import Section, Span, played_bars, unmarked, written_out
from ddspmm_jax.core.degradation import Spans, observed_frames
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Bar, Part, Score

_ALL_EXPLAINED = 0.97  # of the recording's tonal energy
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


def _beside_piano(mono: np.ndarray, bands: np.ndarray, cents: np.ndarray, placement: Placement) -> Placement:
    """Without the pianos that are not heard, and with the lines in the octaves that the others hide."""
    parts = list(placement.parts)
    shifts = placement.shifts
    for voice in itertools.chain(*beside_piano.absent_pianos(mono, placement, float(np.median(cents)))):
        parts[voice] = parts[voice].marked(played=np.zeros(len(parts[voice].pitch), bool))
    for _ in range(2):
        if not (more := beside_piano.octave_shifts(mono, parts, cents, spectra.is_known(bands))).any():
            break
        parts = transposed(parts, more)
        shifts = shifts + more
    return placement if parts == list(placement.parts) else read(bands, parts, shifts, placement.warped)


def _follow_octaves(
    bands: np.ndarray, frames: np.ndarray, placement: Placement, found: Following
) -> Placement:
    slips = pitches.octave_slips(placement.spectra, placement.parts)
    for section in found.sections:
        for time_s in itertools.compress((section.start_s, section.end_s), section.jump_points):
            for part, slip in zip(placement.parts, slips, strict=True):
                slip[(part.offset_s > time_s - _JUMP_MARGIN_S) & (part.onset_s < time_s + _JUMP_MARGIN_S)] = 0
    if not any(slip.any() for slip in slips):
        return placement
    parts = [pitches.departed(part, slip) for part, slip in zip(placement.parts, slips, strict=True)]
    # Notes of a player whom the score lacks would pass for slips, so nothing else may be unexplained.
    followed = pitches.explained_share(bands, parts, frames) >= _ALL_EXPLAINED
    return read(bands, parts, placement.shifts, placement.warped) if followed else placement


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
) -> Match:
    """Brings `score` to the order, the clock and the pitch of a 16 kHz recording, of any level.

    `align` is "auto" (change the times only if they do not fit), "always" or "never". `movement` counts
    from 1, and 0 lets the recording decide. All of the recording is matched, but the warnings concern
    `excerpt_s` alone. A score that is clearly of another piece raises InputError, except under "never".
    The spans of `missing_s`, each a start and an end, count neither for nor against any note.
    """
    return matched(mono, score, Query(align, movement, excerpt_s, missing_s))[0]


class _Settled(NamedTuple):
    """The score as it was played, before it is put into words."""

    placement: Placement
    parts: Sequence[Part]  # those of `placement`, with their ornaments played out
    bars: tuple[Bar, ...]
    left_out_s: list[Span]
    frames: np.ndarray  # that hold the music


def _settled(
    mono: np.ndarray,
    analysis: _Analysis,
    found: Following,
    bars: tuple[Bar, ...],
    align: str,
    missing_s: Spans,
) -> _Settled:
    """Each voice's own edges and octaves along the path that was `found`, and the sound outside the music."""
    bands, cents, sounds = analysis
    placement = _beside_piano(mono, bands, cents, found.placement)
    ornate = align != "never" and any(map(has_ornaments, placement.parts))
    fine = spectra.fine_bands(mono, cents, missing_s) if placement.warped or ornate else bands[:0]
    if placement.warped:
        placement = read(bands, refine(fine, placement.parts), placement.shifts, warped=True)
        bars = played_bars(found.written, placement.parts, found.sections) if bars else ()
    fits = findings.poor_share(placement, placement) is None
    left_out_s = other_sound.left_out_s(sounds, placement.parts, found.sections) if fits else []
    music = sounds.copy()
    for first_s, last_s in left_out_s:
        music[round(first_s / FRAME_S) : round(last_s / FRAME_S)] = False
    frames = np.flatnonzero(music) if music.any() else np.arange(len(bands))
    placement = _follow_octaves(bands, frames, placement, found) if fits else placement
    parts = played_out(fine, placement.parts) if ornate else placement.parts
    return _Settled(placement, parts, bars, left_out_s, frames)


class Query(NamedTuple):
    """The arguments of `match_score`, for a stretch that begins `from_s` into the recording."""

    align: str
    movement: int
    excerpt_s: tuple[float, float | None]
    missing_s: Spans
    from_s: float = 0.0  # warnings of notes and passages name times that are later by this

    @property
    def span_s(self) -> Span:
        """The excerpt, which may have no end."""
        start_s, end_s = self.excerpt_s
        return start_s, np.inf if end_s is None else end_s


def _note_warnings(query: Query, bands: np.ndarray, settled: _Settled, reference: int) -> list[str]:
    excerpt = findings.within(settled.placement, *query.span_s)
    warnings = findings.of_keys(excerpt, reference) + findings.of_absence(excerpt)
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
    settled = _settled(clean, analysis, found, score.bars, query.align, query.missing_s)
    placement, parts, bars, left_out_s, frames = settled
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
    return Match(played, *fit, tuple(warnings), path, tuple(left_out_s), drift), found
