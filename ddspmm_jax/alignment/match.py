"""From the best reading of a score to a result, its warnings, or a refusal."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment import messages, pitches, spectra, warp
from ddspmm_jax.alignment.reading import (
    GOOD_SHARE,
    SURE_SHARE,
    WINDOW_S,
    WRONG_SHARE,
    Reading,
    best_reading,
    read,
)
from ddspmm_jax.alignment.refine import refine
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Part, Score

_FEWEST_NOTES = 20  # with fewer, or a shorter recording, a share of heard notes may be chance
_SHORTEST_S = 3.0
_LEAST_EXPLAINED = 0.85  # of the recording's tonal energy, for a score to be taken as complete
_ALL_EXPLAINED = 0.97
_WIDEST_TUNING_CENTS = 150


@dataclasses.dataclass(frozen=True, eq=False)
class Match:
    """A score as it was played."""

    score: Score  # on the recording's clock, at sounding pitch
    tuning_cents: float  # a note sounds at midi_to_hz(pitch + tuning_cents / 100)
    aligned: bool  # whether the times were changed
    confidence: float  # the share of the notes that are heard where `score` puts them
    warnings: tuple[str, ...]


def _playing(parts: Sequence[Part]) -> list[Part]:
    return [part for part in parts if len(part.pitch)]


def _read_score_or_passage(
    bands: np.ndarray, parts: Sequence[Part], align: str
) -> tuple[Sequence[Part], Reading, list[str]]:
    """The parts, cut to a passage if the recording holds no more; their reading; and a word on the cut."""
    whole = best_reading(bands, _playing(parts), align)
    if align != "never" and whole.share < SURE_SHARE and len(bands) * FRAME_S >= _SHORTEST_S:
        start_s, end_s = warp.find_passage_s(bands, _playing(parts))
        cut = [part.excerpt(start_s, end_s) for part in parts]
        if _FEWEST_NOTES <= sum(len(part.pitch) for part in cut) < 0.95 * sum(len(p.pitch) for p in parts):
            reading = best_reading(bands, _playing(cut), "always")
            # A long score offers many passages to choose from, so the fit must be beyond doubt.
            sure = reading.share >= max(SURE_SHARE, whole.share + 0.05)
            if sure and pitches.explained_share(bands, reading.parts) >= SURE_SHARE:
                return cut, reading, [messages.passage(start_s, end_s)]
    return parts, whole, []


def _clearly_wrong(reading: Reading, duration_s: float) -> bool:
    one_fits = any(len(heard) >= _FEWEST_NOTES and heard.mean() >= SURE_SHARE for heard in reading.heard)
    enough = reading.notes >= _FEWEST_NOTES and duration_s >= _SHORTEST_S
    return enough and reading.share < WRONG_SHARE and not one_fits


def _reference_semitones(shifts: np.ndarray, tuning_cents: float) -> int:
    """The semitone, if any, that most parts share and that is tuning (A = 415) rather than key."""
    options = [step for step in (0, -1, 1) if abs(100 * step + tuning_cents) <= _WIDEST_TUNING_CENTS]
    return max(options, key=lambda step: int(np.count_nonzero((shifts - step) % 12 == 0)))


def _pitch_warnings(labels: Sequence[str], shifts: np.ndarray, tuning_cents: float) -> list[str]:
    warnings = [messages.reference_pitch(tuning_cents)] if abs(tuning_cents) > 50 else []
    if (shifts == shifts[0]).all():
        labels, shifts = ["The whole score"], shifts[:1]
    return warnings + [
        messages.transposed(label, int(shift)) for label, shift in zip(labels, shifts, strict=True) if shift
    ]


def _local_warnings(labels: Sequence[str], reading: Reading) -> list[str]:
    """The parts and the passages that are not heard, in a score that fits as a whole."""
    warnings = [
        messages.part_unheard(label, heard.mean())
        for label, heard in zip(labels, reading.heard, strict=True)
        if len(heard) >= _FEWEST_NOTES / 2 and heard.mean() < WRONG_SHARE
    ]
    onset_s = [part.onset_s[: len(heard)] for part, heard in zip(reading.parts, reading.heard, strict=True)]
    window = (np.concatenate(onset_s).clip(0) // WINDOW_S).astype(int)
    notes, found = np.bincount(window), np.bincount(window, np.concatenate(reading.heard))
    bad = (notes >= _FEWEST_NOTES / 2) & (found < WRONG_SHARE * notes)
    edges_s = np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2) * WINDOW_S
    return warnings + [messages.passage_unheard(start_s, end_s) for start_s, end_s in edges_s]


def _follow_octaves(bands: np.ndarray, labels: Sequence[str], reading: Reading) -> tuple[Reading, list[str]]:
    slips = pitches.octave_slips(reading.spectra, reading.parts)
    warnings = [
        messages.octave_slips(label, shift, part.onset_s[slip == shift])
        for label, part, slip in zip(labels, reading.parts, slips, strict=True)
        for shift in (12, -12)
        if (slip == shift).any()
    ]
    parts = [pitches.shifted(part, slip) for part, slip in zip(reading.parts, slips, strict=True)]
    # Notes of a player whom the score lacks would pass for slips, so nothing else may be unexplained.
    if warnings and pitches.explained_share(bands, parts) >= _ALL_EXPLAINED:
        return read(bands, parts, reading.shifts, reading.warped), warnings
    return reading, []


def match_score(mono: np.ndarray, score: Score, *, align: str = "auto") -> Match:
    """Brings `score` to the clock and pitch of a 16 kHz recording, of any level.

    `align` is "auto" (change the times only if they do not fit), "always" or "never".
    A score that is clearly of another piece raises InputError, except under "never".
    """
    if align not in ("auto", "always", "never"):
        raise InputError(f"align is {align!r}. Use auto, always or never.")
    if not _playing(score.parts) or not len(mono):
        raise InputError("There is nothing to match. Give a recording with samples and a score with notes.")
    duration_s = len(mono) / SAMPLE_RATE_HZ

    tuning_cents = spectra.estimate_tuning_cents(mono)
    bands = spectra.peak_bands(mono, tuning_cents)
    parts, reading, warnings = _read_score_or_passage(bands, score.parts, align)
    if align != "never" and _clearly_wrong(reading, duration_s):
        raise InputError(messages.wrong_score(reading.share))
    if reading.warped:
        refined = refine(spectra.fine_bands(mono, tuning_cents), reading.parts)
        reading = read(bands, refined, reading.shifts, warped=True)

    players = enumerate(score.players, 1)
    labels = [
        messages.part_label(n, parts[k]) for n, voices in players for k in voices if len(parts[k].pitch)
    ]
    reference = _reference_semitones(reading.shifts, tuning_cents)
    tuning_cents += 100 * reference
    warnings += _pitch_warnings(labels, reading.shifts - reference, tuning_cents)
    if reading.share < GOOD_SHARE:
        warnings.insert(0, messages.poor_fit(reading.share, may_align=align != "never"))
    else:
        reading, slips = _follow_octaves(bands, labels, reading)
        if (explained := pitches.explained_share(bands, reading.parts)) < _LEAST_EXPLAINED:
            warnings.append(messages.unexplained(explained))
        warnings += slips + _local_warnings(labels, reading)
    if late := sum(np.count_nonzero(part.onset_s > duration_s + FRAME_S) for part in reading.parts):
        warnings.append(messages.past_the_end(int(late), duration_s))

    played = (pitches.shifted(part, -reference) for part in reading.parts)
    score = dataclasses.replace(score, parts=tuple(next(played) if len(p.pitch) else p for p in parts))
    return Match(score, tuning_cents, reading.warped, reading.share, tuple(warnings))
