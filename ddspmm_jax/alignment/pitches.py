"""Which pitch sounds during each note of an aligned score: the written one, or another."""

from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.spectra import BANDS, LOWEST_PITCH, OWN_SEMITONES, is_known
from ddspmm_jax.alignment.templates import VERY_LOW_PITCH, comb, dies_away, others, sounding
from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.core.instruments import KEYBOARDS, SINGERS
from ddspmm_jax.core.score import Part, Score, all_notes

_HARMONIC_STEPS = np.array([0, 12, 19, 24, 28, 31, 34, 36])  # harmonics 1 to 8, in semitones
_WEIGHTS = 1 / np.arange(1, 9)
_SHIFTS = np.arange(-26, 27)
_MIDDLE_C = 60  # below this, a partial is often too weak to see
_RING_S = 0.6  # a hall holds a note about this long
_STRUCK_S = 0.3
_MOST_FRAMES = 15  # of a note, spread evenly
_ENVELOPE_POINTS = 24
_LAST_CLEAR = 0.8  # of a note's length; later, the window hears the next note
_STOPPED = 0.2  # of the loudest level during the note
_ATTACK_RISE = 1.1
_SHORT_SHARE = 0.85  # of the envelope

_EARLY_S = 0.1  # a note may sound this far outside its aligned span
_HELD_FROM = 0.15  # of a note's length; before it lies the attack
_HELD_UNTIL = 0.85  # after it lies the release
_TAKEN = 0.03  # a band is another part's where its template is above this
_RINGING = 0.07  # a template above this explains a peak
_WEAK_ROOT_WEIGHT = 0.2  # of a low fundamental's absence
_SHIFT_COST = 0.01  # for each semitone, so that the nearer of two keys wins
_VISIBLE = 0.02  # of a note's strongest band; a harmonic under it is missing
_SOUNDING = 0.03  # an even harmonic above this shows that the player plays
_CLEAR = 0.05  # a harmonic above this is evidence by itself
_STRONG = 0.2  # so strong a harmonic is no leak from a neighbour
_ALL_DETECTED = 0.95  # of the notes; chance seldom gives so many
_WELL_DETECTED = 0.75  # of the notes; no other key is then tried
_SHIFTED_DETECTED = 0.7  # of the notes, which another key must reach
_SHIFTED_GAIN = 0.2  # and by which it must beat the written key
_OCTAVE_EVIDENCE_S = 1.0  # a whole part moves only on notes that last this long in all
_OCTAVE_EVIDENCE = 0.15  # and that are this share of its length
# Another key may fit fewer notes than this by chance, or shorter ones.
_FEWEST_KEY_NOTES = 4
_SHORTEST_KEY_S = 2.0


def can_show_key(voices: Sequence[Part]) -> bool:
    """Whether a player has so many notes that another pitch would not fit them by chance."""
    length_s = np.concatenate([part.offset_s - part.onset_s for part in voices])
    return len(length_s) >= _FEWEST_KEY_NOTES and length_s.sum() >= _SHORTEST_KEY_S


def explained_share(bands: np.ndarray, parts: Sequence[Part], frames: np.ndarray) -> float:
    """The share of the tonal energy in these frames that lies on the harmonics of the notes."""
    time_s = frames[::4] * FRAME_S
    covered = sounding(parts, time_s - _RING_S, time_s + _EARLY_S) > 0
    energy = np.nan_to_num(bands[frames[::4]]) ** 2
    return float((energy[covered].sum() + 1e-20) / (energy.sum() + 1e-20))


def sounded_s(bands: np.ndarray, part: Part) -> np.ndarray:
    """Each note's length, or its length until all sound has stopped if that is far less, as in staccato."""
    level = np.linalg.norm(bands, axis=1)
    length_s = part.offset_s - part.onset_s
    time_s = part.onset_s[:, None] + length_s[:, None] * np.linspace(0, _LAST_CLEAR, _ENVELOPE_POINTS)
    envelope = level.take(np.rint(time_s / FRAME_S).astype(int), mode="clip")
    peak = envelope.max(axis=1)  # NaN in a missing span
    points = _ENVELOPE_POINTS - (envelope > _STOPPED * peak[:, None])[:, ::-1].argmax(axis=1)
    # What only falls from the start is the end of the note before.
    short = (peak > _ATTACK_RISE * envelope[:, 0]) & (points < _SHORT_SHARE * _ENVELOPE_POINTS)
    return np.where(short, length_s * _LAST_CLEAR * points / _ENVELOPE_POINTS, length_s)


def held_spectra(bands: np.ndarray, part: Part) -> np.ndarray:
    """[notes, BANDS]: the median of `peak_bands` through each note, as a ratio to its strongest band.

    A note that lies wholly in a missing span has NaN.
    """
    spectra = np.zeros((len(part.pitch), BANDS), np.float32)
    length_s = sounded_s(bands, part)
    # A bow leaves the lower notes of a chord early, whatever is written.
    length_s = np.where(dies_away(part) | (part.voice > 0), np.minimum(length_s, _STRUCK_S), length_s)
    first = np.round((part.onset_s + _HELD_FROM * length_s) / FRAME_S).astype(int).clip(0, len(bands) - 1)
    last = np.round((part.onset_s + _HELD_UNTIL * length_s) / FRAME_S).astype(int).clip(first, len(bands) - 1)
    count = np.where(part.onset_s < len(bands) * FRAME_S, np.minimum(last - first + 1, _MOST_FRAMES), 0)
    for size in np.unique(count[count > 0]):
        notes = np.flatnonzero(count == size)
        frames = np.linspace(first[notes], last[notes], size, axis=1).round().astype(int)
        middle = is_known(bands)[frames].sum(axis=1) // 2  # NaN is sorted last
        spectra[notes] = np.sort(bands[frames], axis=1)[np.arange(len(notes)), middle]
    return spectra / (spectra.max(axis=1, keepdims=True) + 1e-9)


def _harmonics(spectra: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """[notes, ..., 8]: each note's spectrum at the harmonics of pitches [notes, ...]."""
    below, above = _keys_around(pitch)
    lower = _at_keys(spectra, below)
    return lower if np.array_equal(below, above) else np.maximum(lower, _at_keys(spectra, above))


def _keys_around(pitch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The semitones whose bands hold a pitch. They are two for a quarter tone, and otherwise the same."""
    return np.floor(pitch + OWN_SEMITONES).astype(int), np.ceil(pitch - OWN_SEMITONES).astype(int)


def _at_keys(spectra: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    band = pitch[..., None] + _HARMONIC_STEPS - LOWEST_PITCH
    note = np.arange(len(pitch)).reshape(-1, *[1] * pitch.ndim)
    return spectra[note, band.clip(0, BANDS - 1)] * ((band >= 0) & (band < BANDS))


def _taken(part: Part, other_parts: Sequence[Part]) -> np.ndarray:
    """[notes, BANDS]: the bands that the other parts fill during each note of a part."""
    quarter_s = (part.offset_s - part.onset_s) / 4
    return sounding(other_parts, part.onset_s + quarter_s, part.offset_s - quarter_s) > _TAKEN


def _player(
    spectra: Sequence[np.ndarray], parts: Sequence[Part], voices: range
) -> tuple[np.ndarray, Part, list[Part]]:
    """The spectra and the notes of all of a player's voices, in no order of time; and the other parts."""
    onset_s, offset_s, pitch = all_notes(parts[k] for k in voices)
    other_parts = [part for k, part in enumerate(parts) if k not in voices]
    return np.concatenate([spectra[k] for k in voices]), Part("", "", onset_s, offset_s, pitch), other_parts


def without_rivals(spectra: np.ndarray, parts: Sequence[Part], index: int, notes: np.ndarray) -> np.ndarray:
    """A part's `held_spectra`. These notes' lose the others' fundamentals, which may be a semitone away."""
    if not notes.any():
        return spectra
    part = parts[index]
    quarter_s = (part.offset_s - part.onset_s) / 4
    fundamentals = sounding(others(parts, index), part.onset_s + quarter_s, part.offset_s - quarter_s) == 1
    return spectra * ~(fundamentals & (comb(part.pitch) == 0) & notes[:, None])


def _is_rooted(there: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """Whether the harmonics that are `there` have this pitch as their fundamental, and no higher one.

    Two in a row do. They stand in for those below them, if these are too low to be radiated or recorded.
    """
    weak = pitch[:, None] + _HARMONIC_STEPS[:-2] < _MIDDLE_C
    return there[:, 0] | (there[:, 1:-1] & there[:, 2:] & weak).any(axis=1)


def detected(spectra: np.ndarray, part: Part) -> np.ndarray:
    """For each note, whether its harmonics are there, and stronger than those a semitone away.

    A note in a missing span is taken on trust.
    """
    below, above = _keys_around(part.pitch)
    amplitude = _harmonics(spectra, np.column_stack([part.pitch, below - 1, above + 1]))
    salience = np.sqrt(amplitude) @ _WEIGHTS
    rooted = _is_rooted(amplitude[:, 0] > _VISIBLE, part.pitch)
    salience[:, 0] *= 2 if part.instrument in SINGERS else 1  # a wide vibrato dwells beside the note
    clear = (salience[:, 0] > salience[:, 1:].max(axis=1)) | (part.mark("other_pitch") >= 0)
    return (rooted & clear) | ~is_known(spectra)


def is_playing(every: Sequence[np.ndarray], parts: Sequence[Part], voices: range) -> bool:
    """Whether a player is heard for themselves, and not by chance in the harmonics of the others."""
    spectra, part, other_parts = _player(every, parts, voices)
    own = (_harmonics(spectra, part.pitch) > _CLEAR) & ~_harmonics(_taken(part, other_parts), part.pitch)
    return bool(own[:, :4].any(axis=1).mean() >= 0.5 or detected(spectra, part).mean() >= _ALL_DETECTED)


def _transposition(spectra: np.ndarray, part: Part, other_parts: Sequence[Part]) -> int:
    """The shift that makes a poorly heard part well heard, or 0.

    A harmonic that is missing counts against a shift. One that is there counts for it, unless another
    part explains it; so a part gains nothing by doubling another.
    """
    if not can_show_key([part]) or (share := detected(spectra, part).mean()) >= _WELL_DETECTED:
        return 0
    pitch = part.pitch[:, None] + _SHIFTS
    vote = np.clip(2 * np.log10(_harmonics(spectra, pitch) + 1e-9) + 3, -1, 1)  # -40 dB to -20 dB
    # The absence of an upper harmonic says little, as does that of a low fundamental.
    absence = np.where((pitch[..., None] < _MIDDLE_C) & (_HARMONIC_STEPS == 0), _WEAK_ROOT_WEIGHT, _WEIGHTS)
    vote = np.where(vote < 0, vote * absence, vote * ~_harmonics(_taken(part, other_parts), pitch))
    support = np.nan_to_num(vote @ _WEIGHTS).mean(axis=0) - _SHIFT_COST * np.abs(_SHIFTS)
    shift = int(_SHIFTS[support.argmax()])
    if shift % 12 == 0:  # a weak fundamental looks like this; octaves have a stricter test
        return 0
    needed = max(_SHIFTED_DETECTED, share + _SHIFTED_GAIN)
    return shift if detected(spectra, part.shifted(shift)).mean() >= needed else 0


# Only the odd harmonics of the lower pitch tell two octaves apart. The next two functions count them
# for each note. A count is -1 where they speak against the move, and 0 where other notes cover them,
# as when a bass doubles a cello.


def _signs_of_octave_up(spectra: np.ndarray, parts: Sequence[Part], index: int) -> np.ndarray:
    """How many of harmonics 3, 5 and 7 are missing, along with the fundamental."""
    pitch = parts[index].pitch
    amplitude = _harmonics(spectra, pitch)
    free = ~_harmonics(_taken(parts[index], others(parts, index)), pitch)
    missing = amplitude[:, ::2] <= _VISIBLE * amplitude[:, :4].max(axis=1, keepdims=True)
    playing = ((amplitude > _SOUNDING) & free)[:, 1::2].any(axis=1)
    playing |= free[:, 0] & (pitch >= _MIDDLE_C) & (amplitude[:, 1] > _STRONG)
    signs = missing[:, 1:].sum(axis=1) * (missing[:, 0] & playing)
    return np.where((~missing & free[:, ::2]).any(axis=1), -1, signs) * is_known(spectra)


def _signs_of_octave_down(spectra: np.ndarray, parts: Sequence[Part], index: int) -> np.ndarray:
    """How many of the lower octave's harmonics 1, 3, 5 and 7 sound, with no note to explain them."""
    part = parts[index]
    strongest = _harmonics(spectra, part.pitch)[:, :4].max(axis=1, keepdims=True)
    odd = _harmonics(spectra, part.pitch - 12)[:, ::2]
    there = odd > np.maximum(_CLEAR * strongest, _VISIBLE)
    quarter_s = (part.offset_s - part.onset_s) / 4
    span_s = part.onset_s + quarter_s, part.offset_s - quarter_s
    ringing = sounding(parts, *span_s) > _RINGING
    # A very low note's high harmonics are as strong as its first ones.
    very_low = [other.take(other.pitch < VERY_LOW_PITCH) for other in parts]
    ringing |= sounding(very_low, *span_s) > 0
    unexplained = there & ~_harmonics(ringing, part.pitch - 12)[:, ::2]
    rooted = there[:, 0] | (there[:, 1] & there[:, 2] & (part.pitch < _MIDDLE_C))
    rooted |= there[:, 2] & there[:, 3] & (part.pitch - 12 < VERY_LOW_PITCH)
    strong_root = unexplained[:, 0] & (odd[:, 0] > _STRONG)  # counts twice
    return np.where(rooted, unexplained.sum(axis=1) + strong_root, -1) * is_known(spectra)


def _octave(spectra: Sequence[np.ndarray], parts: Sequence[Part], voices: range) -> tuple[float, int]:
    """The share, by duration, of a player's telling notes that call for another octave, and 12 or -12."""
    length_s = np.concatenate([parts[k].offset_s - parts[k].onset_s for k in voices])
    calls = []
    for count, shift in ((_signs_of_octave_up, 12), (_signs_of_octave_down, -12)):
        signs = np.concatenate([count(spectra[k], parts, k) for k in voices])
        for_s = length_s[signs > 0].sum()
        against_s = length_s[signs < 0].sum()
        needed_s = max(_OCTAVE_EVIDENCE_S, _OCTAVE_EVIDENCE * length_s.sum())
        enough = for_s >= needed_s and np.count_nonzero(signs > 0) >= 2
        calls.append((float(for_s / (for_s + against_s)) if enough else 0.0, shift))
    return max(calls)


def part_shifts(spectra: Sequence[np.ndarray], parts: Sequence[Part]) -> np.ndarray:
    """For each part, the semitones by which all of its player's notes sound above the written ones."""
    moved = list(parts)
    players = Score(tuple(parts)).players
    shifts = np.zeros(len(parts), int)

    def move(voices: range, shift: int) -> None:
        for k in voices:
            shifts[k] += shift
            moved[k] = parts[k].shifted(shifts[k])

    for voices in players:
        move(voices, _transposition(*_player(spectra, moved, voices)))
    # What a piano's pedal holds would pass for a lower octave.
    players = tuple(voices for voices in players if parts[voices[0]].instrument not in KEYBOARDS)
    # One player at a time, as each move changes what the others must explain. Of two parts
    # written in unison, the double bass is the one to go down, or else the later.
    for _ in range(2 * len(players)):
        calls = [(*_octave(spectra, moved, voices), voices) for voices in players]
        calls = [call for call in calls if call[0] > 0.5]
        if not calls:
            break
        _, shift, voices = max(
            calls, key=lambda call: (parts[call[2][0]].instrument == "double_bass", call[0], call[2][0])
        )
        move(voices, shift)
    return shifts
