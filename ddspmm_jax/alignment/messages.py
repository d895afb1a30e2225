"""What the user is told about a match."""

import numpy as np

from ddspmm_jax.core.score import Part

_MOST_TIMES = 8


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s, 1), 60)
    return f"{minutes:.0f}:{seconds:04.1f}"


def _interval(semitones: int) -> str:
    size = {1: "a semitone", 12: "an octave", 24: "two octaves"}.get(abs(semitones))
    return f"{size or f'{abs(semitones)} semitones'} {'higher' if semitones > 0 else 'lower'} than written"


def part_label(number: int, part: Part) -> str:
    return f"Part {number} ({part.name or part.instrument})"


def reference_pitch(tuning_cents: float) -> str:
    return (
        f"The recording is tuned to A = {440 * 2 ** (tuning_cents / 1200):.0f} Hz, or is played about "
        f"{_interval(1 if tuning_cents > 0 else -1)}. The written pitches are kept."
    )


def transposed(label: str, semitones: int) -> str:
    return f"{label} sounds {_interval(semitones)}, and was transposed to match."


def _places(onset_s: np.ndarray) -> str:
    more = f" and {len(onset_s) - _MOST_TIMES} more places" if len(onset_s) > _MOST_TIMES else ""
    return ", ".join(_clock(time_s) for time_s in onset_s[:_MOST_TIMES]) + more


def octave_slips(label: str, semitones: int, onset_s: np.ndarray) -> str:
    return f"{label} plays {_interval(semitones)} at {_places(onset_s)}. The result follows what was played."


def doubtful(label: str, onset_s: np.ndarray) -> str:
    return (
        f"{label} may be an octave from the written note, or not play it, at {_places(onset_s)}. "
        "The result keeps the written note: listen there, and correct the score if need be."
    )


def past_the_end(notes: int, duration_s: float) -> str:
    return f"The recording ends at {_clock(duration_s)}, before the last {notes} of the score's notes."


def passage(start_s: float, end_s: float) -> str:
    return (
        f"The recording holds only the passage from {_clock(start_s)} to {_clock(end_s)} of the score. "
        "The other notes are left out."
    )


def unexplained(share: float) -> str:
    return (
        f"The score accounts for only {share:.0%} of the recording's sound. If it lacks a player or a "
        "passage, that sound will distort the result. Check that it is the full score of this piece."
    )


def part_unheard(label: str, share: float) -> str:
    return f"{label} is hard to find: only {share:.0%} of its notes are heard. Do not rely on its result."


def passage_unheard(start_s: float, end_s: float) -> str:
    return (
        f"The score does not fit from {_clock(start_s)} to {_clock(end_s)}. Do not rely on the result "
        "there, and check the score for a cut or a repeat."
    )


def poor_fit(share: float, may_align: bool) -> str:
    remedy = "" if may_align else ", or let it be aligned (--align=auto)"
    return (
        f"THE SCORE MAY NOT BELONG TO THIS RECORDING: only {share:.0%} of its notes are heard. Do not "
        f"rely on the result. Check that it is the same piece, with the same repeats{remedy}."
    )


def wrong_score(share: float) -> str:
    return (
        f"The score does not match the recording: at the best key and timing only {share:.0%} of its notes "
        "are heard. Check that both hold the same passage of the same piece, with repeats written out. "
        "To use the score as it is, pass --align=never."
    )
