"""Which pitch sounds during each note of an aligned score: the written one, or another."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.spectra import BANDS, LOWEST_PITCH
from ddspmm_jax.alignment.templates import others, sounding
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.score import Part

_HARMONIC_STEPS = np.array([0, 12, 19, 24, 28, 31, 34, 36])  # harmonics 1 to 8, in semitones
_WEIGHTS = 1 / np.arange(1, 9)
_SHIFTS = np.arange(-26, 27)
_MIDDLE_C = 60  # below this, a fundamental is often too weak to see
_RING_S = 0.6  # a hall holds a note about this long
_SHORTEST_SLIP_S = 0.2


def shifted(part: Part, semitones: int | np.ndarray) -> Part:
    return dataclasses.replace(part, pitch=np.clip(part.pitch + semitones, 0, 127))


def can_show_key(part: Part) -> bool:
    """Whether a part is long enough that another pitch would not fit it by chance."""
    return len(part.pitch) >= 4 and (part.offset_s - part.onset_s).sum() >= 2.0


def explained_share(bands: np.ndarray, parts: Sequence[Part]) -> float:
    """The share of the recording's tonal energy that lies on the harmonics of the notes."""
    time_s = np.arange(0, len(bands), 4) * FRAME_S
    covered = sounding(parts, time_s - _RING_S, time_s + 0.1) > 0
    energy = bands[::4] ** 2
    return float(energy[covered].sum() / (energy.sum() + 1e-20))


def held_spectra(bands: np.ndarray, part: Part) -> np.ndarray:
    """[notes, BANDS]: the median of `peak_bands` through each note, as a ratio to its strongest band."""
    spectra = np.zeros((len(part.pitch), BANDS), np.float32)
    margin_s = 0.15 * (part.offset_s - part.onset_s)
    first = np.round((part.onset_s + margin_s) / FRAME_S).astype(int).clip(0, len(bands) - 1)
    last = np.round((part.offset_s - margin_s) / FRAME_S).astype(int).clip(0)
    for note in np.flatnonzero(part.onset_s < len(bands) * FRAME_S):
        held = np.sort(bands[first[note] : last[note] + 1], axis=0)
        spectra[note] = held[len(held) // 2]
    return spectra / (spectra.max(axis=1, keepdims=True) + 1e-9)


def _harmonics(spectra: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """[notes, ..., 8]: each note's spectrum at the harmonics of pitches [notes, ...]."""
    band = pitch[..., None] + _HARMONIC_STEPS - LOWEST_PITCH
    note = np.arange(len(pitch)).reshape(-1, *[1] * pitch.ndim)
    return spectra[note, band.clip(0, BANDS - 1)] * ((band >= 0) & (band < BANDS))


def _taken(parts: Sequence[Part], index: int) -> np.ndarray:
    """[notes, BANDS]: the bands that the other parts fill during each note of one part."""
    part = parts[index]
    quarter_s = (part.offset_s - part.onset_s) / 4
    return sounding(others(parts, index), part.onset_s + quarter_s, part.offset_s - quarter_s) > 0.03


def heard(spectra: np.ndarray, part: Part) -> np.ndarray:
    """For each note, whether its harmonics are there, and stronger than those a semitone away."""
    amplitude = _harmonics(spectra, part.pitch[:, None] + np.array([0, -1, 1]))
    salience = np.sqrt(amplitude) @ _WEIGHTS
    there = amplitude[:, 0] > 0.02
    rooted = there[:, 0] | (there[:, 1] & there[:, 2] & (part.pitch < _MIDDLE_C))
    return rooted & (salience[:, 0] > salience[:, 1:].max(axis=1))


def is_playing(spectra: np.ndarray, parts: Sequence[Part], index: int) -> bool:
    """Whether a part is heard for itself, and not by chance in the harmonics of the others."""
    pitch = parts[index].pitch
    own = (_harmonics(spectra, pitch) > 0.05) & ~_harmonics(_taken(parts, index), pitch)
    return bool(own[:, :4].any(axis=1).mean() >= 0.5 or heard(spectra, parts[index]).mean() >= 0.95)


def _transposition(spectra: np.ndarray, parts: Sequence[Part], index: int) -> int:
    """The shift that makes a poorly heard part well heard, or 0.

    A harmonic that is missing counts against a shift. One that is there counts for it, unless another
    part explains it; so a part gains nothing by doubling another.
    """
    part = parts[index]
    share = heard(spectra, part).mean()
    if share >= 0.75 or not can_show_key(part):
        return 0
    pitch = part.pitch[:, None] + _SHIFTS
    vote = np.clip(2 * np.log10(_harmonics(spectra, pitch) + 1e-9) + 3, -1, 1)  # -40 dB to -20 dB
    # The absence of an upper harmonic says little, as does that of a low fundamental.
    absence = np.where((pitch[..., None] < _MIDDLE_C) & (_HARMONIC_STEPS == 0), 0.2, _WEIGHTS)
    vote = np.where(vote < 0, vote * absence, vote * ~_harmonics(_taken(parts, index), pitch))
    shift = int(_SHIFTS[((vote @ _WEIGHTS).mean(axis=0) - 0.01 * np.abs(_SHIFTS)).argmax()])
    if shift % 12 == 0:  # a weak fundamental looks like this; octaves have a stricter test
        return 0
    return shift if heard(spectra, shifted(part, shift)).mean() >= max(0.7, share + 0.2) else 0


# Only the odd harmonics of the lower pitch tell two octaves apart. The next two functions count them
# for each note. A count is -1 where they speak against the move, and 0 where other notes cover them,
# as when a bass doubles a cello.


def _signs_of_octave_up(spectra: np.ndarray, parts: Sequence[Part], index: int) -> np.ndarray:
    """How many of harmonics 3, 5 and 7 are missing, along with the fundamental."""
    pitch = parts[index].pitch
    amplitude = _harmonics(spectra, pitch)
    free = ~_harmonics(_taken(parts, index), pitch)
    missing = amplitude[:, ::2] <= 0.02 * amplitude[:, :4].max(axis=1, keepdims=True)
    playing = ((amplitude > 0.03) & free)[:, 1::2].any(axis=1)
    playing |= free[:, 0] & (pitch >= _MIDDLE_C) & (amplitude[:, 1] > 0.2)
    signs = missing[:, 1:].sum(axis=1) * (missing[:, 0] & playing)
    return np.where((~missing & free[:, ::2]).any(axis=1), -1, signs)


def _signs_of_octave_down(
    spectra: np.ndarray, parts: Sequence[Part], index: int, ring_s: float = 0.0
) -> np.ndarray:
    """How many of the lower octave's harmonics 1, 3, 5 and 7 sound, with no note to explain them."""
    part = parts[index]
    strongest = _harmonics(spectra, part.pitch)[:, :4].max(axis=1, keepdims=True)
    odd = _harmonics(spectra, part.pitch - 12)[:, ::2]
    there = odd > np.maximum(0.05 * strongest, 0.02)
    quarter_s = (part.offset_s - part.onset_s) / 4
    ringing = sounding(parts, part.onset_s + quarter_s - ring_s, part.offset_s - quarter_s) > 0.07
    unexplained = there & ~_harmonics(ringing, part.pitch - 12)[:, ::2]
    rooted = there[:, 0] | (there[:, 1] & there[:, 2] & (part.pitch < _MIDDLE_C))
    strong_root = unexplained[:, 0] & (odd[:, 0] > 0.2)  # counts twice
    return np.where(rooted, unexplained.sum(axis=1) + strong_root, -1)


def _octave(spectra: np.ndarray, parts: Sequence[Part], index: int) -> tuple[float, int]:
    """The share, by duration, of a part's telling notes that call for another octave, and 12 or -12."""
    length_s = parts[index].offset_s - parts[index].onset_s
    calls = []
    for count, shift in ((_signs_of_octave_up, 12), (_signs_of_octave_down, -12)):
        signs = count(spectra, parts, index)
        for_s, against_s = length_s[signs > 0].sum(), length_s[signs < 0].sum()
        enough = for_s >= max(1.0, 0.15 * length_s.sum()) and np.count_nonzero(signs > 0) >= 2
        calls.append((float(for_s / (for_s + against_s)) if enough else 0.0, shift))
    return max(calls)


def part_shifts(spectra: Sequence[np.ndarray], parts: Sequence[Part]) -> np.ndarray:
    """For each part, the semitones by which all of it sounds above its notes."""
    moved = list(parts)
    shifts = np.zeros(len(parts), int)
    for index, part in enumerate(parts):
        shifts[index] = _transposition(spectra[index], moved, index)
        moved[index] = shifted(part, shifts[index])
    # One part at a time, as each move changes what the others must explain. Of two parts
    # written in unison, the double bass is the one to go down, or else the later.
    for _ in range(2 * len(parts)):
        calls = [(*_octave(spectra[index], moved, index), index) for index in range(len(parts))]
        calls = [call for call in calls if call[0] > 0.5]
        if not calls:
            break
        _, shift, index = max(
            calls, key=lambda call: (parts[call[2]].instrument == "double_bass", call[0], call[2])
        )
        shifts[index] += shift
        moved[index] = shifted(parts[index], shifts[index])
    return shifts


def octave_slips(spectra: Sequence[np.ndarray], parts: Sequence[Part]) -> list[np.ndarray]:
    """For each note of each part, 12 or -12 where it was clearly played an octave away, else 0."""
    moved = list(parts)
    for index in reversed(range(len(parts))):
        part = parts[index]
        written, lower = (_harmonics(spectra[index], part.pitch + shift) for shift in (0, -12))
        # One note is little evidence, so it must show more signs than the notes of a whole part.
        # Where the fundamental is weak anyway, for the register or the instrument, it needs yet more.
        fewest = 1 + (part.pitch < _MIDDLE_C) + int(np.median(written[:, 0]) < 0.08)
        up = _signs_of_octave_up(spectra[index], moved, index) >= fewest
        up &= written[:, 1] > 0.1
        up &= written[:, [0, 2]].max(axis=1) < 0.5 * written[:, 1::2].max(axis=1)
        # A bass's weak fundamental can hide its own slip, whose partials must not be laid to this part.
        below = [shifted(low, -12) for low in moved if low.pitch.mean() < min(part.pitch.mean(), _MIDDLE_C)]
        signs = _signs_of_octave_down(spectra[index], [*moved, *below], index, _RING_S)
        down = (signs >= 2) & ((lower[:, 1:4].min(axis=1) > 0.02) | (lower[:, 0] > 0.5))
        long_enough = part.offset_s - part.onset_s >= _SHORTEST_SLIP_S
        moved[index] = shifted(part, 12 * (up.astype(int) - down) * long_enough)
    return [new.pitch - old.pitch for new, old in zip(moved, parts, strict=True)]
