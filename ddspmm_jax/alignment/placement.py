"""The search for the keys at which the players of a score are best heard."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import density, pitches, warp
from ddspmm_jax.alignment.sections import LENGTH_S
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Part, Score

# Shares of the notes that are detected. experiments/alignment.py tries them on right and wrong scores.
SURE_SHARE = 0.9
GOOD_SHARE = 0.8
FAIR_SHARE = 0.7  # a loud singer covers many of a piano's notes
WRONG_SHARE = 0.6

WINDOW_S = 8.0  # timing and fit are also judged locally, so that one bad passage shows
_BRIEF_S = 0.13  # the window of the spectra
_BRIEF_SHARE = 0.4  # of a neighbour's written length
_OWN_KEYS_LEAD = 0.05  # separate keys fit by chance too, so they must detect this much more


class Placement(NamedTuple):
    """One way to lay a score over the recording."""

    parts: Sequence[Part]
    shifts: np.ndarray  # of each part from the written pitch, in semitones
    warped: bool
    spectra: Sequence[np.ndarray]
    detected: Sequence[np.ndarray]  # for each played part's notes that begin within the recording

    @property
    def notes(self) -> int:
        """How many notes are judged."""
        return sum(len(detected) for detected in self.detected)

    @property
    def share(self) -> float:
        """The share of those that are detected."""
        return float(np.concatenate(self.detected).sum() / max(self.notes, 1))

    @property
    def by_player(self) -> list[np.ndarray]:
        """`detected` for all of each player's voices."""
        return [
            np.concatenate([self.detected[k] for k in voices]) for voices in Score(tuple(self.parts)).players
        ]


def _detected(spectra: np.ndarray, part: Part) -> np.ndarray:
    """A grace note or a slide is too brief to be heard, and counts as the next note does.

    It must be so in the score too, or warping could hide wrong notes by shortening them.
    """
    written_s = np.pad(part.marks[LENGTH_S], 1)
    brief = written_s[1:-1] < _BRIEF_SHARE * np.maximum(written_s[:-2], written_s[2:])
    brief &= part.offset_s - part.onset_s < _BRIEF_S
    brief[-1:] = False
    clear = np.flatnonzero(~brief)
    return pitches.detected(spectra, part)[clear[clear.searchsorted(np.arange(len(brief)))]]


def read(bands: np.ndarray, parts: Sequence[Part], shifts: np.ndarray, warped: bool) -> Placement:
    """Detects the notes of parts that already have their `shifts` and their times."""
    spectra = [pitches.held_spectra(bands, part) for part in parts]
    detected = []
    for index, (part, tutti) in enumerate(zip(parts, density.in_tutti(parts), strict=True)):
        held = pitches.without_rivals(spectra[index], parts, index, tutti)
        judged = (part.onset_s < len(bands) * FRAME_S) & part.mark("played").any()
        detected.append(_detected(held, part)[judged])
    return Placement(parts, shifts, warped, spectra, detected)


def _best_keys(
    written: Sequence[Part],
    key: int,
    reading_at: Callable[[np.ndarray], Placement],
    key_of: Callable[[Sequence[Part]], int],
) -> Placement:
    """From the key of the whole score to that of each player."""

    def settle(placement: Placement) -> Placement:
        for _ in range(2):  # a part set right sharpens the alignment, which may show the next
            more = pitches.part_shifts(placement.spectra, placement.parts)
            if not more.any():
                break
            placement = reading_at(placement.shifts + more)
        return placement

    players = Score(tuple(written)).players
    plain = reading_at(np.full(len(written), key))
    best = settle(plain)
    if (
        best.share < SURE_SHARE
        and len(players) > 1
        and any(x.sum() < GOOD_SHARE * len(x) for x in best.by_player)
    ):
        # With half of the players in another key, no one key aligns the score; each finds their own.
        own = [[written[k] for k in voices] for voices in players]
        keys = np.repeat([key_of(x) if pitches.can_show_key(x) else 0 for x in own], list(map(len, own)))
        if ((keys - best.shifts) % 12).any():
            other = settle(reading_at(keys))
            best = other if other.share > best.share + _OWN_KEYS_LEAD else best
    # Parts that move freely fit a wrong score, or an absent player, better too; so they must fit well.
    strays = (best.shifts % 12 != 0) & ((best.shifts - plain.shifts) % 12 != 0)
    playing = all(pitches.is_playing(best.spectra, best.parts, x) for x in players if strays[x[0]])
    return best if best.share >= GOOD_SHARE and playing else plain


def _key(totals: np.ndarray) -> int:
    return (int(totals.argmax()) + 6) % 12 - 6 if totals.max() > totals[0] + warp.LEAST_KEY_GAIN else 0


def transposed(parts: Sequence[Part], shifts: np.ndarray) -> list[Part]:
    """Each part moved by its own semitones."""
    return [part.shifted(shift) for part, shift in zip(parts, shifts, strict=True)]


def as_timed(bands: np.ndarray, written: Sequence[Part]) -> Placement:
    """The parts at sounding pitch and at their own times."""

    def reading_at(shifts: np.ndarray) -> Placement:
        return read(bands, transposed(written, shifts), shifts, warped=False)

    def key_of(parts: Sequence[Part]) -> int:
        return _key(warp.timed_key_totals(bands, parts))

    best = _best_keys(written, key_of(written), reading_at, key_of)
    # If no key fits these times, the best one means nothing.
    return best if best.share >= WRONG_SHARE else reading_at(np.zeros(len(written), int))


def retimed(
    bands: np.ndarray, written: Sequence[Part], stretches: Sequence[warp.Stretch], key: int | None
) -> Placement:
    """The parts at sounding pitch and warped, from their `key` if that is known."""

    def reading_at(shifts: np.ndarray) -> Placement:
        return read(bands, warp.warp(bands, transposed(written, shifts), stretches), shifts, warped=True)

    def key_of(parts: Sequence[Part]) -> int:
        return _key(warp.key_totals(np.concatenate([bands[frames] for frames, _ in stretches]), parts))

    return _best_keys(written, key_of(written) if key is None else key, reading_at, key_of)
