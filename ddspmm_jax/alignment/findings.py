"""The warnings about a match, for the excerpt that the user asked for."""

import itertools
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment import density, messages, pitches
from ddspmm_jax.alignment.follow import Following, is_written_path, spans_s
from ddspmm_jax.alignment.placement import FAIR_SHARE, GOOD_SHARE, WINDOW_S, WRONG_SHARE, Placement
from ddspmm_jax.alignment.sections import Span
from ddspmm_jax.alignment.tuning import LEAST_DRIFT_CENTS
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.runs import runs_of
from ddspmm_jax.core.score import Bar, Score

FEWEST_NOTES = 20  # with fewer, a share of heard notes may be chance
_AUDIBLE_HUM = 0.1  # in amplitude, beside the music
_LEAST_AMONG_MANY = 0.4  # of a player's notes; a large ensemble covers half of a soft or a low one's
_LEAST_EXPLAINED = 0.85  # of the recording's tonal energy, for a score to be taken as complete
_WHOLE_QUARTERS = 4.01  # in a whole note, with room for rounding


def _players(placement: Placement) -> list[tuple[str, range]]:
    """The label and the voices of each player."""
    players = enumerate(Score(tuple(placement.parts)).players, 1)
    return [(messages.part_label(number, placement.parts[voices[0]]), voices) for number, voices in players]


def _later(bars: Sequence[Bar], by_s: float) -> tuple[Bar, ...]:
    return Score((), bars=tuple(bars)).retimed(lambda time_s: time_s + by_s).bars


def within(placement: Placement, start_s: float, end_s: float) -> Placement:
    """The notes that sound in an excerpt, at their times in the whole recording."""
    inside = [(part.offset_s > start_s) & (part.onset_s < end_s) for part in placement.parts]
    return placement._replace(
        parts=[part.take(kept) for part, kept in zip(placement.parts, inside, strict=True)],
        spectra=[spectra[kept] for spectra, kept in zip(placement.spectra, inside, strict=True)],
        detected=[x[kept[: len(x)]] for x, kept in zip(placement.detected, inside, strict=True)],
    )


def poor_share(whole: Placement, excerpt: Placement) -> float | None:
    """The share of heard notes, if it is poor: the excerpt's, unless that has too few."""
    share = (excerpt if excerpt.notes >= FEWEST_NOTES else whole).share
    # Some stretch of a wrong score is fair by chance, and so is a right one that is out of step.
    # In a large ensemble, all of a wrong score may be.
    fair = whole.warped and whole.share >= FAIR_SHARE and not density.is_large_ensemble(whole.parts)
    least = FAIR_SHARE if fair else GOOD_SHARE
    return share if share < least else None


def of_fit(placement: Placement, start_s: float, end_s: float, may_align: bool) -> list[str]:
    """A score of which too few notes are detected in the excerpt."""
    poor = poor_share(placement, within(placement, start_s, end_s))
    return [] if poor is None else [messages.poor_fit(poor, may_align)]


def of_end(placement: Placement, duration_s: float, from_s: float) -> list[str]:
    """Notes that come after the end of a stretch of this length, which begins at `from_s`."""
    late = sum(np.count_nonzero(part.onset_s > duration_s + FRAME_S) for part in placement.parts)
    return [messages.past_the_end(int(late), from_s + duration_s)] if late else []


def of_hum(mono: np.ndarray, clean: np.ndarray) -> list[str]:
    """Hum that can be heard, from the recording with and without it."""
    share = 0.0 if clean is mono else float(np.linalg.norm(mono - clean) / (np.linalg.norm(clean) + 1e-30))
    return [messages.hum(-20 * np.log10(share))] if _AUDIBLE_HUM < share < 1 else []


def of_tuning(cents: np.ndarray) -> list[str]:
    """`cents` is the tuning through the excerpt."""
    if len(cents) and np.ptp(cents) >= LEAST_DRIFT_CENTS:
        return [messages.drift(cents[0], cents[-1], np.ptp(cents))]
    return [messages.reference_pitch(cents.mean())] if len(cents) and abs(cents.mean()) > 50 else []


def of_left_out(
    left_out_s: Sequence[Span], false_starts_s: Sequence[Span], start_s: float, end_s: float
) -> list[str]:
    """The spans of sound in the excerpt that belong to no bar."""
    inside_s = [(a, b) for a, b in left_out_s if b > start_s and a < end_s]
    false = [
        any(min(b, last_s) - max(a, first_s) > (b - a) / 2 for first_s, last_s in false_starts_s)
        for a, b in inside_s
    ]
    return [messages.left_out(np.clip(inside_s, start_s, end_s).tolist(), false)] if inside_s else []


def of_keys(placement: Placement, reference: int) -> list[str]:
    """Players who sound transposed, beyond the `reference` semitones that are tuning."""
    shifts = {
        label: int(placement.shifts[voices[0]]) - reference
        for label, voices in _players(placement)
        if any(len(placement.parts[k].pitch) for k in voices)
    }
    if len(set(shifts.values())) == 1:
        shifts = {"The whole score": next(iter(shifts.values()))}
    return [messages.transposed(label, shift) for label, shift in shifts.items() if shift]


def of_absence(placement: Placement) -> list[str]:
    """Players of whom no note is played."""
    played = {
        label: np.concatenate([placement.parts[k].mark("played") for k in x])
        for label, x in _players(placement)
    }
    return [messages.part_absent(label) for label, notes in played.items() if len(notes) and not notes.any()]


def of_departures(placement: Placement, bars: Sequence[Bar], from_s: float) -> list[str]:
    """Single notes that were played at another pitch, or not at all."""
    bars = _later(bars, from_s)
    warnings = []
    for label, voices in _players(placement):
        part = placement.parts[voices[0]]
        departure = part.mark("departure")
        kinds = {
            "plays an octave higher than written": departure == 12,
            "plays an octave lower than written": departure == -12,
            "plays another note than the written one": departure % 12 != 0,
            "leaves a note out": ~part.mark("played") & part.mark("played").any(),
        }
        warnings += [
            messages.departures(label, what, part.onset_s[notes] + from_s, bars)
            for what, notes in kinds.items()
            if notes.any()
        ]
    return warnings


def of_notes(
    placement: Placement, bands: np.ndarray, frames: np.ndarray, bars: Sequence[Bar], from_s: float
) -> list[str]:
    """Sound, notes, players and passages that do not fit, in a score that fits as a whole."""
    bars = _later(bars, from_s)
    explained = pitches.explained_share(bands, placement.parts, frames)
    warnings = [messages.unexplained(explained)] if explained < _LEAST_EXPLAINED else []
    least = _LEAST_AMONG_MANY if density.is_large_ensemble(placement.parts) else WRONG_SHARE
    for label, voices in _players(placement):
        detected = np.concatenate([placement.detected[k] for k in voices])
        if len(detected) >= FEWEST_NOTES / 2 and detected.mean() < least:
            warnings.append(messages.part_unheard(label, detected.mean()))
    onsets_s = [
        part.onset_s[: len(detected)]
        for part, detected in zip(placement.parts, placement.detected, strict=True)
    ]
    window = (np.concatenate(onsets_s).clip(0) // WINDOW_S).astype(int)
    notes = np.bincount(window)
    found = np.bincount(window, np.concatenate(placement.detected))
    bad = (notes >= FEWEST_NOTES / 2) & (found < WRONG_SHARE * notes)
    edges_s = runs_of(bad) * WINDOW_S
    edges_s = edges_s.clip(frames.min(initial=len(bands)) * FRAME_S, frames.max(initial=0) * FRAME_S)
    return warnings + [messages.passage_unheard(start_s, end_s, bars) for start_s, end_s in edges_s + from_s]


def path_text(found: Following, bars: Sequence[Bar], movements: int) -> str:
    """The path in words: by its bars, or by its times if the score has none."""
    if not bars:
        return messages.path_in_times(spans_s(found))
    # The halves of a bar that a break divides are one pass.
    passes = [
        bar
        for before, bar in zip([None, *bars], bars, strict=False)
        if not (
            before
            and before.place == bar.place
            and before.quarters + bar.quarters <= _WHOLE_QUARTERS * bar.signature[0] / bar.signature[1]
        )
    ]
    return messages.path_in_bars(passes, movements > 1)


def of_path(
    score: Score, found: Following, bars: Sequence[Bar], movements: int, start_s: float, end_s: float
) -> list[str]:
    """The path, if in the excerpt it is not the written one. `bars` are those played."""
    sections = found.sections
    if is_written_path(found, score):
        return []
    turns = [
        (b.start_s, b.spans_s[0][0] < a.spans_s[-1][1])
        for a, b in itertools.pairwise(sections)
        if (a.jump_points[1] or b.jump_points[0])
        and abs(b.spans_s[0][0] - a.spans_s[-1][1]) > 1e-6
        and start_s < b.start_s < end_s
    ]
    if start_s > sections[0].start_s + 1 or end_s < sections[-1].end_s - 1:
        bars = [bar for bar in bars if bar.end_s > start_s and bar.start_s < end_s]
        places, written = (" ".join(f"<{bar.place}>" for bar in x) for x in (bars, score.bars))
        if not turns and places in written and movements <= 1:
            return []
    return [messages.other_path(path_text(found, bars, movements), turns)]
