"""The search for the key, the timing and the passage at which a score is best heard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.alignment import pitches, warp
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Part

# Shares of the notes that are heard. docs/alignment.md gives those of right and wrong scores.
SURE_SHARE = 0.9
GOOD_SHARE = 0.8
WRONG_SHARE = 0.6

WINDOW_S = 8.0  # timing and fit are also judged locally, so that one bad passage shows
_LATE_S = 0.09  # slow attacks in a hall put warped onsets nearly this far behind true ones
_LEAST_GAIN = 0.05  # in similarity, for another key or timing to be believed


class Reading(NamedTuple):
    """One way to lay a score over the recording. Every part has notes."""

    parts: Sequence[Part]
    shifts: np.ndarray  # of each part from the written pitch, in semitones
    warped: bool
    spectra: Sequence[np.ndarray]
    heard: Sequence[np.ndarray]  # for each part's notes that begin within the recording

    @property
    def notes(self) -> int:
        return sum(len(heard) for heard in self.heard)

    @property
    def share(self) -> float:
        return float(np.concatenate(self.heard).sum() / max(self.notes, 1))


def read(bands: np.ndarray, parts: Sequence[Part], shifts: np.ndarray, warped: bool) -> Reading:
    """Listens for parts that already have their `shifts` and their times."""
    spectra = [pitches.held_spectra(bands, part) for part in parts]
    heard = [
        pitches.heard(held, part)[part.onset_s < len(bands) * FRAME_S]
        for held, part in zip(spectra, parts, strict=True)
    ]
    return Reading(parts, shifts, warped, spectra, heard)


def _best_keys(bands: np.ndarray, written: Sequence[Part], *, retime: bool) -> Reading:
    """Finds the key of the whole score, then that of each part, at the written or the best times."""

    def reading_at(shifts: np.ndarray) -> Reading:
        parts = [pitches.shifted(part, shift) for part, shift in zip(written, shifts, strict=True)]
        return read(bands, warp.warp(bands, parts) if retime else parts, shifts, retime)

    def key(parts: Sequence[Part]) -> int:
        totals = warp.key_totals(bands, parts) if retime else warp.similarity(bands, parts).mean(axis=0)
        best = int(totals.argmax()) if totals.max() > totals[0] + _LEAST_GAIN else 0
        return (best + 6) % 12 - 6

    def settle(reading: Reading) -> Reading:
        for _ in range(2):  # a part set right sharpens the alignment, which may show the next
            more = pitches.part_shifts(reading.spectra, reading.parts)
            if not more.any():
                break
            reading = reading_at(reading.shifts + more)
        return reading

    plain = reading_at(np.full(len(written), key(written)))
    best = settle(plain)
    if best.share < SURE_SHARE and len(written) > 1:
        # With half of the parts in another key, no one key aligns the score; each part finds its own.
        keys = np.array([key([part]) if pitches.can_show_key(part) else 0 for part in written])
        if ((keys - best.shifts) % 12).any():
            other = settle(reading_at(keys))
            best = other if other.share > best.share + 0.05 else best
    # Parts that move freely fit a wrong score, or an absent player, better too; so they must fit well.
    strays = np.flatnonzero((best.shifts % 12 != 0) & ((best.shifts - plain.shifts) % 12 != 0))
    playing = all(pitches.is_playing(best.spectra[index], best.parts, index) for index in strays.tolist())
    return best if best.share >= GOOD_SHARE and playing else plain


def _mistimed(bands: np.ndarray, given: Reading, warped: Reading) -> bool:
    """Whether, in some passage, warping both moves the notes and fits the recording better."""
    gain = warp.similarity(bands, warped.parts)[:, 0] - warp.similarity(bands, given.parts)[:, 0]
    if gain.mean() <= 0 or (given.share >= GOOD_SHARE and warped.share < given.share - 0.05):
        return False
    onset_s = np.concatenate([part.onset_s for part in warped.parts])
    moved = np.abs(onset_s - np.concatenate([part.onset_s for part in given.parts])) > _LATE_S
    for start_s in np.arange(0, max(len(bands) * FRAME_S - WINDOW_S / 2, FRAME_S), WINDOW_S / 2):
        inside = (onset_s >= start_s) & (onset_s < start_s + WINDOW_S)
        frames = slice(round(start_s / FRAME_S), round((start_s + WINDOW_S) / FRAME_S))
        if inside.any() and moved[inside].mean() > 0.5 and gain[frames].mean() > _LEAST_GAIN:
            return True
    return False


def best_reading(bands: np.ndarray, written: Sequence[Part], align: str) -> Reading:
    """The score at sounding pitch, warped if `align` or the recording calls for that."""
    given = _best_keys(bands, written, retime=False)
    if given.share < WRONG_SHARE:  # no key fits these times, so the best one means nothing
        given = read(bands, written, np.zeros(len(written), int), warped=False)
    if align == "never":
        return given
    if given.share >= GOOD_SHARE:
        warped = read(bands, warp.warp(bands, given.parts), given.shifts, warped=True)
    else:
        warped = _best_keys(bands, written, retime=True)
    better = given.share < GOOD_SHARE <= warped.share - 0.1
    return warped if align == "always" or better or _mistimed(bands, given, warped) else given
