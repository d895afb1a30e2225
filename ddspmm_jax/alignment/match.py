"""From the best reading of a score to a result, its warnings, or a refusal."""

import dataclasses
import itertools
from collections.abc import Sequence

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
from ddspmm_jax.alignment.sections import Section, played_bars, unmarked, written_out
from ddspmm_jax.core.degradation import Spans, observed_frames
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Part, Score

_ALL_EXPLAINED = 0.97  # of the recording's tonal energy
_WIDEST_TUNING_CENTS = 150
_DRIFT_FRAMES = 16  # between the points of `Match.drift`


@dataclasses.dataclass(frozen=True, eq=False)
class Match:
    """A score as it was played."""

    score: Score  # notes and bars in the order played, on the recording's clock, at sounding pitch
    tuning_cents: float  # a note sounds at midi_to_hz(pitch + tuning_cents / 100)
    aligned: bool  # whether the times were changed
    confidence: float  # the share of the notes that are heard where `score` puts them
    warnings: tuple[str, ...]
    way: str = ""  # through the score, in words
    left_out_s: tuple[tuple[float, float], ...] = ()  # spans of sound that belongs to no bar
    drift: tuple[np.ndarray, np.ndarray] | None = None  # times in s, and cents from `tuning_cents`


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


def _listen(
    mono: np.ndarray, score: Score, align: str, missing_s: Spans
) -> tuple[Following, np.ndarray, np.ndarray, np.ndarray]:
    """The score laid over the recording; and each frame's bands, tuning, and whether it holds any sound."""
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
    return *best(tunings_cents), sounds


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
    for section in found.sections:  # the notes at a jump may be a chord out
        for time_s in itertools.compress((section.start_s, section.end_s), section.jump_points):
            for part, slip in zip(placement.parts, slips, strict=True):
                slip[(part.offset_s > time_s - 0.5) & (part.onset_s < time_s + 0.5)] = 0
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
    return matched(mono, score, align, movement, excerpt_s, missing_s)[0]


def matched(
    mono: np.ndarray,
    score: Score,
    align: str,
    movement: int,
    excerpt_s: tuple[float, float | None],
    missing_s: Spans,
    from_s: float = 0.0,
) -> tuple[Match, Following]:
    """`match_score`, and its path. Warnings of notes and passages name times that are later by `from_s`."""
    if align not in ("auto", "always", "never"):
        raise InputError(f"align is {align!r}. Use auto, always or never.")
    movements = len({bar.movement for bar in score.bars})
    score = _one_movement(score, movement) if movement else score
    if not any(len(part.pitch) for part in score.parts) or not len(mono):
        raise InputError("There is nothing to match. Give a recording with samples and a score with notes.")
    duration_s = len(mono) / SAMPLE_RATE_HZ
    start_s = excerpt_s[0]
    end_s = np.inf if excerpt_s[1] is None else excerpt_s[1]

    clean = without_hum(mono, SAMPLE_RATE_HZ)
    found, bands, cents, sounds = _listen(clean, score, align, missing_s)
    placement = found.placement
    bars = score.bars
    if align != "never" and _clearly_wrong(placement, duration_s):
        raise InputError(messages.wrong_score(placement.share))
    placement = _beside_piano(clean, bands, cents, placement)
    ornate = align != "never" and any(map(has_ornaments, placement.parts))
    fine = spectra.fine_bands(clean, cents, missing_s) if placement.warped or ornate else bands[:0]
    if placement.warped:
        placement = read(bands, refine(fine, placement.parts), placement.shifts, warped=True)
        bars = played_bars(found.written, placement.parts, found.sections) if bars else ()
    fits = findings.poor_share(placement, placement) is None
    left_out_s = other_sound.left_out_s(sounds, placement.parts, found.sections) if fits else []
    music = np.ones(len(bands), bool)
    for first_s, last_s in left_out_s:
        music[round(first_s / FRAME_S) : round(last_s / FRAME_S)] = False
    frames = np.flatnonzero(music & sounds) if (music & sounds).any() else np.arange(len(bands))
    placement = _follow_octaves(bands, frames, placement, found) if fits else placement

    reference = _reference_semitones(placement, cents[frames[0]])
    tuning_cents, drift = _tuning(cents + 100 * reference, frames)

    excerpt = findings.within(placement, start_s, end_s)
    frames = frames[(frames >= start_s / FRAME_S) & (frames < end_s / FRAME_S)]
    poor = findings.poor_share(placement, excerpt)
    warnings = [] if poor is None else [messages.poor_fit(poor, may_align=align != "never")]
    warnings += findings.of_path(score, found, bars, movements, start_s, end_s)
    warnings += findings.of_left_out(left_out_s, found.false_starts_s, start_s, end_s)
    warnings += findings.of_tuning(cents[frames] + 100 * reference if drift else np.array([tuning_cents]))
    warnings += findings.of_hum(mono, clean)
    warnings += findings.of_keys(excerpt, reference)
    warnings += findings.of_absence(excerpt)
    warnings += findings.of_notes(excerpt, bands, frames, bars, from_s) if poor is None else []
    late = sum(np.count_nonzero(part.onset_s > duration_s + FRAME_S) for part in placement.parts)
    warnings += (
        [messages.past_the_end(int(late), from_s + duration_s)] if late and end_s >= duration_s else []
    )

    parts = played_out(fine, placement.parts) if ornate else placement.parts
    played = dataclasses.replace(score, parts=_finished(score.parts, parts, reference), bars=bars)
    text = findings.path_text(found, bars, movements)
    return Match(
        played,
        tuning_cents,
        placement.warped,
        placement.share,
        tuple(warnings),
        text,
        tuple(left_out_s),
        drift,
    ), found
