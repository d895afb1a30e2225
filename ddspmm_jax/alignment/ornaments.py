"""Grace notes, trills and tremolos as played: the score gives neither their number nor their times."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.spectra import BANDS, FINE_FRAME_S, LOWEST_PITCH
from ddspmm_jax.alignment.templates import comb, others, sounding
from ddspmm_jax.core.score import GRACE, Part
from ddspmm_jax.core.signals import midi_to_hz

_SHORTEST_FRAMES = 4  # of a trill's sound; a tremolo's stroke and the dip after it have half as many each
_MEAN_FRAMES = 25  # longer than a shake
_WIDEST_BIAS = 0.7  # in log level, that a room or a neighbour may give one of two pitches
# What a turn of a trill and a stroke of a tremolo cost, in log level times frames.
_TURN_COST = 0.5
_STROKE_COST = 0.15
_DIP_FRAMES = 1  # from the deepest point of a dip to the rise after it
_LEAST_LEANING = 4.0  # the evidence for which a grace note takes more of its main note's time
_FLOOR = 0.003  # of the strongest band; weaker harmonics are noise
_INSIDE_S = 0.05  # other notes that overlap by less do not mask a note


# How much a partial in one band shows in another, through the short window and vibrato.
_BAND_HZ = midi_to_hz(LOWEST_PITCH + np.arange(BANDS))
_LEAKAGE = np.exp(-(((_BAND_HZ[:, None] - _BAND_HZ) / (20 + 0.025 * _BAND_HZ)) ** 2)).astype(np.float32)


def _own_bands(pitch: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """[notes, BANDS]: weights on each note's harmonics. They sum to less where few are its own."""
    own = comb(pitch)
    weight = own**0.7 * (own / (own + rivals @ _LEAKAGE + 1e-9)) ** 2
    return weight / (weight.sum(axis=1, keepdims=True) + 0.3)


def _level(bands: np.ndarray, pitch: int, rivals: np.ndarray) -> np.ndarray:
    """The log level of the harmonics that a pitch has to itself."""
    weight = _own_bands(np.array([pitch]), rivals)[0]
    return np.log(bands + _FLOOR * bands.max() + 1e-9) @ (weight / (weight.sum() + 1e-9))


def _contrast(bands: np.ndarray, pitch: int, other: int, rivals: np.ndarray) -> np.ndarray:
    """How much more of `other` than of `pitch` each frame holds."""
    return _level(bands, other, rivals + comb(np.array(pitch))) - _level(
        bands, pitch, rivals + comb(np.array(other))
    )


def _local_mean(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, _MEAN_FRAMES // 2, "symmetric")
    return np.convolve(padded, np.ones(_MEAN_FRAMES) / _MEAN_FRAMES, "valid")


def _turns(signal: np.ndarray, shortest: int, cost: float) -> tuple[np.ndarray, np.ndarray]:
    """The best division into positive and negative runs: their first frames, and which are positive."""
    sums = np.outer([-1, 1], np.append(0, np.cumsum(signal)))
    total = sums.copy()  # of the best division up to each frame
    start = np.zeros(sums.shape, int)
    best = [(0.0, 0), (0.0, 0)]
    for stop in range(2 * shortest, len(signal) + 1):
        for sign in (0, 1):
            first = stop - shortest
            best[sign] = max(best[sign], (total[1 - sign, first] - sums[sign, first] - cost, first))
            total[sign, stop] = best[sign][0] + sums[sign, stop]
            start[sign, stop] = best[sign][1]
    runs = []
    stop = len(signal)
    sign = int(total[:, -1].argmax())
    while stop:
        stop = start[sign, stop]
        runs.append((stop, sign))
        sign = 1 - sign
    firsts, positive = np.array(runs[::-1]).T
    return firsts, positive > 0


def _sounds(bands: np.ndarray, pitch: int, other: int, rivals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first frame and the pitch of each sound of a trill or a tremolo."""
    if other in (-1, pitch):
        level = _level(bands, pitch, rivals)
        firsts, loud = _turns(level - _local_mean(level), _SHORTEST_FRAMES // 2, _STROKE_COST)
        dips = (firsts[1:-1] + firsts[2:])[~loud[1:-1]] // 2 + _DIP_FRAMES
        return np.append(0, dips), np.full(1 + len(dips), pitch)
    contrast = _contrast(bands, pitch, other, rivals)
    contrast -= _local_mean(contrast).clip(-_WIDEST_BIAS, _WIDEST_BIAS)
    firsts, is_other = _turns(contrast, _SHORTEST_FRAMES, _TURN_COST)
    return firsts, np.where(is_other & (len(firsts) > 1), other, pitch)


def _leaning(bands: np.ndarray, part: Part, rivals: np.ndarray) -> Part:
    """With each grace note that is a long appoggiatura lasting until its main note takes over."""
    onset_s = part.onset_s.copy()
    offset_s = part.offset_s.copy()
    grace = part.mark("ornament") == GRACE
    for main in 1 + np.flatnonzero(grace[:-1] & (part.mark("ornament")[1:] == 0)):
        first, stop = (round(time_s[main] / FINE_FRAME_S) for time_s in (onset_s, offset_s))
        held = bands[first : first + (stop - first) * 3 // 4]
        if len(held) > _SHORTEST_FRAMES and part.pitch[main] != part.pitch[main - 1]:
            evidence = np.cumsum(_contrast(held, part.pitch[main], part.pitch[main - 1], rivals[main]))
            if evidence.max() > _LEAST_LEANING and evidence.argmax() < len(held) - 1:
                offset_s[main - 1] = onset_s[main] = (first + 1 + evidence.argmax()) * FINE_FRAME_S
    return dataclasses.replace(part, onset_s=onset_s, offset_s=offset_s)


def _played_out(bands: np.ndarray, part: Part, other_parts: Sequence[Part]) -> Part:
    rivals = sounding(other_parts, part.onset_s + _INSIDE_S, part.offset_s - _INSIDE_S)
    part = _leaning(bands, part, rivals)
    onsets_s = list(part.onset_s[:, None])
    pitches = list(part.pitch[:, None])
    for note in np.flatnonzero(part.mark("ornament") > GRACE):
        first, stop = (round(time_s[note] / FINE_FRAME_S) for time_s in (part.onset_s, part.offset_s))
        if len(held := bands[first:stop]) >= 2 * _SHORTEST_FRAMES:
            firsts, pitches[note] = _sounds(
                held, part.pitch[note], part.mark("other_pitch")[note], rivals[note]
            )
            onsets_s[note] = np.append(part.onset_s[note], (first + firsts[1:]) * FINE_FRAME_S)
    source = np.repeat(np.arange(len(pitches)), [len(pitch) for pitch in pitches])
    extra = np.diff(source, prepend=-1) == 0
    sounds = part.take(source)
    onset_s = np.concatenate(onsets_s)
    offset_s = np.where(np.roll(extra, -1), np.roll(onset_s, -1), sounds.offset_s)
    sounds = dataclasses.replace(sounds, onset_s=onset_s, offset_s=offset_s, pitch=np.concatenate(pitches))
    return sounds.marked(extra=extra | sounds.mark("extra"))


def has_ornaments(part: Part) -> bool:
    """Whether any are yet to be played out."""
    return bool(part.mark("ornament").any() and not part.mark("extra").any())


def played_out(bands: np.ndarray, parts: Sequence[Part]) -> list[Part]:
    """Aligned parts with a note for each sound of their ornaments, by the recording's `fine_bands`."""
    return [
        _played_out(bands, part, others(parts, index)) if has_ornaments(part) else part
        for index, part in enumerate(parts)
    ]
